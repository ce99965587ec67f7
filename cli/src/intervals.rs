//! Turns consecutive snapshots into the intervals between them, allowing for processes that restart
//! and series that expire.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    mem,
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::Result;
use itertools::{EitherOrBoth, Itertools};
use serde_json::json;
use shardmeter::{Id, Snapshot, snapshot::Series};

use crate::{figure, time};

/// A series that is registered during a collection can be missing from that snapshot. A series that
/// was created within this time before a snapshot therefore still counts as new in the next.
const MAX_COLLECTION_TIME: Duration = Duration::from_secs(1);
/// How many vanished series are remembered. The limit grows to the number of live series, if that
/// is larger.
const MAX_ABSENT: usize = 10_000;

/// A snapshot, and the stretch of time that its totals cover.
#[derive(Clone, Debug)]
pub struct Period {
    pub snapshot: Snapshot,
    /// `None` if each total counts from the creation of its series.
    pub start: Option<SystemTime>,
    /// The time covered. It exceeds the time from start to end if the clock was set back in
    /// between.
    pub length: Duration,
}

impl From<Snapshot> for Period {
    fn from(snapshot: Snapshot) -> Self {
        Self::new(snapshot.interval_start(), snapshot)
    }
}

impl Period {
    fn new(start: Option<SystemTime>, snapshot: Snapshot) -> Self {
        let end = snapshot.taken_at();
        let length = time::between(start.or_else(|| birth(&snapshot)).unwrap_or(end), end);
        Self { snapshot, start, length }
    }

    pub fn end(&self) -> SystemTime {
        self.snapshot.taken_at()
    }

    pub fn followed_by(&self, next: &Self) -> Self {
        let gap = time::between(self.end(), next.start.unwrap_or(self.end()));
        Self {
            snapshot: self.snapshot.followed_by(&next.snapshot),
            start: self.start,
            length: self.length + gap + next.length,
        }
    }

    /// Adds this period to a period of another process.
    pub fn merge(&self, other: &Self) -> Result<Self> {
        let both = Self::new(self.start.min(other.start), self.snapshot.merge(&other.snapshot)?);
        Ok(Self { length: both.length.max(self.length).max(other.length), ..both })
    }

    /// The snapshot to write out, with its interval start corrected. A difference that was taken
    /// with no earlier snapshot would otherwise claim to start in 1970.
    pub fn stored(&self) -> Result<Snapshot> {
        if self.start.is_none() {
            return Ok(self.snapshot.clone());
        }
        let start = time::between(SystemTime::UNIX_EPOCH + self.length, self.end()).as_nanos();
        // Deserializing is the only way to make a snapshot with a chosen time.
        let opening: Snapshot = serde_json::from_value(json!({
            "version": Snapshot::FORMAT_VERSION,
            "taken_unix_nanos": start,
            "interval_start_unix_nanos": start,
            "series": [],
        }))?;
        Ok(opening.followed_by(&self.snapshot))
    }

    pub fn title(&self) -> String {
        let length = figure::amount(Some(self.length.as_secs_f64()), Some("seconds"));
        match self.start {
            Some(start) => {
                format!("{} to {} ({length})", time::full(start), time::full(self.end()))
            }
            // A scrape need not say when its process started.
            None if self.length.is_zero() => format!("{}, since the start", time::full(self.end())),
            None => format!("{}, since the start ({length})", time::full(self.end())),
        }
    }
}

fn birth(snapshot: &Snapshot) -> Option<SystemTime> {
    snapshot.iter().map(Series::created_at).min()
}

pub fn side_by_side<'a>(
    left: &'a Snapshot,
    right: &'a Snapshot,
) -> impl Iterator<Item = EitherOrBoth<Series<'a>>> {
    left.iter().merge_join_by(right, |left, right| left.id().cmp(right.id()))
}

/// Adds up a sequence in order, always combining two partial sums of equally many items.
///
/// Adding each item to one running sum would copy that sum every time. That takes quadratic time
/// when the sum keeps growing, as it does with short-lived series or many hosts.
pub struct PairwiseSum<T>(Vec<(T, usize)>);

impl<T> PairwiseSum<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn push(&mut self, item: T, add: impl Fn(T, T) -> Result<T>) -> Result<()> {
        let (mut sum, mut count) = (item, 1);
        while let Some((earlier, _)) = self.0.pop_if(|earlier| earlier.1 == count) {
            (sum, count) = (add(earlier, sum)?, 2 * count);
        }
        self.0.push((sum, count));
        Ok(())
    }

    pub fn total(self, add: impl Fn(T, T) -> Result<T>) -> Result<Option<T>> {
        let mut parts = self.0.into_iter().rev().map(|part| part.0);
        parts
            .next()
            .map(|last| parts.try_fold(last, |later, earlier| add(earlier, later)))
            .transpose()
    }
}

/// The last totals of series that have vanished from the snapshots. A series that merely expired
/// comes back with its old total, which must not count as an increase.
#[derive(Debug, Default)]
struct VanishedSeries {
    /// Series that vanished at the same time share one snapshot.
    by_id: HashMap<Id, Arc<Snapshot>>,
    oldest_first: VecDeque<Arc<Snapshot>>,
    len: usize,
}

impl VanishedSeries {
    fn add(&mut self, gone: Snapshot, room: usize) {
        let gone = Arc::new(gone);
        self.by_id.extend(gone.iter().map(|series| (series.id().clone(), gone.clone())));
        self.len += gone.len();
        self.oldest_first.push_back(gone);
        while self.len > room
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.len -= oldest.len();
            for series in oldest.iter() {
                if self.by_id.get(series.id()).is_some_and(|kept| Arc::ptr_eq(kept, &oldest)) {
                    self.by_id.remove(series.id());
                }
            }
        }
    }

    /// Adds to `last` the remembered totals of the series that have reappeared in `now`.
    fn restore(&mut self, last: Snapshot, now: &Snapshot) -> Snapshot {
        if self.by_id.is_empty() {
            return last;
        }
        let new = side_by_side(&last, now).filter_map(|pair| pair.just_right());
        let back =
            new.filter_map(|series| Some((self.by_id.remove(series.id())?, series.id().clone())));
        let batches = back.into_group_map_by(|(batch, _)| Arc::as_ptr(batch));
        let mut sum = PairwiseSum::new();
        let add = |one: Snapshot, other: Snapshot| Ok(one.merge(&other).unwrap_or(one));
        let chosen = batches.into_values().map(|batch| {
            let ids: HashSet<&Id> = batch.iter().map(|pair| &pair.1).collect();
            batch[0].0.select(|id| ids.contains(id))
        });
        let restored = [last].into_iter().chain(chosen).try_for_each(|part| sum.push(part, add));
        restored.and_then(|()| sum.total(add)).ok().flatten().unwrap_or_default()
    }
}

/// Turns each snapshot into the interval that it ends.
#[derive(Debug, Default)]
pub struct Intervals {
    last: Snapshot,
    absent: VanishedSeries,
    start: Option<SystemTime>,
    /// Whether the process restarted between the last two snapshots.
    pub has_restarted: bool,
}

impl Intervals {
    /// Starts the first interval at `start`. Without a snapshot from that time to subtract, the
    /// interval leaves out the totals of series that were created earlier.
    pub fn starting_at(start: Option<SystemTime>) -> Self {
        Self { start, ..Self::default() }
    }

    pub fn next(&mut self, now: &Snapshot) -> Period {
        let start = self.start.replace(now.taken_at());
        if now.interval_start().is_some() {
            return now.clone().into();
        }
        let known = self.absent.restore(mem::replace(&mut self.last, now.clone()), now);
        let (mut survivors, mut gone, mut without_baseline) = (0, HashSet::new(), HashSet::new());
        for pair in side_by_side(&known, now) {
            match pair {
                EitherOrBoth::Both(before, series)
                    if before.created_at() == series.created_at() =>
                {
                    survivors += 1
                }
                EitherOrBoth::Left(before) => _ = gone.insert(before.id()),
                EitherOrBoth::Both(_, series) | EitherOrBoth::Right(series) => {
                    let is_older = start
                        .is_some_and(|start| series.created_at() + MAX_COLLECTION_TIME < start);
                    if is_older && figure::is_total(series.metadata().kind()) {
                        without_baseline.insert(series.id());
                    }
                }
            }
        }
        // Creation times cannot be compared once the clock has been set back, as can happen at
        // boot.
        let is_set_back = !known.is_empty() && start > Some(now.taken_at());
        let start = match survivors {
            0 if is_set_back => {
                without_baseline.clear();
                birth(now).or(start)
            }
            0 if !without_baseline.is_empty() => Some(now.taken_at()),
            0 => start.map(|start| birth(now).map_or(start, |birth| birth.max(start))),
            _ => start,
        };
        let mut snapshot = now.since(&known);
        if !without_baseline.is_empty() {
            snapshot = snapshot.select(|id| !without_baseline.contains(id));
        }
        let is_all_new = is_set_back || birth(now) > Some(known.taken_at());
        self.has_restarted = survivors == 0 && !known.is_empty() && is_all_new;
        if !gone.is_empty() {
            self.absent.add(known.select(|id| gone.contains(id)), MAX_ABSENT.max(now.len()));
        }
        Period::new(start, snapshot)
    }
}
