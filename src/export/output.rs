//! Writes a stream of records, so that a failed write neither truncates nor repeats a record.
//!
//! If the writer fails partway through a record, the unwritten bytes are kept and are written
//! before the next record. So a disk that fills up and is then cleared ends up with an intact file.
//! At most one record is ever pending.

use std::{
    fmt,
    io::{self, Write},
    mem,
};

use super::buffers::Buffers;
use crate::{error::Error, export::ExportError, snapshot::Snapshot};

pub(super) struct Output {
    /// The writer's name in error messages.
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

    /// Sets bytes to write before the first record.
    pub(super) fn starting_with(self, unwritten: Vec<u8>) -> Self {
        Self { unwritten, ..self }
    }

    /// Writes any pending bytes, and then the record that `write_record` puts in an empty buffer.
    ///
    /// Once the record has been built, `Output` is responsible for finishing it. So an error after
    /// that point tells the collector that nothing must be sent again.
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
