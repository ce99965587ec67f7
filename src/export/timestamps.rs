//! The timestamps of pushed points.
//!
//! A receiver keeps one point for each series and time. That is right for totals, but of two deltas it loses one.

use crate::{clock::unix_nanos, snapshot::Snapshot};

/// After the clock has gone back by more, deltas follow it, and do not pile up ahead of it.
const MAX_STEP_BACK_NANOS: u64 = 60_000_000_000;

#[derive(Debug)]
pub(super) struct Timestamps {
    /// The least difference that the receiver can tell.
    tick_nanos: u64,
    /// The first tick that no delta has had.
    unused: u64,
    last_nanos: u64,
}

impl Timestamps {
    pub(super) fn new(tick_nanos: u64) -> Self {
        Self { tick_nanos, unused: 0, last_nanos: 0 }
    }

    /// When the snapshot was taken, in ticks since 1970. A delta gets a later tick than the one before it.
    pub(super) fn next(&mut self, snapshot: &Snapshot) -> u64 {
        let now = unix_nanos(snapshot.taken_at());
        if std::mem::replace(&mut self.last_nanos, now).saturating_sub(now) > MAX_STEP_BACK_NANOS {
            self.unused = 0;
        }
        let tick = now / self.tick_nanos;
        if snapshot.interval_start().is_none() {
            return tick;
        }
        let tick = tick.max(self.unused);
        self.unused = tick.saturating_add(1);
        tick
    }
}
