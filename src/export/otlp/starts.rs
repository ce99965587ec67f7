//! When each point began to count. That is always before its own time, whatever the clock has done.

use std::collections::HashMap;

use crate::{
    clock::unix_nanos,
    id::Id,
    snapshot::{Series, Snapshot},
};

#[derive(Default)]
pub(super) struct Starts {
    /// When the snapshot in hand was taken.
    taken: u64,
    /// The time of its points, which is later if an earlier delta has that time.
    pub(super) time: u64,
    /// Where the last delta ended, for all but the series that it did not deliver.
    delivered_until: u64,
    undelivered: HashMap<Id, u64>,
    /// Series that seemed to be from the future, with that time and the start that they got instead.
    /// It must stay, since a receiver takes a new start for a reset.
    moved: HashMap<Id, (u64, u64)>,
}

impl Starts {
    /// Call it before asking about the series of a snapshot.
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

    /// `undelivered` has the start of each series that will come again.
    pub(super) fn note_export(&mut self, undelivered: HashMap<Id, u64>) {
        (self.delivered_until, self.undelivered) = (self.time, undelivered);
    }
}
