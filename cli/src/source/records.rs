//! Gives random access to the records in the file of a compact recording.
//!
//! Records are grouped in blocks, and a record can be decoded only by reading from the start of its
//! block.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use shardmeter::{
    Snapshot,
    export::compact::{self, Place, Reader},
};

use super::entry::{Deferred, Entry};

/// How many decoded snapshots are cached. Without the cache, every step back would decode the block
/// again. A replay reads up to 26 snapshots at once.
const MAX_KEPT_SNAPSHOTS: usize = 32;
const MAX_KEPT_SERIES: usize = 200_000;

/// A reader of a shared file that keeps its own offset.
pub struct FileAt {
    pub file: Arc<File>,
    pub offset: u64,
}

impl Read for FileAt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self.file).seek(SeekFrom::Start(self.offset))?;
        (&*self.file).read(buffer).inspect(|&len| self.offset += len as u64)
    }
}

#[derive(Clone)]
pub struct Records(Arc<Mutex<State>>);

struct State {
    file: Arc<File>,
    name: String,
    limit: usize,
    places: Vec<Place>,
    /// The file's length when `places` was last updated.
    listed_len: u64,
    /// The reader that was used last, and the offset of the block at which it began.
    reader: Option<(Reader<BufReader<FileAt>>, u64)>,
    /// The most recently decoded snapshots, keyed by the offset at which their records end.
    kept: BTreeMap<u64, Snapshot>,
    /// Maps the start of each damaged block to the end of its last intact record.
    damaged: BTreeMap<u64, u64>,
}

impl Records {
    pub fn new(file: Arc<File>, name: &str, limit: usize) -> Self {
        let (places, listed_len, reader, kept, damaged) = Default::default();
        Self(Arc::new(Mutex::new(State {
            file,
            name: name.into(),
            limit,
            places,
            listed_len,
            reader,
            kept,
            damaged,
        })))
    }

    /// Locks the state, and indexes any records that were appended since the last call.
    fn state(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let len = state.file.metadata()?.len();
        if len != state.listed_len {
            let last_block = state
                .places
                .last()
                .filter(|_| len > state.listed_len)
                .map_or(0, Place::block_start);
            state.places.retain(|place| place.bytes().start < last_block);
            (&*state.file).seek(SeekFrom::Start(last_block))?;
            let added = compact::index(&*state.file).map_err(io::Error::other)?;
            state.places.extend(added);
            state.listed_len = len;
        }
        Ok(state)
    }

    /// The record that starts at `offset`. If no record does, the entry is a fault that covers the
    /// bytes up to the next record. `None` at the end of the file.
    pub fn entry_at(&self, offset: u64) -> io::Result<Option<Entry>> {
        let state = self.state()?;
        let next =
            state.places.get(state.places.partition_point(|place| place.bytes().start < offset));
        let name = format!("the record at byte {offset} of {}", state.name);
        Ok(match next.cloned() {
            Some(place) if place.bytes().start == offset => {
                let (time, is_interval, len) =
                    (place.taken_at(), place.is_interval(), place.bytes().end - offset);
                let records = self.clone();
                let read =
                    move || records.0.lock().unwrap_or_else(PoisonError::into_inner).read(&place);
                Some(Entry::deferred(
                    Deferred { time, is_interval, read: Box::new(read) },
                    name,
                    len,
                ))
            }
            None if offset >= state.listed_len => None,
            next => {
                let fault =
                    format!("{name} is {}", if next.is_some() { "damaged" } else { "cut off" });
                let mut entry = Entry::of(Err(fault), &name);
                entry.is_ended = next.is_some();
                entry.len = next.map_or(state.listed_len, |next| next.bytes().start) - offset;
                Some(entry)
            }
        })
    }

    /// The offset of the record, or of the damaged stretch, that ends at `end`.
    pub fn start_before(&self, end: u64) -> io::Result<u64> {
        let state = self.state()?;
        let before =
            state.places[..state.places.partition_point(|place| place.bytes().start < end)].last();
        Ok(before
            .map(Place::bytes)
            .map_or(0, |bytes| if bytes.end < end { bytes.end } else { bytes.start }))
    }
}

impl State {
    fn read(&mut self, place: &Place) -> Result<Snapshot, Option<String>> {
        let (block, end) = (place.block_start(), place.bytes().end);
        if self.damaged.get(&block).is_some_and(|&sound| sound < end) {
            return Err(None);
        }
        while !self.kept.contains_key(&end) {
            let is_on_the_way = |(reader, start): &(Reader<_>, u64)| {
                *start == block && start + reader.position() < end
            };
            let (mut reader, _) = self.reader.take().filter(is_on_the_way).unwrap_or_else(|| {
                let input = BufReader::new(FileAt { file: self.file.clone(), offset: block });
                (Reader::new(input).max_bytes(self.limit), block)
            });
            let at = block + reader.position();
            match reader.next() {
                Some(Ok(snapshot)) if block + reader.position() <= end => {
                    self.keep(block + reader.position(), snapshot)
                }
                failure => {
                    self.damaged.insert(block, at);
                    // The reader counts bytes from the start of the block, so the offset in its
                    // message would mislead. Keep only the reason.
                    let error = failure
                        .and_then(Result::err)
                        .map(|error| error.to_string())
                        .unwrap_or_default();
                    let reason =
                        error.split_once("cannot be read: ").map_or(&*error, |parts| parts.1);
                    let name = &self.name;
                    return Err(Some(format!(
                        "{name} cannot be read from byte {at} to the end of that block: {reason}"
                    )));
                }
            }
            self.reader = Some((reader, block));
        }
        Ok(self.kept[&end].clone())
    }

    fn keep(&mut self, end: u64, snapshot: Snapshot) {
        let room = (MAX_KEPT_SERIES / snapshot.len().max(1)).clamp(2, MAX_KEPT_SNAPSHOTS);
        self.kept.split_off(&end);
        while self.kept.len() >= room {
            self.kept.pop_first();
        }
        self.kept.insert(end, snapshot);
    }
}
