//! A clock that tests move by hand.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use super::system::saturating_nanos;

/// A mock clock starts at 2026-01-01T00:00:00Z, far enough from zero that it can be rewound.
const START_NANOS: u64 = 1_767_225_600_000_000_000;

/// Controls a clock that was created by [`Clock::mock`](super::Clock::mock).
#[derive(Clone, Debug)]
pub struct MockClock(Arc<MockTimes>);

#[derive(Debug)]
struct MockTimes {
    /// Stands in for both the time of day and the CPU's counter. Unlike `steady`, it can go back.
    now: AtomicU64,
    steady: AtomicU64,
    backward_spans: AtomicU64,
}

impl MockClock {
    pub(super) fn new() -> Self {
        let (now, steady) = (START_NANOS.into(), START_NANOS.into());
        Self(Arc::new(MockTimes { now, steady, backward_spans: 0.into() }))
    }

    pub(super) fn backward_spans(&self) -> &AtomicU64 {
        &self.0.backward_spans
    }

    /// Moves the clock forward.
    pub fn advance(&self, by: Duration) {
        let later = |nanos: u64| Some(nanos.saturating_add(saturating_nanos(by)));
        let _ = self.0.now.fetch_update(Relaxed, Relaxed, later);
        let _ = self.0.steady.fetch_update(Relaxed, Relaxed, later);
    }

    /// Moves the time of day and the clock that timers read backwards, to simulate a clock fault.
    /// Windows, rates, expiry and long tasks are not affected, because they use monotonic time.
    pub fn rewind(&self, by: Duration) {
        let earlier = |nanos: u64| Some(nanos.saturating_sub(saturating_nanos(by)));
        let _ = self.0.now.fetch_update(Relaxed, Relaxed, earlier);
    }

    #[inline]
    pub(super) fn nanos(&self) -> u64 {
        self.0.now.load(Relaxed)
    }

    #[inline]
    pub(super) fn steady_nanos(&self) -> u64 {
        self.0.steady.load(Relaxed)
    }
}
