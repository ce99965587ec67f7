//! Subtracts snapshots to make intervals, and adds them across processes, tags and time.
//!
//! A reading is a *total*, which accumulates and can be subtracted, or a *level*, which cannot.

use std::{cmp::Ordering, collections::BTreeMap, iter, sync::Arc};

use super::{Concurrency, Entry, Hidden, Rates, Reading, Row, Snapshot, stalls::Stalls};
use crate::{
    clock::saturating_nanos,
    distribution::{Arithmetic, Distribution, Measure},
    error::Error,
    id::Id,
};

/// The most stalls that are kept for an exporter, however long its deliveries fail.
const MAX_BACKLOG_STALLS: usize = 1024;

impl Snapshot {
    /// What happened between `earlier` and this snapshot.
    ///
    /// Counters and distributions hold only the interval's samples. Gauges of every kind hold their
    /// latest value. A series that is new, or that was removed and registered again, contributes
    /// its whole value.
    ///
    /// If the system clock was set back during the interval, the interval's start is computed from
    /// the time that really passed. Deserialized snapshots do not know that time, so the interval
    /// then lasts one nanosecond.
    pub fn since(&self, earlier: &Self) -> Self {
        let since = |now: &Reading, before: &Reading| now.since(before, earlier.taken);
        let readings = if Arc::ptr_eq(&self.entries, &earlier.entries) {
            self.readings
                .iter()
                .zip(&earlier.readings)
                .map(|(now, before)| since(now, before))
                .collect()
        } else {
            let each =
                join(self.rows(), earlier.rows(), |row| row.0).filter_map(|(now, before)| {
                    let (entry, reading) = now?;
                    let before = before.filter(|before| before.0.created == entry.created);
                    let before =
                        before.map(|before| before.1).or_else(|| earlier.hidden.reading(entry));
                    Some(
                        before
                            .map_or_else(|| reading.since_start(), |before| since(reading, before)),
                    )
                });
            each.collect()
        };
        // The interval shares this snapshot's entries, and so also the data that encoders have
        // cached for them.
        let (entries, exemplars, origin) =
            (self.entries.clone(), self.exemplars.clone(), self.origin.clone());
        let (stalls, hidden) = (self.stalls.since(&earlier.stalls).into(), Hidden::default());
        let mut interval = Self { entries, readings, exemplars, stalls, hidden, origin, ..*self };
        let last_samples = self.hidden_since(earlier).map(|(row, news)| (row.0.clone(), news));
        interval = interval.with_earlier_rows(last_samples);
        interval.interval_start = Some(self.start_after(earlier));
        interval.exemplars.retain(|id, exemplars| {
            let before = earlier.exemplars.get(id).map_or(&[][..], |before| before);
            *exemplars = exemplars.iter().filter(|one| !before.contains(one)).copied().collect();
            !exemplars.is_empty()
        });
        interval
    }

    /// The start of the interval since `earlier`. Small adjustments of the system clock are
    /// ignored, so that consecutive intervals meet exactly.
    fn start_after(&self, earlier: &Self) -> u64 {
        let steady = self.origin.since(&earlier.origin).map_or(0, saturating_nanos);
        match self.taken.checked_sub(earlier.taken) {
            Some(by_time_of_day) if by_time_of_day >= steady.div_ceil(2) => earlier.taken,
            _ => self.taken.saturating_sub(steady.max(1)),
        }
    }

    /// Adds up the snapshots of two processes, series by series.
    ///
    /// Quantiles are as accurate as if one process had recorded everything. Gauges are added too,
    /// so to keep a gauge's values apart, give each process a tag of its own. Peak gauges keep the
    /// higher value.
    ///
    /// If two distributions have different settings, the result has the lower precision, and only
    /// the range and bounds that both have. If either keeps buckets only, so does the result. If
    /// they then have no bound in common, the result keeps totals only.
    ///
    /// # Errors
    /// Fails if a name has different kinds or different units in the two snapshots.
    pub fn merge(&self, other: &Self) -> Result<Self, Error> {
        for (name, mut series) in self.by_name() {
            if let Some((ours, theirs)) = series.next().zip(other.named(name).next())
                && let (ours, theirs) = (ours.metadata(), theirs.metadata())
                && let Some(objection) = ours.objection(theirs.kind(), theirs.unit())
            {
                return Err(Error::conflict(name, objection));
            }
        }
        let mut previous: Option<Entry> = None;
        let rows = join(self.rows(), other.rows(), |row| row.0).filter_map(|pair| {
            let (mut entry, reading) = match pair {
                (Some(ours), Some(theirs)) => {
                    let created = ours.0.created.min(theirs.0.created);
                    (Entry { created, ..ours.0.clone() }, ours.1.plus(theirs.1))
                }
                (ours, theirs) => ours.or(theirs).map(|row| (row.0.clone(), row.1.clone()))?,
            };
            if let Some(previous) = previous.take().filter(|last| last.id.name() == entry.id.name())
            {
                entry.metadata = previous.metadata;
            }
            previous = Some(entry.clone());
            Some((entry, reading))
        });
        let mut merged = other.with_rows(rows);
        merged.exemplars.extend(self.exemplars.clone());
        merged.stalls = self.stalls.merge(&other.stalls).into();
        merged.taken = self.taken.max(other.taken);
        merged.interval_start =
            self.interval_start.zip(other.interval_start).map(|(a, b)| a.min(b));
        Ok(merged)
    }

    /// Joins this interval and the `next` into one interval. Totals add up, and gauges take their
    /// later value.
    ///
    /// Joining consecutive intervals from [`since`](Self::since) keeps samples that a single
    /// difference over the whole time would miss: the samples from before a restart, and the
    /// samples of removed series.
    #[must_use]
    pub fn followed_by(&self, next: &Self) -> Self {
        let both = next.clone().with_earlier_rows(self.cloned_rows());
        let stalls = next.stalls.after(&self.stalls).into();
        Self { interval_start: self.interval_start, stalls, ..both }
    }

    /// Removes the tags for whose keys `chosen` returns `true`. Series that then have the same id
    /// are added up, as in [`merge`](Self::merge).
    ///
    /// ```
    /// let registry = shardmeter::Registry::new();
    /// registry.counter("orders", &[("core", "0"), ("side", "buy")]).add(2);
    /// registry.counter("orders", &[("core", "1"), ("side", "buy")]).add(3);
    /// assert_eq!(registry.collect().without_tags(|key| key == "core").find("orders").counter()?, 5);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    #[must_use]
    pub fn without_tags(&self, mut chosen: impl FnMut(&str) -> bool) -> Self {
        let mut rows: Vec<Row> = self.cloned_rows().collect();
        for (entry, _) in &mut rows {
            if entry.id.tags().any(|tag| chosen(tag.0)) {
                let kept: Vec<_> = entry.id.tags().filter(|tag| !chosen(tag.0)).collect();
                entry.id = Id::new(entry.id.name(), &kept);
            }
        }
        rows.sort_by(|left, right| left.0.id.cmp(&right.0.id));
        rows.dedup_by(|later, kept| {
            let is_same = later.0.id == kept.0.id;
            if is_same {
                kept.0.created = kept.0.created.min(later.0.created);
                kept.1 = kept.1.plus(&later.1);
            }
            is_same
        });
        self.with_rows(rows)
    }

    /// This interval, extended by `backlog`, an earlier interval that was not delivered.
    pub(crate) fn with_backlog(self, backlog: Option<Self>) -> Self {
        let has_news = |backlog: &Self| !backlog.is_empty() || !backlog.stalls.ended().is_empty();
        let Some(backlog) = backlog.filter(has_news) else { return self };
        let mut longer = self.with_earlier_rows(backlog.cloned_rows());
        let owed = Stalls::clone(&backlog.stalls).trimmed(MAX_BACKLOG_STALLS / 2);
        longer.stalls = longer.stalls.after(&owed).into();
        let length = backlog.interval_start.map_or(0, |start| backlog.taken.saturating_sub(start));
        longer.interval_start = longer.interval_start.map(|start| start.saturating_sub(length));
        longer
    }

    /// This snapshot, plus the final totals of series that it no longer has: the series that
    /// disappeared since `earlier`, and the series in `backlog`.
    pub(crate) fn with_last_totals(
        self: &Arc<Self>,
        earlier: &Self,
        backlog: Option<Self>,
    ) -> Arc<Self> {
        let owed = backlog.iter().flat_map(Self::cloned_rows);
        let gone = owed.chain(self.hidden_since(earlier).map(|(row, _)| row.clone()));
        let gone: BTreeMap<Id, Row> = gone
            .filter(|row| !self.contains(&row.0.id))
            .map(|row| (row.0.id.clone(), row))
            .collect();
        match gone.is_empty() {
            true => self.clone(),
            false => Arc::new(Self::clone(self).with_earlier_rows(gone.into_values())),
        }
    }

    /// The hidden series that have had samples since `earlier`, with those samples.
    fn hidden_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = (&'a Row, Reading)> {
        let rows = self.hidden.0.iter().map(|row @ (entry, reading)| {
            let shown = earlier
                .position(&entry.id)
                .filter(|&at| earlier.entries[at].created == entry.created);
            let before =
                shown.map(|at| &earlier.readings[at]).or_else(|| earlier.hidden.reading(entry));
            (
                row,
                before.map_or_else(
                    || reading.since_start(),
                    |before| reading.since(before, earlier.taken),
                ),
            )
        });
        rows.filter(|(_, news)| news.has_samples())
    }

    /// Whether the snapshot has a series with exactly this name and these tags.
    pub fn contains(&self, id: &Id) -> bool {
        self.position(id).is_some()
    }

    fn position(&self, id: &Id) -> Option<usize> {
        self.entries.search(id).ok()
    }

    /// Adds the totals of `earlier` rows, which are sorted. If a row's name now belongs to another
    /// kind of meter, the row is dropped and an error is reported.
    fn with_earlier_rows(self, earlier: impl Iterator<Item = Row>) -> Self {
        let mut rows: Vec<Row> = earlier.collect();
        if rows.is_empty() {
            return self;
        }
        rows.retain(|row| {
            let now = self.named(row.0.id.name()).next();
            let has_place = now.is_none_or(|now| now.reading().kind() == row.1.kind());
            if !has_place {
                let reason = "changed its kind before the last counts of the old one were exported";
                self.origin.report_once(&Error::conflict(row.0.id.name(), reason));
            }
            has_place
        });
        rows.extend(self.cloned_rows());
        rows.sort_by(|left, right| left.0.id.cmp(&right.0.id));
        rows.dedup_by(|later, kept| {
            let same_name = later.0.id.name() == kept.0.id.name();
            if same_name && later.0.id == kept.0.id {
                kept.1 = later.1.after(&kept.1);
                kept.0.metadata = later.0.metadata.clone();
                return true;
            }
            same_name && later.1.kind() != kept.1.kind()
        });
        self.with_rows(rows)
    }
}

impl Hidden {
    fn reading(&self, entry: &Entry) -> Option<&Reading> {
        let key = |entry: &'_ Entry| (entry.id.clone(), entry.created);
        let found = self.0.binary_search_by_key(&key(entry), |row| key(&row.0));
        found.ok().map(|at| &self.0[at].1)
    }

    pub(crate) fn extend(&mut self, rows: impl IntoIterator<Item = Row>) {
        self.0.extend(rows);
        self.0.sort_by(|(left, _), (right, _)| {
            (&left.id, left.created).cmp(&(&right.id, right.created))
        });
    }
}

/// Pairs up the items of two sequences that are sorted by id.
fn join<'a, T: 'a>(
    left: impl Iterator<Item = T>,
    right: impl Iterator<Item = T>,
    entry: impl Fn(&T) -> &'a Entry,
) -> impl Iterator<Item = (Option<T>, Option<T>)> {
    let (mut left, mut right) = (left.peekable(), right.peekable());
    iter::from_fn(move || {
        let order = match (left.peek(), right.peek()) {
            (Some(left), Some(right)) => entry(left).id.cmp(&entry(right).id),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (None, None) => return None,
        };
        Some((left.next_if(|_| order.is_le()), right.next_if(|_| order.is_ge())))
    })
}

impl Reading {
    /// Whether the reading is a total and is not zero. The count alone does not settle this,
    /// because a sample can be counted in one interval and appear in the next interval's total or
    /// slowest samples.
    pub(crate) fn has_samples(&self) -> bool {
        fn any<V: Measure>(samples: &Distribution<V>) -> bool {
            samples.count() > 0 || samples.total() != V::ZERO || !samples.slowest().is_empty()
        }
        match self {
            Self::Counter(count) => *count > 0,
            Self::FloatCounter(total) => *total > 0.0,
            Self::RateMeter(rates) => rates.count() > 0,
            Self::Timer(samples) => any(samples),
            Self::Summary(samples) => any(samples),
            _ => false,
        }
    }

    fn since_start(&self) -> Self {
        match self {
            Self::Timer(samples) => Self::Timer(samples.since_start()),
            Self::Summary(samples) => Self::Summary(samples.since_start()),
            _ => self.clone(),
        }
    }

    fn since(&self, earlier: &Self, taken: u64) -> Self {
        match (self, earlier) {
            (Self::Counter(now), Self::Counter(before)) => {
                Self::Counter(now.saturating_sub(*before))
            }
            (Self::FloatCounter(now), Self::FloatCounter(before)) => {
                Self::FloatCounter(now.minus(*before))
            }
            (Self::RateMeter(now), Self::RateMeter(before)) => {
                Self::RateMeter(Rates::new(now.count().saturating_sub(before.count()), now.all()))
            }
            (Self::Timer(now), Self::Timer(before)) => Self::Timer(now.since(before, taken)),
            (Self::Summary(now), Self::Summary(before)) => Self::Summary(now.since(before, taken)),
            _ => self.clone(),
        }
    }

    /// Joins this interval's reading with that of the interval before. Totals add up, and levels
    /// take the later value.
    fn after(&self, earlier: &Self) -> Self {
        match (self, earlier) {
            (Self::RateMeter(now), Self::RateMeter(before)) => {
                Self::RateMeter(Rates::new(now.count().saturating_add(before.count()), now.all()))
            }
            _ if earlier.has_samples() => self.plus(earlier),
            _ => self.clone(),
        }
    }

    /// Adds the readings of two different series that cover the same time.
    pub(crate) fn plus(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Counter(a), Self::Counter(b)) => Self::Counter(a.saturating_add(*b)),
            (Self::FloatCounter(a), Self::FloatCounter(b)) => Self::FloatCounter(a.plus(*b)),
            (Self::UpDownCounter(a), Self::UpDownCounter(b)) => {
                Self::UpDownCounter(a.saturating_add(*b))
            }
            (Self::RateMeter(a), Self::RateMeter(b)) => {
                let rates = std::array::from_fn(|at| a.all()[at] + b.all()[at]);
                Self::RateMeter(Rates::new(a.count().saturating_add(b.count()), rates))
            }
            (Self::Gauge(a), Self::Gauge(b)) => Self::Gauge(a + b),
            (Self::PeakGauge(a), Self::PeakGauge(b)) => {
                Self::PeakGauge(a.iter().chain(b).copied().reduce(f64::max))
            }
            (Self::ConcurrentGauge(a), Self::ConcurrentGauge(b)) => {
                let sum = |part: fn(&Concurrency) -> i64| part(a).saturating_add(part(b));
                let current = sum(Concurrency::current);
                Self::ConcurrentGauge(Concurrency::new(
                    current,
                    sum(Concurrency::min),
                    sum(Concurrency::max),
                ))
            }
            (Self::LongTaskTimer(a), Self::LongTaskTimer(b)) => Self::LongTaskTimer(a.plus(b)),
            (Self::Timer(a), Self::Timer(b)) => Self::Timer(a.plus(b)),
            (Self::Summary(a), Self::Summary(b)) => Self::Summary(a.plus(b)),
            (Self::Custom(a), Self::Custom(b)) => Self::Custom(a.iter().chain(b.iter()).collect()),
            _ => self.clone(),
        }
    }
}
