//! A file of lines that is kept within a budget of bytes, together with its older parts.
//!
//! The parts are named as logrotate names them: `x` is the newest, then `x.1`, `x.2` and so on.
//! Room is made before a line is written, so the budget holds at every moment. Each step is one
//! rename or removal, so a crash between two leaves whole files in the right order.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use crate::error::Error;

/// The oldest part goes whole, so this is the share of the budget that can be unused.
const PARTS: u64 = 8;
/// A crash or a user can leave a gap in the numbers. A file beyond a wider one, such as `x.2026`, is not ours.
const MOST_MISSING: u32 = 16;

/// Takes lines, or a compact recording's records, each of which must begin a call of `write`.
pub(super) struct Rotation {
    path: PathBuf,
    budget: u64,
    file: File,
    is_within_line: bool,
    /// Whether a new file may begin with this line.
    can_begin: fn(&[u8]) -> bool,
}

impl Rotation {
    /// `file` is `path`, opened to append. If it ends within a line, the first write must end that.
    pub(super) fn new(
        path: &Path,
        file: File,
        budget: u64,
        is_within_line: bool,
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
        Ok(Self { path: path.canonicalize()?, budget, file, is_within_line, can_begin: |_| true })
    }

    /// Keeps the other lines in the file of the line before, on which they depend.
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

    /// The last whole line must stay while the next is written.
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
            // Opened anew, in case someone has moved or removed it.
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
        // Some file systems have none to set.
        let _ = self.file.set_permissions(permissions);
        Ok(())
    }

    /// Those of the older parts, newest first.
    fn numbers(&self) -> io::Result<Vec<u32>> {
        let (mut numbers, mut next) = (Vec::new(), 1);
        while next <= numbers.last().unwrap_or(&0) + MOST_MISSING + 1 {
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
    fn write(&mut self, rest_of_line: &[u8]) -> io::Result<usize> {
        if !self.is_within_line {
            self.make_room(rest_of_line)?;
        }
        let written = self.file.write(rest_of_line)?;
        self.is_within_line = written < rest_of_line.len();
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
