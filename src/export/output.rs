//! A stream of records that a failed write neither tears nor repeats.
//!
//! Once a record is taken, what the writer refuses of it is kept, and goes out before any other. So
//! a disk that fills and is then cleared leaves a whole file, and at most one record waits.

use std::{
    fmt,
    io::{self, Write},
    mem,
};

use super::buffers::Buffers;
use crate::{error::Error, export::ExportError, snapshot::Snapshot};

pub(super) struct Output {
    /// What errors call the writer.
    name: String,
    writer: Box<dyn Write + Send>,
    unwritten: Vec<u8>,
    buffers: Buffers,
}

impl Output {
    pub(super) fn new(name: impl fmt::Display, writer: impl Write + Send + 'static) -> Self {
        let (unwritten, buffers) = Default::default();
        Self { name: name.to_string(), writer: Box::new(writer), unwritten, buffers }
    }

    /// Puts text before the first record.
    pub(super) fn starting_with(self, unwritten: Vec<u8>) -> Self {
        Self { unwritten, ..self }
    }

    /// `write_record` gets an empty buffer.
    pub(super) fn send(
        &mut self,
        write_record: impl FnOnce(&mut Vec<u8>) -> Result<(), ExportError>,
    ) -> Result<(), ExportError> {
        self.drain()?;
        let mut record = self.buffers.take();
        if let Err(error) = write_record(&mut record) {
            self.buffers.give_back(record);
            return Err(error);
        }
        self.unwritten = record;
        self.drain().map_err(|error| ExportError::from(error).with_undelivered(Snapshot::default()))
    }

    fn drain(&mut self) -> Result<(), Error> {
        let mut written = 0;
        let result = loop {
            match &self.unwritten[written..] {
                [] => break self.writer.flush(),
                rest => match self.writer.write(rest) {
                    Ok(0) => break Err(io::ErrorKind::WriteZero.into()),
                    Ok(count) => written += count,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => break Err(error),
                },
            }
        };
        if written < self.unwritten.len() {
            self.unwritten.drain(..written);
        } else if written > 0 {
            self.buffers.give_back(mem::take(&mut self.unwritten));
        }
        result.map_err(|cause| Error::io(format_args!("write to {}", self.name), cause))
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
