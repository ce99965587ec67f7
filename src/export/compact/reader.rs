//! Reads the snapshots of a recording, starting at any block.

use std::{
    fmt,
    io::{self, Read},
};

use super::header::{self, Header, bytes_to_skip};
use crate::{
    error::Error,
    snapshot::{Snapshot, stored::changes::Decoder},
};

/// Iterates over the snapshots of a compact recording.
///
/// Damaged data yields one error, and reading continues at the next block. The iterator ends after
/// the first I/O error from the input. It never reads further ahead than it must, so it can follow
/// a pipe.
pub struct Reader<R> {
    input: R,
    /// Bytes that have been read from `input`. The bytes from `start` onwards are not yet consumed.
    buffer: Vec<u8>,
    start: usize,
    position: u64,
    limit: usize,
    decoder: Decoder,
    /// The checksum of the record that the decoder has read last.
    last_checksum: Option<u32>,
    /// Whether damage has been reported since the last snapshot.
    has_complained: bool,
    has_failed: bool,
}

impl<R: Read> Reader<R> {
    /// Reads from the start of a recording, or of [one of its blocks](super::Place::block_start).
    pub fn new(input: R) -> Self {
        let (buffer, start, position, decoder, last_checksum, has_complained, has_failed) =
            Default::default();
        Self {
            input,
            buffer,
            start,
            position,
            limit: 256 << 20,
            decoder,
            last_checksum,
            has_complained,
            has_failed,
        }
    }

    /// Sets the approximate limit on the memory that one snapshot may take. A larger snapshot
    /// yields an error, and is skipped like damaged data. The default is 256 MiB.
    #[must_use]
    pub fn max_bytes(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// How many bytes of the input have been consumed. After a snapshot has been returned, this is
    /// the end of that snapshot's record.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Returns the next `len` bytes without consuming them, or fewer at the end of the input.
    fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        if let Some(missing @ 1..) = (self.start + len).checked_sub(self.buffer.len()) {
            self.buffer.drain(..std::mem::take(&mut self.start));
            (&mut self.input).take(missing as u64).read_to_end(&mut self.buffer)?;
        }
        Ok(&self.buffer[self.start..self.buffer.len().min(self.start + len)])
    }

    fn advance(&mut self, len: usize) {
        (self.start, self.position) = (self.start + len, self.position + len as u64);
    }

    /// Reads one record, or returns `None` at the end of the input. The inner error says why the
    /// bytes at this position are not a valid snapshot.
    fn step(&mut self) -> io::Result<Option<Result<Snapshot, String>>> {
        let bytes = self.peek(header::LEN)?;
        let (header, skip) = (Header::parse(bytes), bytes_to_skip(bytes));
        let Some(header) = header else {
            let fault = match bytes.len() {
                0 => return Ok(None),
                header::LEN => "its header is damaged",
                _ => "it is cut off",
            };
            self.advance(skip);
            return Ok(Some(Err(fault.into())));
        };
        let (limit, len) = (self.limit, header::LEN + header.len as usize);
        let fault = match len <= limit {
            false => Some(format!("it passes the limit of {limit} bytes")),
            true if self.peek(len)?.len() < len => Some("it is cut off".into()),
            true if crc32fast::hash(&self.peek(len)?[header::LEN..]) != header.checksum => {
                Some("it is damaged, or was cut off".into())
            }
            true => None,
        };
        if let Some(fault) = fault {
            // Skip only the header. If the record was truncated, the next record begins within the
            // length that this header states.
            self.advance(header::LEN);
            return Ok(Some(Err(fault)));
        }
        self.advance(len);
        Ok(Some(self.decode(header)))
    }

    /// Decodes the record that was just consumed, whose body ends at `self.start`.
    fn decode(&mut self, header: Header) -> Result<Snapshot, String> {
        let last = self.last_checksum.take();
        header.check_versions()?;
        match header.follows {
            None => self.decoder = Decoder::default(),
            follows if follows == last => {}
            Some(_) => return Err("the record before it is missing".into()),
        }
        let body = &self.buffer[self.start - header.len as usize..self.start];
        let snapshot = self.decoder.read(body, header.taken, self.limit)?;
        self.last_checksum = Some(header.checksum);
        Ok(snapshot)
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Snapshot, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.has_failed {
            let at = self.position;
            match self.step().transpose()? {
                Ok(Ok(snapshot)) => {
                    self.has_complained = false;
                    return Some(Ok(snapshot));
                }
                Ok(Err(_)) if self.has_complained => {}
                Ok(Err(fault)) => {
                    self.has_complained = true;
                    let reason = format!("the record at byte {at} cannot be read: {fault}");
                    return Some(Err(Error::InvalidSnapshot { reason }));
                }
                Err(cause) => {
                    self.has_failed = true;
                    return Some(Err(Error::io(
                        format_args!("read the record at byte {at}"),
                        cause,
                    )));
                }
            }
        }
        None
    }
}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("position", &self.position).finish_non_exhaustive()
    }
}
