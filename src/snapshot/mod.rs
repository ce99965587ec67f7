//! What a collection saw: readings, search, intervals and serialization.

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
pub(crate) use origin::{Notices, Origin};
pub use reading::{Concurrency, Measurements, Rates, Reading, Statistic};
pub use search::Search;
pub(crate) use tasks::Ages;
pub use tasks::RunningTasks;

use self::stalls::{Stall, Stalls};
use crate::{
    clock::from_unix_nanos,
    id::{Id, Metadata},
};

/// Every series of a registry as one collection read it. It never changes.
///
/// Each series is consistent in itself, but they are read one after another, not at one instant.
/// Printing a snapshot gives a table, and serde stores all of it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    /// Nanoseconds since 1970, as all times here are.
    pub(crate) taken: u64,
    pub(crate) interval_start: Option<u64>,
    pub(crate) entries: Arc<Entries>,
    pub(crate) readings: Vec<Reading>,
    pub(crate) exemplars: BTreeMap<Id, Arc<[Exemplar]>>,
    pub(crate) stalls: Arc<Stalls>,
    pub(crate) hidden: Hidden,
    pub(crate) origin: Origin,
}

/// Series that have expired or been removed, sorted by id. Only intervals use them, so that such a
/// series' last samples are counted, and its earlier ones are not counted again if it comes back.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hidden(pub(crate) Vec<Row>);

impl PartialEq for Hidden {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

pub(crate) type Row = (Entry, Reading);

impl Snapshot {
    /// When it was collected.
    pub fn taken_at(&self) -> SystemTime {
        from_unix_nanos(self.taken)
    }

    /// When the interval began, if this came from [`since`](Self::since).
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

    /// The series of each name in turn.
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
    /// [keeps](crate::LoopWatchBuilder::keep_stalls) the worst and the latest, even after their watch is gone.
    /// An interval has those of them that ended within it.
    pub fn stalls(&self) -> &[Stall] {
        self.stalls.ended()
    }

    /// How many more stalls there were than [`stalls`](Self::stalls) has. Of the ended watches that have no stall
    /// left, the 256 that had the most are counted.
    pub fn stalls_not_kept(&self) -> u64 {
        self.stalls.not_kept()
    }

    /// The stalls that were still going on when it was collected, longest first. Each joins the
    /// [`stalls`](Self::stalls) of a later snapshot once its loop has ticked again.
    pub fn stuck(&self) -> &[Stall] {
        self.stalls.stuck()
    }

    /// A snapshot of the chosen series alone. Stalls are chosen by [their id](Stall::id).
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

    /// A snapshot with this one's times, exemplars and stalls, and other rows, which must be sorted.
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

/// `partition_point`, in a time that depends on the answer and not on the length.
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
    /// Its name and tags.
    pub fn id(self) -> &'a Id {
        &self.entry.id
    }

    /// Its kind, description and unit.
    pub fn metadata(self) -> &'a Metadata {
        &self.entry.metadata
    }

    /// Its value.
    pub fn reading(self) -> &'a Reading {
        self.reading
    }

    /// When it was registered.
    pub fn created_at(self) -> SystemTime {
        from_unix_nanos(self.entry.created.min(self.snapshot.taken))
    }

    /// As the clock had it then, which may be ahead of the snapshot's time.
    #[cfg(feature = "otlp")]
    pub(crate) fn created_nanos(self) -> u64 {
        self.entry.created
    }

    /// A timer's or a summary's [`slowest`](Distribution::slowest). Other kinds have none.
    pub fn slowest(self) -> &'a [Outlier] {
        match self.reading {
            Reading::Timer(samples) => samples.slowest(),
            Reading::Summary(samples) => samples.slowest(),
            _ => &[],
        }
    }

    /// Its latest traced samples: one for a counter, and up to one for each bucket otherwise.
    pub fn exemplars(self) -> &'a [Exemplar] {
        self.snapshot.exemplars.get(self.id()).map_or(&[], |exemplars| exemplars)
    }
}

impl std::fmt::Debug for Series<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Series").field("id", self.id()).field("reading", self.reading).finish()
    }
}

/// Iterates over series in order, copying nothing.
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    snapshot: &'a Snapshot,
    positions: Range<usize>,
    /// The entries of the next positions, as far as they have been looked up.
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
