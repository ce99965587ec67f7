//! The exporter that writes a compact recording.

use std::{
    fmt,
    fs::File,
    io::{self, Read, Write},
    path::Path,
};

use super::header::{self, Header};
use crate::{
    error::Error,
    export::{
        ExportError, Exporter,
        output::Output,
        rotation::{self, Rotation},
    },
    snapshot::{Snapshot, stored::changes::Encoder},
};

/// Larger blocks would save little space, lose more snapshots to damage, and make seeking slower.
const MAX_RECORDS_IN_BLOCK: usize = 120;
/// A file is rotated only between blocks, so a block ends once it exceeds the budget divided by
/// this number.
const BLOCKS_IN_BUDGET: u64 = 32;

/// An exporter that writes each snapshot as its changes from the previous snapshot.
/// `docs/formats.md` describes the format.
pub struct CompactRecording {
    output: Output,
    budget: Option<u64>,
    encoder: Encoder,
    /// `None` if the next record is to begin a block.
    block: Option<Block>,
}

#[derive(Clone, Copy, Default)]
struct Block {
    records: usize,
    bytes: u64,
    last_checksum: u32,
}

impl CompactRecording {
    /// Appends to a file, and creates the file if it does not exist. If a crash left the last
    /// record incomplete, the other records are still readable.
    ///
    /// # Errors
    /// If the file cannot be opened, or holds JSON lines.
    pub fn append(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open(path.as_ref(), None)
    }

    /// Like `append`, but keeps the recording within `budget_bytes` by rotating files as
    /// [`JsonLines::rotating`](crate::export::json::JsonLines::rotating) does. Each file can be
    /// read on its own.
    ///
    /// # Errors
    /// As for [`append`](Self::append). Also if the budget is under 1 KiB, or if the file is not a
    /// regular file or already exceeds the budget.
    pub fn rotating(path: impl AsRef<Path>, budget_bytes: u64) -> Result<Self, Error> {
        Rotation::check_budget(budget_bytes)?;
        Self::open(path.as_ref(), Some(budget_bytes))
    }

    /// Writes to any writer.
    pub fn new(writer: impl Write + Send + 'static) -> Self {
        Self::on(Output::new("the compact recording's writer", writer), None)
    }

    fn on(output: Output, budget: Option<u64>) -> Self {
        Self { output, budget, encoder: Encoder::new(), block: None }
    }

    fn open(path: &Path, budget: Option<u64>) -> Result<Self, Error> {
        let open = || -> io::Result<Output> {
            let (file, mut start) = (rotation::open_to_append(path)?, Vec::new());
            if file.metadata()?.len() > 0 {
                File::open(path)?.take(2).read_to_end(&mut start)?;
            }
            if start == b"{\"" {
                return Err(io::Error::other(
                    "it holds JSON lines; give the compact recording another path",
                ));
            }
            let Some(budget) = budget else { return Ok(Output::new(path.display(), file)) };
            let begins_block = |record: &[u8]| {
                Header::parse(record).is_some_and(|header| header.follows.is_none())
            };
            Ok(Output::new(
                path.display(),
                Rotation::new(path, file, budget, false)?.only_before(begins_block),
            ))
        };
        let failure = |cause| Error::io(format_args!("open {}", path.display()), cause);
        Ok(Self::on(open().map_err(failure)?, budget))
    }
}

impl Exporter for CompactRecording {
    fn name(&self) -> &str {
        "compact"
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        let Self { output, budget, encoder, block } = self;
        output.send(|record| {
            // Take the block, so that if this record fails, the next record starts a new block and
            // does not depend on this one.
            let open = block.take();
            record.resize(header::LEN, 0);
            encoder.write(snapshot, open.is_none(), record);
            Rotation::check_record(record, *budget)?;
            let (head, body) = record.split_at_mut(header::LEN);
            let header = Header {
                versions: Header::VERSIONS,
                is_interval: snapshot.interval_start.is_some(),
                taken: snapshot.taken,
                len: body.len().try_into().map_err(|_| "a snapshot takes over 4 GiB")?,
                checksum: crc32fast::hash(body),
                follows: open.map(|open| open.last_checksum),
            };
            head.copy_from_slice(&header.to_bytes());

            let Block { records, bytes, .. } = open.unwrap_or_default();
            let (records, bytes) = (records + 1, bytes + record.len() as u64);
            let is_full = records == MAX_RECORDS_IN_BLOCK
                || budget.is_some_and(|all| bytes > all / BLOCKS_IN_BUDGET);
            *block = (!is_full).then_some(Block { records, bytes, last_checksum: header.checksum });
            Ok(())
        })
    }
}

impl fmt::Debug for CompactRecording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CompactRecording").field("output", &self.output).finish_non_exhaustive()
    }
}
