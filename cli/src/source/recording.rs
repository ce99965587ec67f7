//! Reads a recording from start to end, one entry at a time.
//!
//! A recording is either a stream or a file with its older, rotated parts.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, anyhow, bail};
use shardmeter::Snapshot;

use super::{
    entry::{Damage, Entry, Latest},
    format::{Entries, Format, Options},
    parts::{self, FileId, Folders, Part},
    progress::Progress,
    prometheus::Scrapes,
};
use crate::{
    intervals::{Intervals, PairwiseSum, Period},
    output::warn,
    time::{self, Span},
};

/// How many entries are tried backwards from the end of a file. If all of them are damaged, the
/// file is read from its start.
const MAX_STEPS_BACK: usize = 128;

pub struct Recording {
    pub name: String,
    pub(super) path: PathBuf,
    /// The recording's files, oldest first. A stream has none.
    pub(super) parts: Vec<Part>,
    pub(super) options: Options,
    /// The format of the stream, or of the part that was read last.
    format: Option<Format>,
    scrapes: Scrapes,
    cursor: Cursor,
    pub damage: Damage,
}

/// The current read position in the parts or in the stream.
#[derive(Default)]
struct Cursor {
    entries: Option<Entries>,
    next_part: usize,
    peeked: Option<Entry>,
    progress: Option<Progress>,
}

impl Recording {
    pub(super) fn open(path: &Path, options: Options, folders: &mut Folders) -> Result<Self> {
        let name = if path == Path::new("-") {
            "standard input".into()
        } else {
            path.display().to_string()
        };
        let failure = || format!("cannot read {name}");
        let stream: Option<Box<dyn Read + Send>> = match path.metadata() {
            _ if path == Path::new("-") => Some(Box::new(io::stdin())),
            Ok(metadata) if metadata.is_dir() => bail!("{name} is a folder; name a file in it"),
            Ok(metadata) if !metadata.is_file() => {
                Some(Box::new(File::open(path).with_context(failure)?))
            }
            _ => None,
        };
        let mut damage = Damage::default();
        let parts = if stream.is_none() {
            parts::open_set(path, options, folders, &mut damage)?
        } else {
            Vec::new()
        };
        let scrapes = Scrapes::default();
        let read = |stream| Format::read(parts::unpacked(stream)?, &name, options, scrapes.clone());
        let (format, entries) = stream.map(read).transpose().with_context(failure)?.unzip();
        let cursor = Cursor { entries, ..Cursor::default() };
        Ok(Self { name, path: path.into(), parts, options, format, scrapes, cursor, damage })
    }

    pub fn is_stream(&self) -> bool {
        self.parts.is_empty()
    }

    /// The identities of the recording's files, oldest first.
    pub fn files(&self) -> Vec<FileId> {
        self.parts.iter().map(|part| part.id.clone()).collect()
    }

    fn next_entry(&mut self) -> Result<Option<Entry>> {
        let cursor = &mut self.cursor;
        while cursor.peeked.is_none() {
            let Some(entries) = &mut cursor.entries else {
                let Some(part) = self.parts.get(cursor.next_part) else { break };
                let left = &self.parts[cursor.next_part..];
                let total = || Progress::new(left.iter().map(Part::len).sum());
                cursor.next_part += 1;
                match part.read(cursor.progress.get_or_insert_with(total), &self.scrapes) {
                    Ok((format, entries)) => {
                        (self.format, cursor.entries) = (Some(format), Some(entries))
                    }
                    Err(error) => {
                        self.damage.note(format!("{} cannot be read: {error}", part.name))
                    }
                }
                continue;
            };
            let name = self.parts[..cursor.next_part].last().map_or(&self.name, |part| &part.name);
            match entries.next() {
                Some(Ok(entry)) => cursor.peeked = Some(entry),
                Some(Err(error)) => self.damage.note(format!("{name} cannot be read {error}")),
                None => cursor.entries = None,
            }
        }
        Ok(cursor.peeked.take())
    }

    /// Whether this is an HdrHistogram interval log, whose last interval alone would say little.
    pub(super) fn is_interval_log(&mut self) -> Result<bool> {
        if self.parts.last().is_some_and(|part| !part.can_seek()) {
            self.cursor.peeked = self.next_entry()?;
        }
        Ok(self.format == Some(Format::HdrLog))
    }

    /// Reads the next intact snapshot, skipping damaged entries.
    pub fn next_snapshot(&mut self) -> Result<Option<Snapshot>> {
        while let Some(entry) = self.next_entry()? {
            if let Some(snapshot) = entry.parse(&mut self.damage)? {
                return Ok(Some(snapshot));
            }
        }
        Ok(None)
    }

    pub fn nothing_found(&self) -> anyhow::Error {
        self.damage.nothing_in(&self.name)
    }

    /// Clears the progress bar, and then prints the warnings about damage.
    fn finish(&mut self) {
        self.cursor = Cursor::default();
        self.damage.take().into_iter().for_each(crate::output::warn);
    }

    pub(super) fn last(&mut self) -> Result<Snapshot> {
        let last = self.find_last()?.ok_or_else(|| self.nothing_found())?;
        self.finish();
        Ok(last)
    }

    fn find_last(&mut self) -> Result<Option<Snapshot>> {
        // `is_interval_log` may already have started to read a single part that cannot seek.
        if self.is_stream() || matches!(&self.parts[..], [only] if !only.can_seek()) {
            return self.last_of_the_rest();
        }
        // Try the newest part first. A part with no snapshot is dropped, so that reading the part
        // before it does not run on into it again.
        while let Some(part) = self.parts.last() {
            let mut damage = Damage::default();
            if let Some(last) = last_from_the_end(part, &mut damage)? {
                damage.take().into_iter().for_each(|fault| self.damage.note(fault));
                return Ok(Some(last));
            }
            self.cursor = Cursor { next_part: self.parts.len() - 1, ..Cursor::default() };
            if let Some(last) = self.last_of_the_rest()? {
                return Ok(Some(last));
            }
            self.parts.pop();
        }
        Ok(None)
    }

    fn last_of_the_rest(&mut self) -> Result<Option<Snapshot>> {
        let mut latest = Latest::default();
        while let Some(entry) = self.next_entry()? {
            // Parse an entry with no time at once, so that an error names the file's first fault.
            if entry.time().is_some() || entry.parse(&mut self.damage)?.is_some() {
                latest.push(entry, &mut self.damage)?;
            }
        }
        latest.take(&mut self.damage)
    }

    /// Reads the next entry whose time can be determined, and returns it with that time.
    fn next_timed(&mut self) -> Result<Option<(Entry, SystemTime)>> {
        while let Some(entry) = self.next_entry()? {
            let time = match entry.time() {
                Some(time) => Some(time),
                None => entry.parse(&mut self.damage)?.as_ref().map(Snapshot::taken_at),
            };
            if let Some(time) = time {
                return Ok(Some((entry, time)));
            }
        }
        Ok(None)
    }

    /// Returns the next entry and its time, without consuming the entry. Fails if there is none.
    fn peek(&mut self) -> Result<(&Entry, SystemTime)> {
        let (entry, time) = self.next_timed()?.ok_or_else(|| self.nothing_found())?;
        Ok((self.cursor.peeked.insert(entry), time))
    }

    fn resolve(&mut self, span: &Span) -> Result<[Option<SystemTime>; 2]> {
        let (entry, taken) = self.peek()?;
        // A recording of intervals starts where its first interval does. Any damage is noted later, when
        // the entry is read.
        let interval = entry.is_interval().then(|| entry.parse(&mut Damage::default()));
        let start = interval.transpose()?.flatten().and_then(|first| first.interval_start());
        let first = start.unwrap_or(taken);
        let last = match span.needs_the_end() && !self.is_stream() {
            true => Self::open(&self.path, self.options, &mut Folders::default())?
                .find_last()?
                .map_or(first, |last| last.taken_at()),
            // A stream's end is not known yet. Assuming 20 hours places a time of day between 2
            // hours before the stream's start and 22 hours after it.
            false => first + Duration::from_secs(20 * 3600),
        };
        span.resolve(first, last)
    }

    /// Returns the last snapshot that was taken at or before `end`. Later entries stay unread.
    fn skip_to(&mut self, end: SystemTime) -> Result<Option<Snapshot>> {
        let mut latest = Latest::default();
        while let Some((entry, time)) = self.next_timed()? {
            if time > end {
                self.cursor.peeked = Some(entry);
                break;
            }
            latest.push(entry, &mut self.damage)?;
        }
        latest.take(&mut self.damage)
    }

    /// Skips the snapshots that were taken less than `duration` after the first, and returns the time of
    /// the next snapshot.
    pub(super) fn skip(&mut self, duration: Duration) -> Result<SystemTime> {
        let (first, mut length) = (self.peek()?.1, Duration::ZERO);
        while let Some((entry, time)) = self.next_timed()? {
            length = time::between(first, time);
            if length >= duration {
                self.cursor.peeked = Some(entry);
                return Ok(time);
            }
        }
        bail!("{} ends {length:.1?} after its first snapshot", self.name)
    }

    /// Returns the last snapshot up to the end of `span`, which must have no start.
    pub(super) fn until(mut self, span: &Span) -> Result<Period> {
        let [_, Some(to)] = self.resolve(span)? else { return self.last().map(Period::from) };
        let first = self.peek()?.1;
        let last = self.skip_to(to)?.ok_or_else(|| self.starts_later(first, to))?;
        self.finish();
        Ok(last.into())
    }

    fn starts_later(&self, first: SystemTime, to: SystemTime) -> anyhow::Error {
        match first > to {
            true => anyhow!(
                "{} starts at {}, after --to, {}",
                self.name,
                time::full(first),
                time::full(to)
            ),
            false => self.nothing_found(),
        }
    }

    /// Returns the run's totals up to the end of `span`, which must have no start. A recording of
    /// deltas is added up.
    pub(super) fn run(mut self, span: &Span) -> Result<Period> {
        if self.peek()?.0.is_interval() { self.sum(span) } else { self.until(span) }
    }

    pub(super) fn sum(self, span: &Span) -> Result<Period> {
        let (mut sum, add) =
            (PairwiseSum::new(), |earlier: Period, later| Ok(earlier.followed_by(&later)));
        self.each_interval(span, |next| _ = sum.push(next, add))?;
        Ok(sum.total(add)?.expect("a span with no interval is an error"))
    }

    /// Visits every snapshot from the last one before `span` to the first one after it, and returns
    /// the span's resolved ends.
    pub(super) fn each_snapshot(
        mut self,
        span: &Span,
        mut visit: impl FnMut(Snapshot) -> Result<()>,
    ) -> Result<[Option<SystemTime>; 2]> {
        let [from, to] = self.resolve(span)?;
        let mut next = from.map(|from| self.skip_to(from)).transpose()?.flatten();
        if next.is_none() {
            next = Some(self.next_snapshot()?.ok_or_else(|| self.nothing_found())?);
        }
        while let Some(snapshot) = next {
            let is_last = to.is_some_and(|to| snapshot.taken_at() > to);
            visit(snapshot)?;
            next = if is_last { None } else { self.next_snapshot()? };
        }
        self.finish();
        Ok([from, to])
    }

    /// Visits the intervals that end within `span`. Fails if there are none.
    pub fn each_interval(mut self, span: &Span, mut visit: impl FnMut(Period)) -> Result<()> {
        let [from, to] = self.resolve(span)?;
        let first = self.peek()?.1;
        let mut intervals = Intervals::starting_at(from);
        let baseline = from.map(|from| self.skip_to(from)).transpose()?.flatten();
        baseline.iter().for_each(|baseline| _ = intervals.next(baseline));

        let (mut start, mut next) = (None, None);
        let (mut previous, mut set_back) = (None, None);
        while let Some((entry, time)) = self.next_timed()? {
            if to.is_some_and(|to| time > to) {
                next = Some(time);
                break;
            }
            if let Some(snapshot) = entry.parse(&mut self.damage)? {
                if previous.replace(time) > Some(time) {
                    set_back.get_or_insert(entry.place);
                }
                let interval = intervals.next(&snapshot);
                start.get_or_insert(interval.start);
                visit(interval);
            }
        }
        let (name, before) = (self.name.clone(), baseline.map(|last| time::full(last.taken_at())));
        match (start, before, next) {
            (Some(_), ..) => self.finish(),
            (None, Some(before), None) => bail!("{name} ends at {before}, before --from"),
            (None, Some(before), Some(next)) => {
                bail!(
                    "{name} has no snapshot in that span: one is from {before}, and the next from {}",
                    time::full(next)
                )
            }
            (None, None, _) => return Err(self.starts_later(first, to.unwrap_or(first))),
        }
        if from.is_some_and(|from| from < first) && start == Some(Some(first)) {
            warn(format_args!("{name} goes back only to {}", time::full(first)));
        }
        if let Some(place) = set_back {
            warn(format_args!("the clock goes back at {place}, so rates are not exact"));
        }
        Ok(())
    }
}

/// Searches backwards for the part's last intact snapshot. Returns `None` if the part has to be
/// read from its start instead.
fn last_from_the_end(part: &Part, damage: &mut Damage) -> Result<Option<Snapshot>> {
    let mut offset = if part.can_seek() { part.len() } else { 0 };
    for steps in 1..=MAX_STEPS_BACK {
        if offset == 0 {
            break;
        }
        offset = part.start_before(offset)?;
        let place = match steps {
            1 => format!("the last line of {}", part.name),
            _ => format!("line {steps} from the end of {}", part.name),
        };
        if let Some(last) =
            part.entry_at(offset, place)?.map(|entry| entry.parse(damage)).transpose()?.flatten()
        {
            return Ok(Some(last));
        }
    }
    Ok(None)
}
