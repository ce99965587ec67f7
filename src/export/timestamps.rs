//! Chooses the timestamps of pushed points.
//!
//! A receiver keeps one point for each series and timestamp. That is harmless for cumulative
//! totals, but if two deltas share a timestamp, one delta is lost. So each delta gets its own
//! *tick*, which is the smallest step of time that the receiver can distinguish.

use crate::{clock::unix_nanos, snapshot::Snapshot};

/// If the clock is set back by more than this, the timestamps of deltas go back with it. Otherwise
/// they would pile up in the future.
const MAX_STEP_BACK_NANOS: u64 = 60_000_000_000;

#[derive(Debug)]
pub(super) struct Timestamps {
    /// The length of a tick.
    tick_nanos: u64,
    /// The first tick that no delta has used.
    unused: u64,
    last_nanos: u64,
}

impl Timestamps {
    pub(super) fn new(tick_nanos: u64) -> Self {
        Self { tick_nanos, unused: 0, last_nanos: 0 }
    }

    /// The time of the snapshot, in ticks since 1970. A delta's time is moved forward, if
    /// necessary, to be later than the previous delta's.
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
