//! Defines `Entry`, the unit in which every format is read: a line of JSON, a record of a compact
//! recording, a scrape, or an interval of an HdrHistogram log.
//!
//! An entry holds either one snapshot or damaged input. Where the format allows, the snapshot is
//! parsed only when it is needed. A fault is a message that describes damage.

use std::time::{Duration, SystemTime};

use anyhow::{Error, Result, anyhow, bail};
use shardmeter::Snapshot;

use super::lines::Line;

/// A JSON line starts with its version and its times, which fit within this many bytes.
const HEAD_BYTES: usize = 128;
const MAX_WARNINGS: usize = 5;

pub struct Entry {
    content: Content,
    /// Where the entry is, for messages, such as "line 7 of x.jsonl".
    pub place: String,
    /// The entry's size in its file. It is zero for entries that cannot be found by offset.
    pub len: u64,
    /// False if the entry may be incomplete because its file is still being written.
    pub is_ended: bool,
}

enum Content {
    Json(Line),
    Parsed(Box<Snapshot>),
    Deferred(Deferred),
    Fault(String),
}

/// A snapshot that has not been read from its file yet.
pub struct Deferred {
    pub time: SystemTime,
    pub is_interval: bool,
    /// Reads the snapshot. The error is `None` if the damage has already been reported.
    pub read: Box<dyn Fn() -> Result<Snapshot, Option<String>> + Send>,
}

impl Entry {
    pub fn of_json(line: Line) -> Self {
        let (place, len, is_ended) = (line.place.clone(), line.len, line.is_ended);
        Self { content: Content::Json(line), place, len, is_ended }
    }

    /// Wraps a parsed snapshot or a fault. The fault must be a whole sentence that says where the
    /// damage is.
    pub fn of(snapshot: Result<Snapshot, String>, place: &str) -> Self {
        let content =
            snapshot.map_or_else(Content::Fault, |snapshot| Content::Parsed(snapshot.into()));
        Self { content, place: place.to_owned(), len: 0, is_ended: true }
    }

    pub fn of_record(snapshot: Result<Snapshot, shardmeter::Error>, name: &str) -> Self {
        Self::of(
            snapshot.map_err(|error| format!("{name} has an {error}")),
            &format!("a record of {name}"),
        )
    }

    pub fn deferred(deferred: Deferred, place: String, len: u64) -> Self {
        Self { content: Content::Deferred(deferred), place, len, is_ended: true }
    }

    /// When the snapshot was taken, if that is known without parsing the entry.
    pub fn time(&self) -> Option<SystemTime> {
        match &self.content {
            Content::Json(line) => Some(
                SystemTime::UNIX_EPOCH
                    + Duration::from_nanos(number(line, "\"taken_unix_nanos\":")?),
            ),
            Content::Parsed(snapshot) => Some(snapshot.taken_at()),
            Content::Deferred(deferred) => Some(deferred.time),
            Content::Fault(_) => None,
        }
    }

    pub fn is_interval(&self) -> bool {
        match &self.content {
            Content::Json(line) => number(line, "\"interval_start_unix_nanos\":").is_some(),
            Content::Parsed(snapshot) => snapshot.interval_start().is_some(),
            Content::Deferred(deferred) => deferred.is_interval,
            Content::Fault(_) => false,
        }
    }

    /// Parses the entry. Returns `None` if it is blank or damaged, and notes the fault in `damage`.
    /// Fails only if the other entries must be unreadable too, as with a newer format version.
    pub fn parse(&self, damage: &mut Damage) -> Result<Option<Snapshot>> {
        let parsed = match &self.content {
            Content::Json(line) => parse_json(line)?,
            Content::Parsed(snapshot) => Ok(Snapshot::clone(snapshot)),
            Content::Deferred(deferred) => (deferred.read)(),
            Content::Fault(fault) => Err(Some(fault.clone())),
        };
        Ok(parsed.map_err(|fault| fault.map(|fault| damage.note(fault))).ok())
    }
}

fn number(line: &Line, key: &str) -> Option<u64> {
    let head = &line.text[..line.text.len().min(HEAD_BYTES)];
    let rest = head[memchr::memmem::find(head, key.as_bytes())? + key.len()..].trim_ascii_start();
    // Require the comma after the number, since without it the number may be cut off.
    let digits =
        rest.iter().position(|byte| !byte.is_ascii_digit()).filter(|&end| rest[end] == b',')?;
    str::from_utf8(&rest[..digits]).ok()?.parse().ok()
}

fn parse_json(line: &Line) -> Result<Result<Snapshot, Option<String>>> {
    let (place, content) = (&line.place, line.content());
    if let Err(fault) = line.check_length() {
        return Ok(Err(Some(fault)));
    }
    let error = match serde_json::from_slice(content) {
        Ok(snapshot) => return Ok(Ok(snapshot)),
        Err(_) if content.is_empty() => return Ok(Err(None)),
        Err(error) => error,
    };
    let known = u64::from(Snapshot::FORMAT_VERSION);
    if let Some(version) = number(line, "{\"version\":").filter(|&version| version > known) {
        bail!(
            "{place} has format version {version}, and this program reads up to {known}; install a newer shardmeter"
        );
    }
    Ok(Err(Some(match line.text[..] {
        [0xFF, 0xFE, ..]
        | [0xFE, 0xFF, ..]
        | [b'{', 0, b'"', ..]
        | [0, b'{', 0, ..]
        | [b'#', 0, _, 0, ..]
        | [0, b'#', 0, ..] => {
            bail!("{place} is UTF-16; save the file as UTF-8")
        }
        _ if content == b"{" && line.is_ended => {
            format!("{place} is a lone brace, but a snapshot must be on one line")
        }
        _ if error.is_eof() && content.starts_with(b"{") => format!("{place} is cut off"),
        _ => format!(
            "{place} is no snapshot: {}",
            error.to_string().replace(" line 1 column ", " column ")
        ),
    })))
}

/// The faults of the entries that were skipped. They are reported only once the result is known,
/// because a file that has nothing but damage should give one error and no warnings.
#[derive(Debug, Default)]
pub struct Damage {
    first: Vec<String>,
    count: usize,
}

impl Damage {
    pub fn note(&mut self, fault: String) {
        self.count += 1;
        if self.first.len() < MAX_WARNINGS {
            self.first.push(fault);
        }
    }

    pub fn take(&mut self) -> Vec<String> {
        let Self { first, count } = std::mem::take(self);
        let more = (count > first.len())
            .then(|| format!("{} more lines or records are damaged", count - first.len()));
        first.into_iter().chain(more).collect()
    }

    pub fn nothing_in(&self, name: &str) -> Error {
        match self.first.first() {
            Some(fault) => anyhow!("{name} holds no snapshot: {fault}"),
            None => anyhow!("{name} holds no snapshot: it is empty"),
        }
    }
}

/// Finds the last intact snapshot in a sequence of entries, while parsing as few as it can.
#[derive(Default)]
pub struct Latest {
    parsed: Option<Snapshot>,
    later: Vec<Entry>,
    /// How many of the entries in `later` are held in memory, and their size.
    lines: usize,
    bytes: u64,
}

impl Latest {
    const MAX_LINES: usize = 64;
    const MAX_BYTES: u64 = 8 << 20;

    pub fn push(&mut self, entry: Entry, damage: &mut Damage) -> Result<()> {
        let is_parsed = matches!(entry.content, Content::Parsed(_));
        if is_parsed || self.lines >= Self::MAX_LINES || self.bytes >= Self::MAX_BYTES {
            self.parsed = self.take(damage)?;
        }
        // A deferred entry takes hardly any memory, so it does not count towards the limits.
        if !matches!(entry.content, Content::Deferred(_)) {
            (self.lines, self.bytes) = (self.lines + 1, self.bytes + entry.len);
        }
        self.later.push(entry);
        Ok(())
    }

    pub fn take(&mut self, damage: &mut Damage) -> Result<Option<Snapshot>> {
        let Self { parsed, later, .. } = std::mem::take(self);
        let newest = later.iter().rev().find_map(|entry| entry.parse(damage).transpose());
        Ok(newest.transpose()?.or(parsed))
    }
}
