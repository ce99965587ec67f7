//! Rotates a file of records, so that the file and its older parts stay within a budget of bytes.
//!
//! A *record* is one snapshot: either a line of JSON, or a binary record of a compact recording.
//!
//! The parts are named as logrotate names them: `x` is the newest, then `x.1`, `x.2` and so on.
//! Space is freed before a record is written, so the budget is never exceeded. Each step of a
//! rotation is a single rename or removal, so a crash between two steps leaves intact files in the
//! right order.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use crate::error::Error;

/// The budget is divided into this many parts. The oldest part is deleted as a whole, so about one
/// part's share of the budget can be unused.
const PARTS: u64 = 8;
/// The widest gap that is allowed in the parts' numbers, since a crash or a user can leave a gap. A
/// file beyond a wider gap, such as `x.2026`, is assumed to be unrelated and is left alone.
const MAX_MISSING: u32 = 16;

/// A writer that rotates its file between records. Each call of `write` must pass one whole record,
/// or all that remains of a partly written record.
pub(super) struct Rotation {
    path: PathBuf,
    budget: u64,
    file: File,
    is_within_record: bool,
    /// Returns whether a record may be the first in a new file.
    can_begin: fn(&[u8]) -> bool,
}

impl Rotation {
    /// `file` must be `path`, opened for appending. Set `is_within_record` if the file ends partway
    /// through a record. The first write must then finish that record.
    pub(super) fn new(
        path: &Path,
        file: File,
        budget: u64,
        is_within_record: bool,
    ) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other("only a regular file can be rotated"));
        }
        if metadata.len() > budget {
            let len = metadata.len();
            return Err(io::Error::other(format!(
                "its {len} bytes pass the budget of {budget}, and would be deleted; move it first"
            )));
        }
        Ok(Self { path: path.canonicalize()?, budget, file, is_within_record, can_begin: |_| true })
    }

    /// Rotates only before records that `can_begin` accepts. Any other record depends on the
    /// previous record, and so must stay in the same file.
    #[cfg(feature = "compact")]
    pub(super) fn only_before(self, can_begin: fn(&[u8]) -> bool) -> Self {
        Self { can_begin, ..self }
    }

    pub(super) fn check_budget(budget: u64) -> Result<(), Error> {
        match budget {
            ..1024 => Err(Error::setting("budget_bytes", format_args!("{budget} is under 1 KiB"))),
            _ => Ok(()),
        }
    }

    /// Rejects a record that is over half the budget, because the last complete record must remain
    /// on disk while the next is written.
    pub(super) fn check_record(line: &[u8], budget: Option<u64>) -> Result<(), String> {
        match (line.len() as u64, budget) {
            (len, Some(budget)) if len > budget / 2 => {
                Err(format!("a snapshot takes {len} bytes, over half the budget of {budget}"))
            }
            _ => Ok(()),
        }
    }

    fn make_room(&mut self, line: &[u8]) -> io::Result<()> {
        let (can_begin, line) = ((self.can_begin)(line), line.len() as u64);
        if can_begin {
            // Reopen the file, in case someone has moved or removed it.
            self.file = open_to_append(&self.path)?;
            let newest = self.file.metadata()?.len();
            if newest > 0 && newest + line > self.budget / PARTS {
                self.shift()?;
            }
        }
        let mut used = self.file.metadata()?.len() + line;
        for number in self.numbers()? {
            used += fs::metadata(self.part(number))?.len();
            if used > self.budget {
                fs::remove_file(self.part(number))?;
            }
        }
        Ok(())
    }

    fn shift(&mut self) -> io::Result<()> {
        for number in self.numbers()?.into_iter().rev() {
            fs::rename(self.part(number), self.part(number + 1))?;
        }
        let permissions = self.file.metadata()?.permissions();
        fs::rename(&self.path, self.part(1))?;
        self.file = open_to_append(&self.path)?;
        // Ignore a failure, because some file systems do not support permissions.
        let _ = self.file.set_permissions(permissions);
        Ok(())
    }

    /// The numbers of the older parts that exist, newest first.
    fn numbers(&self) -> io::Result<Vec<u32>> {
        let (mut numbers, mut next) = (Vec::new(), 1);
        while next <= numbers.last().unwrap_or(&0) + MAX_MISSING + 1 {
            match fs::metadata(self.part(next)) {
                Ok(_) => numbers.push(next),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
            next += 1;
        }
        Ok(numbers)
    }

    fn part(&self, number: u32) -> PathBuf {
        let mut name = self.path.clone().into_os_string();
        name.push(format!(".{number}"));
        name.into()
    }
}

pub(super) fn open_to_append(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

impl Write for Rotation {
    fn write(&mut self, rest_of_record: &[u8]) -> io::Result<usize> {
        if !self.is_within_record {
            self.make_room(rest_of_record)?;
        }
        let written = self.file.write(rest_of_record)?;
        self.is_within_record = written < rest_of_record.len();
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
