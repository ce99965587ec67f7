//! Lists the records of a recording from their headers, so that a caller can find a time without
//! decoding any snapshots.

use std::{
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    time::SystemTime,
};

use super::header::{self, Header, MAGIC, bytes_to_skip};
use crate::{clock::from_unix_nanos, error::Error};

const SEARCH_BYTES: u64 = 64 << 10;

/// The location and the time of one snapshot in a recording, as listed by `index`.
#[derive(Clone, Debug)]
pub struct Place {
    bytes: Range<u64>,
    block_start: u64,
    header: Header,
}

impl Place {
    /// The byte range of the snapshot's record. Any bytes between two records are damaged data.
    pub fn bytes(&self) -> Range<u64> {
        self.bytes.clone()
    }

    /// The offset of the record's block. A [`Reader`](super::Reader) must start there to decode
    /// this snapshot.
    pub fn block_start(&self) -> u64 {
        self.block_start
    }

    /// When the snapshot was collected.
    pub fn taken_at(&self) -> SystemTime {
        from_unix_nanos(self.header.taken)
    }

    /// Whether the snapshot holds one interval's deltas, as opposed to cumulative totals.
    pub fn is_interval(&self) -> bool {
        self.header.is_interval
    }
}

/// Lists the records from the input's current position, which should be the start of a block.
///
/// This normally reads only each record's 36-byte header, so a listed record can still turn out to
/// be damaged.
///
/// # Errors
/// If reading or seeking fails.
pub fn index(mut input: impl Read + Seek) -> Result<Vec<Place>, Error> {
    list(&mut input).map_err(|cause| Error::io("read the recording's headers", cause))
}

fn list(input: &mut (impl Read + Seek)) -> io::Result<Vec<Place>> {
    let (mut at, end) = (input.stream_position()?, input.seek(SeekFrom::End(0))?);
    let (mut places, mut block_start) = (Vec::new(), at);
    let mut read = |at: u64, len: u64| {
        let mut bytes = Vec::with_capacity(len as usize);
        input.seek(SeekFrom::Start(at))?;
        input.by_ref().take(len).read_to_end(&mut bytes).map(|_| bytes)
    };
    while at < end {
        if let Some(header) = Header::parse(&read(at, header::LEN as u64)?) {
            let (body, next) =
                (at + header::LEN as u64, at + header::LEN as u64 + u64::from(header.len));
            // A truncated record's length reaches into later records. So the record is taken as
            // complete if it ends at the end of the input or at another record's magic bytes. If it
            // ends anywhere else in the input, its checksum decides.
            let mut is_whole =
                next == end || next < end && read(next, MAGIC.len() as u64)? == MAGIC;
            if !is_whole && next < end {
                let mut checksum = crc32fast::Hasher::new();
                for start in (body..next).step_by(SEARCH_BYTES as usize) {
                    checksum.update(&read(start, SEARCH_BYTES.min(next - start))?);
                }
                is_whole = checksum.finalize() == header.checksum;
            }
            if is_whole {
                block_start = if header.follows.is_none() { at } else { block_start };
                places.push(Place { bytes: at..next, block_start, header });
                at = next;
                continue;
            }
        }
        at += bytes_to_skip(&read(at, SEARCH_BYTES)?) as u64;
    }
    Ok(places)
}
