//! The concurrent gauge, which counts work in progress and keeps each minute's minimum and maximum.
//!
//! The first writer or collector to notice that a minute has ended closes that minute. A writer
//! never waits for another thread to finish closing it, so a change right at the boundary may count
//! in either minute.

use std::{borrow::Borrow, time::Duration};

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup, Shared},
    local::to_local,
};
use crate::{
    clock::Clock,
    distribution::{DistributionSettings, InvalidSetting, PassTime},
    error::Error,
    shard::Cores,
    snapshot::{Concurrency, Reading},
    sync::{AtomicI64, AtomicU64, Mutex, Ordering::Relaxed, Padded},
};

const MINUTE_NANOS: u64 = 60_000_000_000;

/// A meter that counts work in progress, and also shows the minimum and maximum count of the last
/// completed minute.
///
/// An exact peak needs one word that all threads share, so each change costs an atomic add and a
/// read of the clock. Minutes are counted from the gauge's registration.
#[derive(Clone)]
pub struct ConcurrentGauge {
    pub(super) shared: Shared<Minutes>,
}

pub(super) struct Minutes {
    pub(super) state: SeriesState,
    clock: Clock,
    started: u64,
    open: Padded<OpenMinute>,
    /// The least and the greatest count of the last completed minute.
    completed: Mutex<(i64, i64)>,
}

#[derive(Default)]
struct OpenMinute {
    number: AtomicU64,
    current: AtomicI64,
    min: AtomicI64,
    max: AtomicI64,
}

impl ConcurrentGauge {
    /// Adds one.
    #[inline]
    pub fn inc(&self) {
        self.shared.change(1);
    }

    /// Subtracts one.
    #[inline]
    pub fn dec(&self) {
        self.shared.change(-1);
    }

    /// Adds one until the guard is dropped, on this thread or any other.
    #[inline]
    pub fn track(&self) -> ConcurrentGuard<&Self> {
        self.inc();
        ConcurrentGuard(self)
    }

    /// Like [`track`](Self::track), but the guard owns a clone of the handle, so it can move into a
    /// task.
    pub fn track_owned(&self) -> ConcurrentGuard<Self> {
        self.inc();
        ConcurrentGuard(self.clone())
    }
}

impl Minutes {
    fn minute(&self) -> u64 {
        self.clock.coarse_nanos().saturating_sub(self.started) / MINUTE_NANOS
    }

    #[inline]
    fn change(&self, by: i64) {
        if !self.state.is_noop() {
            self.count(by);
        }
    }

    fn count(&self, by: i64) {
        let open = &self.open.0;
        if self.minute() > open.number.load(Relaxed)
            && let Some(mut completed) = self.completed.try_lock()
        {
            self.close_ended_minutes(&mut completed);
        }
        let now = open.current.fetch_add(by, Relaxed).wrapping_add(by);
        if now > open.max.load(Relaxed) {
            open.max.fetch_max(now, Relaxed);
        } else if now < open.min.load(Relaxed) {
            open.min.fetch_min(now, Relaxed);
        }
    }

    fn close_ended_minutes(&self, completed: &mut (i64, i64)) {
        let (open, minute) = (&self.open.0, self.minute());
        let ended = minute.saturating_sub(open.number.load(Relaxed));
        if ended == 0 {
            return;
        }
        let current = open.current.load(Relaxed);
        let extremes = (open.min.swap(current, Relaxed), open.max.swap(current, Relaxed));
        // If several minutes have ended, the count did not change during the last of them.
        *completed = if ended == 1 { extremes } else { (current, current) };
        open.number.store(minute, Relaxed);
    }
}

impl MeterKind for ConcurrentGauge {
    fn check(_: &DistributionSettings) -> Result<(), InvalidSetting> {
        Ok(())
    }

    fn create(state: SeriesState, _: &Setup<'_>) -> Result<Self, Error> {
        let clock = state.name.clock.clone();
        let (started, open, completed) =
            (clock.coarse_nanos(), Padded::default(), Mutex::new((0, 0)));
        Ok(Self { shared: Shared::new(Minutes { state, clock, started, open, completed }) })
    }

    fn first_unmet(&self, _: &Setup<'_>) -> Option<&'static str> {
        None
    }

    fn read(&self, _: Cores, _: &mut ReaderState, _: &mut Pass<'_>) -> Reading {
        let mut completed = self.shared.completed.lock();
        self.shared.close_ended_minutes(&mut completed);
        let current = self.shared.open.0.current.load(Relaxed);
        Reading::ConcurrentGauge(Concurrency::new(current, completed.0, completed.1))
    }

    fn activity(&self, _: u64, _: PassTime) -> Option<u64> {
        None
    }

    fn step(&self) -> Option<Duration> {
        None
    }

    fn has_lacked_memory(&self) -> bool {
        false
    }
}

/// Subtracts one from a [`ConcurrentGauge`] when dropped.
#[derive(Debug)]
#[must_use = "the count falls again as soon as the guard is dropped"]
pub struct ConcurrentGuard<G: Borrow<ConcurrentGauge>>(G);

impl<G: Borrow<ConcurrentGauge>> Drop for ConcurrentGuard<G> {
    fn drop(&mut self) {
        self.0.borrow().dec();
    }
}

to_local!(ConcurrentGauge);
identified!(ConcurrentGauge.shared.state);
