//! Writes snapshots as JSON, one on each line, and reads them back.
//!
//! `JsonLines` is the exporter, and `read` is the reader. Every later release can read what this
//! release writes.
//!
//! ```
//! use std::{fs::File, io::BufReader};
//! use shardmeter::{Collector, Registry, export::json::{self, JsonLines}};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("metrics.jsonl");
//! let registry = Registry::new();
//! let collector = Collector::builder(&registry).export(JsonLines::append(&path)?).start()?;
//! registry.counter("orders", &[]).add(3);
//! collector.stop()?;
//!
//! let last = json::read(BufReader::new(File::open(&path)?)).last().unwrap()?;
//! assert_eq!(last.find("orders").counter()?, 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::{
    fs::File,
    io::{self, BufRead, Read, Seek, SeekFrom, Write},
    path::Path,
};

use super::{
    ExportError, Exporter,
    output::Output,
    rotation::{self, Rotation},
};
use crate::{error::Error, snapshot::Snapshot};

/// An exporter that writes each snapshot as a line of JSON. `docs/formats.md` describes the format.
#[derive(Debug)]
pub struct JsonLines {
    output: Output,
    budget: Option<u64>,
}

impl JsonLines {
    /// Appends to a file, and creates the file if it does not exist. If a crash left the last line
    /// incomplete, a newline is written first, so that the next snapshot is still readable.
    ///
    /// # Errors
    /// If the file cannot be opened.
    pub fn append(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open(path.as_ref(), None)
    }

    /// Like [`append`](Self::append), but rotates the file, so that recording can stay on
    /// indefinitely. The file and its older parts together never exceed `budget_bytes`.
    ///
    /// When the file would exceed an eighth of the budget, it is renamed to `PATH.1`, the previous
    /// `PATH.1` to `PATH.2`, and so on. The oldest parts are deleted. A snapshot that is larger
    /// than half the budget fails to export. Give each process its own path.
    ///
    /// # Errors
    /// If the budget is under 1 KiB, or if the file cannot be opened, is not a regular file, or
    /// already exceeds the budget.
    pub fn rotating(path: impl AsRef<Path>, budget_bytes: u64) -> Result<Self, Error> {
        Rotation::check_budget(budget_bytes)?;
        Self::open(path.as_ref(), Some(budget_bytes))
    }

    /// Writes to any writer.
    pub fn new(writer: impl Write + Send + 'static) -> Self {
        Self { output: Output::new("the JSON writer", writer), budget: None }
    }

    fn open(path: &Path, budget: Option<u64>) -> Result<Self, Error> {
        let open = || -> io::Result<Output> {
            let file = rotation::open_to_append(path)?;
            let is_cut_off = file.metadata()?.len() > 0 && last_byte(path)? != b'\n';
            let repair = if is_cut_off { b"\n".into() } else { Vec::new() };
            let output = match budget {
                Some(budget) => {
                    Output::new(path.display(), Rotation::new(path, file, budget, is_cut_off)?)
                }
                None => Output::new(path.display(), file),
            };
            Ok(output.starting_with(repair))
        };
        let output =
            open().map_err(|cause| Error::io(format_args!("open {}", path.display()), cause))?;
        Ok(Self { output, budget })
    }
}

fn last_byte(path: &Path) -> io::Result<u8> {
    let (mut file, mut last) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut last).map(|()| last[0])
}

impl Exporter for JsonLines {
    fn name(&self) -> &str {
        "json"
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        self.output.send(|line| {
            write_line(line, snapshot);
            Ok(Rotation::check_record(line, self.budget)?)
        })
    }
}

pub(super) fn write_line(line: &mut Vec<u8>, snapshot: &Snapshot) {
    serde_json::to_writer(&mut *line, snapshot).expect("JSON can hold any snapshot");
    line.push(b'\n');
}

/// Reads the snapshots that [`JsonLines`] wrote.
///
/// A damaged line yields an error that gives the line's number, and reading continues with the next
/// line. Blank lines and byte-order marks are skipped. The iterator ends after the first I/O error
/// from `reader`.
pub fn read(reader: impl BufRead) -> impl Iterator<Item = Result<Snapshot, Error>> {
    let mut has_failed = false;
    let lines = reader.split(b'\n').zip(1_u64..).map_while(move |(line, number)| {
        if has_failed {
            return None;
        }
        let line = line.and_then(|line| match line[..] {
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [b'{', 0, ..] | [0, b'{', ..] if number == 1 => {
                Err(io::Error::other("it is UTF-16; save the file as UTF-8"))
            }
            _ => Ok(line),
        });
        has_failed = line.is_err();
        Some(match line {
            Ok(line) => parse(&line, number).transpose(),
            Err(cause) => Some(Err(Error::io(format_args!("read line {number}"), cause))),
        })
    });
    lines.flatten()
}

fn parse(line: &[u8], number: u64) -> Result<Option<Snapshot>, Error> {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii_end();
    if line.is_empty() {
        return Ok(None);
    }
    serde_json::from_slice(line)
        .map_err(|error| {
            let reason = match error.is_eof() {
                true => format!("line {number} is cut off"),
                // The parser saw only this line, so it always reports line 1.
                false => {
                    format!("line {number}: {error}").replace(" at line 1 column ", " at column ")
                }
            };
            Error::InvalidSnapshot { reason }
        })
        .map(Some)
}
