//! Snapshots, which hold the value of every series at one collection.
//!
//! Start with `Snapshot`, which `Registry::collect` returns. Use `Snapshot::find` to look up a
//! series, `Snapshot::iter` to visit every series, and `Snapshot::since` to get the interval
//! between two snapshots. Each series has a `Reading`, whose variant depends on the kind of meter.

mod amount;
mod combine;
mod entries;
mod exemplar;
mod origin;
mod reading;
mod search;
pub(crate) mod stalls;
pub(crate) mod stored;
mod table;
mod tasks;
mod text;

use std::{collections::BTreeMap, ops::Range, sync::Arc, time::SystemTime};

pub use crate::distribution::{Distribution, Measure, Outlier};
pub use amount::format_amount;
pub(crate) use amount::shifted;
pub(crate) use entries::{Chunk, Derived, Entries, Entry};
pub use exemplar::Exemplar;
pub(crate) use origin::{ErrorSink, Origin};
pub use reading::{Concurrency, Measurements, Rates, Reading, Statistic};
pub use search::Search;
pub(crate) use tasks::Ages;
pub use tasks::RunningTasks;

use self::stalls::{Stall, Stalls};
use crate::{
    clock::from_unix_nanos,
    id::{Id, Metadata},
};

/// Every series of a registry, as one collection read it. A snapshot never changes.
///
/// Each series is consistent in itself, but the series are read one after another, not at one
/// instant. `Display` prints a snapshot as a table, and serde serializes all of it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    /// When the snapshot was collected. Like all timestamps here, it is in nanoseconds since 1970.
    pub(crate) taken: u64,
    pub(crate) interval_start: Option<u64>,
    pub(crate) entries: Arc<Entries>,
    pub(crate) readings: Vec<Reading>,
    pub(crate) exemplars: BTreeMap<Id, Arc<[Exemplar]>>,
    pub(crate) stalls: Arc<Stalls>,
    pub(crate) hidden: Hidden,
    pub(crate) origin: Origin,
}

/// Series that have expired or been removed, sorted by id. Only intervals use them: to count the
/// last samples of such a series, and to avoid counting its earlier samples again if it comes back.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hidden(pub(crate) Vec<Row>);

impl PartialEq for Hidden {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

pub(crate) type Row = (Entry, Reading);

impl Snapshot {
    /// When the snapshot was collected.
    pub fn taken_at(&self) -> SystemTime {
        from_unix_nanos(self.taken)
    }

    /// When the interval began, if this snapshot is an interval from [`since`](Self::since).
    pub fn interval_start(&self) -> Option<SystemTime> {
        self.interval_start.map(from_unix_nanos)
    }

    /// The number of series.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no series.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every series, ordered by name and then by tags.
    pub fn iter(&self) -> Iter<'_> {
        self.between(0..self.len())
    }

    /// Each name, with an iterator over the series that have that name.
    pub fn by_name(&self) -> impl Iterator<Item = (&str, Iter<'_>)> {
        let mut rest = self.iter();
        self.entries.by_name().map(move |chunks| {
            (chunks[0].name(), rest.take_run(chunks.iter().map(|chunk| chunk.entries.len()).sum()))
        })
    }

    /// Starts a search for the series with this name.
    pub fn find(&self, name: &str) -> Search<'_> {
        Search::new(self, name)
    }

    /// The stalls of [watched loops](crate::LoopWatch), oldest first. A registry
    /// [keeps](crate::LoopWatchBuilder::keep_stalls) the longest and the latest stalls, even after
    /// their watch is dropped. An interval has the kept stalls that ended within it.
    pub fn stalls(&self) -> &[Stall] {
        self.stalls.ended()
    }

    /// The number of stalls that happened but are not in [`stalls`](Self::stalls). Among the ended
    /// watches that have no kept stall left, only the 256 that had the most stalls are counted.
    pub fn stalls_not_kept(&self) -> u64 {
        self.stalls.not_kept()
    }

    /// The stalls that were still in progress at the collection, longest first. Once its loop has
    /// ticked again, such a stall appears in the [`stalls`](Self::stalls) of a later snapshot.
    pub fn stuck(&self) -> &[Stall] {
        self.stalls.stuck()
    }

    /// Returns a snapshot with only the series for which `chosen` returns `true`. Stalls are
    /// selected by [their id](Stall::id).
    pub fn select(&self, mut chosen: impl FnMut(&Id) -> bool) -> Self {
        let mut selected = self.select_rows(|id, _| chosen(id));
        selected.hidden.0 = self.hidden.0.iter().filter(|row| chosen(&row.0.id)).cloned().collect();
        selected.stalls = self.stalls.select(chosen).into();
        selected
    }

    pub(crate) fn select_rows(&self, mut chosen: impl FnMut(&Id, &Reading) -> bool) -> Self {
        let rows = self.rows().filter(|row| chosen(&row.0.id, row.1));
        self.with_rows(rows.map(|(entry, reading)| (entry.clone(), reading.clone())))
    }

    fn cloned_rows(&self) -> impl Iterator<Item = Row> {
        self.entries.iter().cloned().zip(self.readings.iter().cloned())
    }

    fn named(&self, name: &str) -> Iter<'_> {
        let start = self.entries.partition_point(|entry| entry.id.name() < name);
        self.between(start..self.entries.partition_point(|entry| entry.id.name() <= name))
    }

    pub(crate) fn between(&self, positions: Range<usize>) -> Iter<'_> {
        Iter { snapshot: self, positions, run: &[] }
    }

    fn rows(&self) -> impl Iterator<Item = (&Entry, &Reading)> {
        self.entries.iter().zip(&self.readings)
    }

    /// A snapshot with the times, exemplars and stalls of `self`, but with `rows` as its series.
    /// The rows must be sorted by id.
    fn with_rows(&self, rows: impl IntoIterator<Item = Row>) -> Self {
        let (entries, readings): (Vec<Entry>, Vec<Reading>) = rows.into_iter().unzip();
        let mut exemplars = self.exemplars.clone();
        exemplars.retain(|id, _| entries.binary_search_by(|entry| entry.id.cmp(id)).is_ok());
        let (taken, interval_start) = (self.taken, self.interval_start);
        let (entries, hidden, origin) =
            (Entries::new(entries), Hidden::default(), self.origin.clone());
        let stalls = self.stalls.clone();
        Self { taken, interval_start, entries, readings, exemplars, stalls, hidden, origin }
    }
}

/// Like `partition_point`, but uses exponential search, so that its cost depends on the result and
/// not on the length of `items`.
pub(crate) fn count_leading<T>(items: &[T], leads: impl Fn(&T) -> bool) -> usize {
    let mut reach = 1;
    while items.get(reach).is_some_and(&leads) {
        reach *= 2;
    }
    items[..reach.min(items.len())].partition_point(leads)
}

/// One series of a snapshot.
#[derive(Clone, Copy)]
pub struct Series<'a> {
    snapshot: &'a Snapshot,
    entry: &'a Entry,
    reading: &'a Reading,
}

impl<'a> Series<'a> {
    /// The series' name and tags.
    pub fn id(self) -> &'a Id {
        &self.entry.id
    }

    /// The series' kind, description and unit.
    pub fn metadata(self) -> &'a Metadata {
        &self.entry.metadata
    }

    /// The series' value.
    pub fn reading(self) -> &'a Reading {
        self.reading
    }

    /// When the series was registered.
    pub fn created_at(self) -> SystemTime {
        from_unix_nanos(self.entry.created.min(self.snapshot.taken))
    }

    /// The creation time as the clock read it, which may be later than the snapshot's time.
    #[cfg(feature = "otlp")]
    pub(crate) fn created_nanos(self) -> u64 {
        self.entry.created
    }

    /// The [`slowest`](Distribution::slowest) samples of a timer or a summary. This is empty for
    /// other kinds.
    pub fn slowest(self) -> &'a [Outlier] {
        match self.reading {
            Reading::Timer(samples) => samples.slowest(),
            Reading::Summary(samples) => samples.slowest(),
            _ => &[],
        }
    }

    /// The latest samples that were recorded with a trace id: at most one for a counter, and at
    /// most one for each bucket of a timer or a summary.
    pub fn exemplars(self) -> &'a [Exemplar] {
        self.snapshot.exemplars.get(self.id()).map_or(&[], |exemplars| exemplars)
    }
}

impl std::fmt::Debug for Series<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Series").field("id", self.id()).field("reading", self.reading).finish()
    }
}

/// An iterator over a snapshot's series, ordered by name and then by tags. It copies nothing.
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    snapshot: &'a Snapshot,
    positions: Range<usize>,
    /// The remaining entries of the current chunk. It is empty until the next chunk is looked up.
    run: &'a [Entry],
}

impl<'a> Iterator for Iter<'a> {
    type Item = Series<'a>;

    #[inline]
    fn next(&mut self) -> Option<Series<'a>> {
        let (snapshot, at) = (self.snapshot, self.positions.next()?);
        if self.run.is_empty() {
            self.run = snapshot.entries.run_from(at);
        }
        Some(Series {
            snapshot,
            entry: self.run.split_off_first()?,
            reading: &snapshot.readings[at],
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<'a> Iter<'a> {
    pub(crate) fn readings(&self) -> &'a [Reading] {
        &self.snapshot.readings[self.positions.clone()]
    }

    /// Splits off the next `count` series.
    fn take_run(&mut self, count: usize) -> Self {
        let start = self.positions.start;
        *self = self.snapshot.between(start + count..self.positions.end);
        self.snapshot.between(start..start + count)
    }
}

impl ExactSizeIterator for Iter<'_> {}

impl<'a> IntoIterator for &'a Snapshot {
    type Item = Series<'a>;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}
