//! The timestamps of pushed points.
//!
//! A receiver keeps one point for each series and time. That is right for totals, but of two deltas it loses one.

use crate::{clock::unix_nanos, snapshot::Snapshot};

#[derive(Debug)]
pub(super) struct Timestamps {
    /// The least difference that the receiver can tell.
    tick_nanos: u64,
    /// The first tick that no delta has had.
    unused: u64,
}

impl Timestamps {
    pub(super) fn new(tick_nanos: u64) -> Self {
        Self { tick_nanos, unused: 0 }
    }

    /// When the snapshot was taken, in ticks since 1970. A delta always gets a later tick than the one before it.
    pub(super) fn next(&mut self, snapshot: &Snapshot) -> u64 {
        let tick = unix_nanos(snapshot.taken_at()) / self.tick_nanos;
        if snapshot.interval_start().is_none() {
            return tick;
        }
        let tick = tick.max(self.unused);
        self.unused = tick.saturating_add(1);
        tick
    }
}
