//! Finding a time in a recording by its headers alone.

use std::{
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    time::SystemTime,
};

use super::header::{self, Header, MAGIC, bytes_to_skip};
use crate::{clock::from_unix_nanos, error::Error};

const SEARCH_BYTES: u64 = 64 << 10;

/// Where one snapshot is in a recording.
#[derive(Clone, Debug)]
pub struct Place {
    bytes: Range<u64>,
    block_start: u64,
    header: Header,
}

impl Place {
    /// The bytes of its record. Any bytes between two records are damaged.
    pub fn bytes(&self) -> Range<u64> {
        self.bytes.clone()
    }

    /// Where a [`Reader`](super::Reader) must begin to reach it.
    pub fn block_start(&self) -> u64 {
        self.block_start
    }

    /// When the snapshot was collected.
    pub fn taken_at(&self) -> SystemTime {
        from_unix_nanos(self.header.taken)
    }

    /// Whether the snapshot is an interval.
    pub fn is_interval(&self) -> bool {
        self.header.is_interval
    }
}

/// Lists the records from the input's position on, which should be the start of a block. It reads
/// 36 bytes of each, so a record that it lists can still prove to be damaged.
///
/// # Errors
/// If the input fails.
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
            // A record that was cut off claims bytes of later ones, so it leads to no other.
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
