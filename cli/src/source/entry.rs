//! One line of a recording, which is parsed only if it is needed.

use std::{
    io::{self, BufRead, Read},
    time::{Duration, SystemTime},
};

use anyhow::{Error, Result, anyhow, bail};
use shardmeter::Snapshot;

/// The version and the time come first in a line, and end before this.
const HEAD_BYTES: usize = 128;
const MOST_WARNINGS: usize = 5;

pub struct Line {
    text: Vec<u8>,
    /// Such as "line 7 of x.jsonl".
    pub place: String,
    /// How many bytes it took, with its end.
    pub len: u64,
    pub is_ended: bool,
}

impl Line {
    /// Keeps just the head of a line that can be no snapshot, so that a file of another sort takes no memory.
    pub fn read(mut reader: impl BufRead, place: String) -> io::Result<Option<Self>> {
        let mut text = Vec::new();
        let mut len = (&mut reader).take(HEAD_BYTES as u64).read_until(b'\n', &mut text)?;
        let is_within = len == HEAD_BYTES && !text.ends_with(b"\n");
        let is_skipped = is_within && content(&text).first().is_some_and(|&first| first != b'{');
        if is_within {
            len += if is_skipped {
                reader.skip_until(b'\n')?
            } else {
                reader.read_until(b'\n', &mut text)?
            };
        }
        let is_ended = is_skipped || text.ends_with(b"\n");
        Ok((len > 0).then_some(Self { text, place, len: len as u64, is_ended }))
    }

    pub fn is_blank(&self) -> bool {
        content(&self.text).is_empty()
    }

    /// When it was taken, if its head says so.
    pub fn time(&self) -> Option<SystemTime> {
        Some(SystemTime::UNIX_EPOCH + Duration::from_nanos(self.number("\"taken_unix_nanos\":")?))
    }

    pub fn is_interval(&self) -> bool {
        self.number("\"interval_start_unix_nanos\":").is_some()
    }

    fn number(&self, key: &str) -> Option<u64> {
        let head = &self.text[..self.text.len().min(HEAD_BYTES)];
        let rest =
            head[memchr::memmem::find(head, key.as_bytes())? + key.len()..].trim_ascii_start();
        // A number that nothing follows may be cut off.
        let digits =
            rest.iter().position(|byte| !byte.is_ascii_digit()).filter(|&end| rest[end] == b',')?;
        str::from_utf8(&rest[..digits]).ok()?.parse().ok()
    }

    /// `None` if it is blank or damaged. It fails if no other line can be expected to read either.
    pub fn parse(&self, damage: &mut Damage) -> Result<Option<Snapshot>> {
        let place = &self.place;
        let error = match serde_json::from_slice(content(&self.text)) {
            Ok(snapshot) => return Ok(Some(snapshot)),
            Err(_) if self.is_blank() => return Ok(None),
            Err(error) => error,
        };
        let known = u64::from(Snapshot::FORMAT_VERSION);
        if let Some(version) = self.number("{\"version\":").filter(|&version| version > known) {
            bail!(
                "{place} has format version {version}, and this program reads up to {known}; install a newer shardmeter"
            );
        }
        damage.note(match self.text[..] {
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [b'{', 0, b'"', ..] | [0, b'{', 0, ..] => {
                bail!("{place} is UTF-16; save the file as UTF-8")
            }
            _ if content(&self.text) == b"{" && self.is_ended => {
                format!("{place} is a lone brace, but a snapshot must be on one line")
            }
            _ if error.is_eof() && content(&self.text).starts_with(b"{") => {
                format!("{place} is cut off")
            }
            _ => format!(
                "{place} is no snapshot: {}",
                error.to_string().replace(" line 1 column ", " column ")
            ),
        });
        Ok(None)
    }
}

fn content(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii()
}

/// The faults that were passed over. They wait for the result, since a file with nothing else is one error.
#[derive(Debug, Default)]
pub struct Damage {
    first: Vec<String>,
    count: usize,
}

impl Damage {
    pub fn note(&mut self, fault: String) {
        self.count += 1;
        if self.first.len() < MOST_WARNINGS {
            self.first.push(fault);
        }
    }

    pub fn take(&mut self) -> Vec<String> {
        let Self { first, count } = std::mem::take(self);
        let more = (count > first.len())
            .then(|| format!("{} more lines are damaged", count - first.len()));
        first.into_iter().chain(more).collect()
    }

    pub fn nothing_in(&self, name: &str) -> Error {
        match self.first.first() {
            Some(fault) => anyhow!("{name} holds no snapshot: {fault}"),
            None => anyhow!("{name} holds no snapshot: it is empty"),
        }
    }
}

/// Finds the last whole snapshot among lines that come in order, and parses few of them.
#[derive(Default)]
pub struct Latest {
    parsed: Option<Snapshot>,
    later: Vec<Line>,
    bytes: u64,
}

impl Latest {
    const MOST_LINES: usize = 64;
    const MOST_BYTES: u64 = 8 << 20;

    pub fn push(&mut self, line: Line, damage: &mut Damage) -> Result<()> {
        if self.later.len() >= Self::MOST_LINES || self.bytes >= Self::MOST_BYTES {
            self.parsed = self.take(damage)?;
        }
        self.bytes += line.len;
        self.later.push(line);
        Ok(())
    }

    pub fn take(&mut self, damage: &mut Damage) -> Result<Option<Snapshot>> {
        let Self { parsed, later, .. } = std::mem::take(self);
        let newest = later.iter().rev().find_map(|line| line.parse(damage).transpose());
        Ok(newest.transpose()?.or(parsed))
    }
}
