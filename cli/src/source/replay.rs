//! Moves back and forth through a recording's files for `top`. A replay keeps its position in the
//! files, and does not load them into memory.

use std::{
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Context, Result};
use shardmeter::Snapshot;

use super::{
    Recording,
    entry::{Damage, Entry},
    format::Options,
    parts::{self, FileId, Folders, Part},
    progress::Progress,
    prometheus::Scrapes,
};

/// Limits how much of the recording is reread after a jump, to fill the sparklines.
const MAX_REREAD_BYTES: u64 = 2 << 20;

pub struct Replay {
    path: PathBuf,
    options: Options,
    /// The recording's files, oldest first. Any that could not seek has been replaced by an
    /// unpacked copy.
    parts: Vec<Part>,
    /// The file that the writer was appending to when the parts were opened. `None` if the path no
    /// longer led to any of the parts.
    newest: Option<FileId>,
    /// The current position, which is normally the end of the entry that was returned last.
    at: Position,
    pub damage: Damage,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    part: usize,
    offset: u64,
}

impl Replay {
    pub fn new(recording: Recording) -> Result<Self> {
        let Recording { path, parts, options, damage, .. } = recording;
        let progress =
            Progress::new(parts.iter().filter(|part| !part.can_seek()).map(Part::len).sum());
        Self::of_parts(path, options, parts, damage, &progress)
    }

    fn of_parts(
        path: PathBuf,
        options: Options,
        mut parts: Vec<Part>,
        mut damage: Damage,
        progress: &Progress,
    ) -> Result<Self> {
        // The writer may have rotated since the parts were opened.
        let newest = file_at(&path).filter(|now| parts.iter().any(|part| part.id == *now));
        let scrapes = Scrapes::default();
        for part in parts.iter_mut().filter(|part| !part.can_seek()) {
            let unpacked = part.unpack(progress, &scrapes, &mut damage);
            *part = unpacked
                .with_context(|| format!("cannot unpack {} into a temporary file", part.name))?;
        }
        Ok(Self { newest, path, options, parts, at: Position::default(), damage })
    }

    /// The position as a fraction of the recording's size, from 0 to 1.
    pub fn share_done(&self) -> f64 {
        self.bytes_before(self.at) as f64 / self.bytes_before(self.end()).max(1) as f64
    }

    fn bytes_before(&self, at: Position) -> u64 {
        self.parts[..at.part].iter().map(Part::len).sum::<u64>() + at.offset
    }

    fn entry_at(&self, at: Position) -> Result<Option<Entry>> {
        let part = &self.parts[at.part];
        part.entry_at(at.offset, format!("the line at byte {} of {}", at.offset, part.name))
    }

    fn entry_after(&self, at: &mut Position) -> Result<Option<Entry>> {
        loop {
            match self.entry_at(*at)? {
                Some(line) => {
                    at.offset += line.len;
                    return Ok(Some(line));
                }
                None if at.part + 1 == self.parts.len() => return Ok(None),
                None => *at = Position { part: at.part + 1, offset: 0 },
            }
        }
    }

    fn entry_before(&self, at: &mut Position) -> Result<Option<Entry>> {
        while at.offset == 0 {
            let Some(part) = at.part.checked_sub(1) else { return Ok(None) };
            *at = Position { part, offset: self.parts[part].len() };
        }
        at.offset = self.parts[at.part].start_before(at.offset)?;
        self.entry_at(*at)
    }

    fn end(&self) -> Position {
        let part = self.parts.len() - 1;
        Position { part, offset: self.parts[part].len() }
    }

    /// Reads the next intact snapshot. After `None`, a later call may find more if the file is
    /// still being written.
    pub fn next(&mut self) -> Result<Option<Snapshot>> {
        let mut at = self.at;
        while let Some(line) = self.entry_after(&mut at)? {
            let snapshot = line.parse(&mut self.damage)?;
            if snapshot.is_some() || line.is_ended || at.part + 1 < self.parts.len() {
                self.at = at;
            }
            if snapshot.is_some() {
                return Ok(snapshot);
            }
        }
        Ok(None)
    }

    /// If the writer has rotated the files, reopens them, moves to just after the snapshot that was
    /// taken at `time`, and returns true.
    pub fn follow_rotation(&mut self, time: SystemTime) -> Result<bool> {
        let is_replaced = file_at(&self.path).is_some_and(|now| Some(now) != self.newest);
        let has_rotated = is_replaced || self.at > self.end();
        if has_rotated {
            let mut damage = Damage::default();
            let parts =
                parts::open_set(&self.path, self.options, &mut Folders::default(), &mut damage)?;
            *self = Self::of_parts(
                self.path.clone(),
                self.options,
                parts,
                damage,
                &Progress::hidden(),
            )?;
            self.at = self.end();
            self.back_to(time)?;
        }
        Ok(has_rotated)
    }

    /// Reads the last intact snapshot, without changing the position.
    pub fn last(&mut self) -> Result<Option<Snapshot>> {
        let (at, damage) = (self.at, std::mem::take(&mut self.damage));
        self.go_to_end();
        let last = self.previous();
        (self.at, self.damage) = (at, damage);
        last
    }

    pub fn go_to_end(&mut self) {
        self.at = self.end();
    }

    pub fn go_to_start(&mut self) {
        self.at = Position::default();
    }

    /// Moves back to the end of the nearest entry that was taken at or before `time`.
    pub fn back_to(&mut self, time: SystemTime) -> Result<()> {
        let mut before = self.at;
        while self
            .entry_before(&mut before)?
            .is_some_and(|line| line.time().is_none_or(|taken| taken > time))
        {
            self.at = before;
        }
        Ok(())
    }

    /// Moves forward to the end of the next entry that was taken at or after `time`.
    pub fn forward_to(&mut self, time: SystemTime) -> Result<()> {
        let mut at = self.at;
        while self
            .entry_after(&mut at)?
            .is_some_and(|line| line.time().is_none_or(|taken| taken < time))
        {}
        self.at = at;
        Ok(())
    }

    /// Moves back to the start of the previous intact snapshot, and returns that snapshot.
    pub fn previous(&mut self) -> Result<Option<Snapshot>> {
        let mut at = self.at;
        while let Some(line) = self.entry_before(&mut at)? {
            if let Some(snapshot) = line.parse(&mut self.damage)? {
                self.at = at;
                return Ok(Some(snapshot));
            }
        }
        self.at = at;
        Ok(None)
    }

    /// Returns up to `most` snapshots that precede the position, oldest first. `MAX_REREAD_BYTES`
    /// can cut the list short, but not below two. If no snapshot precedes the position, this reads
    /// and returns the recording's first snapshot.
    pub fn leading_here(&mut self, most: usize) -> Result<Vec<Snapshot>> {
        let mut found: Vec<_> = self.previous()?.into_iter().collect();
        let last = self.at;
        while found.len() < 2
            || (found.len() < most
                && self.bytes_before(last) - self.bytes_before(self.at) < MAX_REREAD_BYTES)
        {
            let Some(earlier) = self.previous()? else { break };
            found.push(earlier);
        }
        self.at = last;
        match found.is_empty() {
            true => found.extend(self.next()?),
            false => {
                let mut after = last;
                self.entry_after(&mut after)?;
                self.at = after;
            }
        }
        found.reverse();
        Ok(found)
    }
}

fn file_at(path: &Path) -> Option<FileId> {
    Some(FileId::of(&path.metadata().ok()?, path))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_rotation_while_it_opens_is_followed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("m");
        fs::write(&path, "").unwrap();
        let recording = Recording::open(
            &path,
            Options { hdr_unit: crate::source::hdr_log::Unit::Ns, max_mib: 1 },
            &mut Folders::default(),
        )
        .unwrap();
        fs::rename(&path, folder.path().join("m.1")).unwrap();
        fs::write(&path, "").unwrap();

        let mut replay = Replay::new(recording).unwrap();
        assert!(replay.follow_rotation(SystemTime::UNIX_EPOCH).unwrap());
        assert!(!replay.follow_rotation(SystemTime::UNIX_EPOCH).unwrap());
    }
}
