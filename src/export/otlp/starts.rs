//! Chooses the start time of each OTLP point. A point's start time is always earlier than its
//! timestamp, even if the clock has been set back.
//!
//! All times here are in nanoseconds since 1970.

use std::collections::HashMap;

use crate::{
    clock::unix_nanos,
    id::Id,
    snapshot::{Series, Snapshot},
};

#[derive(Default)]
pub(super) struct Starts {
    /// When the current snapshot was taken.
    taken: u64,
    /// The timestamp of the current snapshot's points. It is later than `taken` if an earlier delta
    /// has already used that time.
    pub(super) time: u64,
    /// When the previous delta ended. This applies to every series that is not in `undelivered`.
    delivered_until: u64,
    /// The start time of each series that the previous export failed to deliver.
    undelivered: HashMap<Id, u64>,
    /// The series whose creation time was not before the snapshot's timestamp. Each has that
    /// creation time, and the start time that is used in its place. The substitute must not change,
    /// because a receiver treats a new start time as a reset.
    moved: HashMap<Id, (u64, u64)>,
}

impl Starts {
    /// Advances to a new snapshot. Call this before asking for the start times of its series.
    pub(super) fn follow_clock(&mut self, snapshot: &Snapshot) {
        let now = unix_nanos(snapshot.taken_at());
        let is_used =
            snapshot.interval_start().is_some() && (self.taken..=self.time).contains(&now);
        (self.taken, self.time) = (now, if is_used { self.time.saturating_add(1) } else { now });
        let taken = self.time;
        let start =
            snapshot.interval_start().map_or(taken, unix_nanos).min(taken.saturating_sub(1));
        let moved = snapshot.iter().filter_map(|series| {
            let (created, known) = (series.created_nanos(), self.moved.get(series.id()));
            let known = known.filter(|known| known.0 == created && known.1 < taken).copied();
            let moved = known.or((created >= taken).then_some((created, start)))?;
            Some((series.id().clone(), moved))
        });
        self.moved = moved.collect();
    }

    pub(super) fn of_series(&self, series: Series<'_>) -> u64 {
        self.moved.get(series.id()).map_or(series.created_nanos(), |moved| moved.1)
    }

    pub(super) fn of_totals(&self, series: Series<'_>, snapshot: &Snapshot) -> u64 {
        let Some(interval_start) = snapshot.interval_start() else { return self.of_series(series) };
        let delivered_until = *self.undelivered.get(series.id()).unwrap_or(&self.delivered_until);
        let taken = self.time;
        let later = [self.of_series(series), delivered_until].into_iter().filter(|&at| at < taken);
        later.fold(unix_nanos(interval_start).min(taken.saturating_sub(1)), u64::max)
    }

    /// Records the end of an export. `undelivered` holds the start time of each series that will be
    /// sent again.
    pub(super) fn note_export(&mut self, undelivered: HashMap<Id, u64>) {
        (self.delivered_until, self.undelivered) = (self.time, undelivered);
    }
}
