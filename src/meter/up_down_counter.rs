//! The up-down counter, which holds an integer total that rises and falls.

use std::time::Duration;

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup},
    local::to_local,
};
use crate::{
    distribution::{DistributionSettings, InvalidSetting, PassTime},
    error::Error,
    shard::{Combine, Cores, ShardedWord},
    snapshot::Reading,
};

/// A meter for an integer total that rises and falls, such as requests in flight or items queued.
///
/// As with a `Counter`, each thread adds to its own shard. If one thread adds and another subtracts
/// during a collection, the snapshot may see either change without the other.
/// [`ConcurrentGauge`](super::ConcurrentGauge) is exact at each instant, but costs more.
#[derive(Clone)]
pub struct UpDownCounter {
    pub(super) word: ShardedWord<Self, SeriesState>,
}

impl Combine for UpDownCounter {
    fn combine(left: u64, right: u64) -> u64 {
        left.wrapping_add(right)
    }
}

impl UpDownCounter {
    /// Adds one.
    #[inline]
    pub fn inc(&self) {
        self.add(1);
    }

    /// Subtracts one.
    #[inline]
    pub fn dec(&self) {
        self.add(-1);
    }

    /// Adds `change`, which may be negative.
    #[inline]
    pub fn add(&self, change: i64) {
        self.word.update(|total| total.wrapping_add_signed(change));
    }

    /// Adds one until the guard is dropped, on this thread or any other.
    #[inline]
    pub fn track(&self) -> UpDownGuard<&Self> {
        self.inc();
        UpDownGuard(self)
    }

    /// Like [`track`](Self::track), but the guard owns a clone of the handle, so it can move into a
    /// task.
    pub fn track_owned(&self) -> UpDownGuard<Self> {
        self.inc();
        UpDownGuard(self.clone())
    }
}

impl MeterKind for UpDownCounter {
    fn check(_: &DistributionSettings) -> Result<(), InvalidSetting> {
        Ok(())
    }

    fn create(state: SeriesState, _: &Setup<'_>) -> Result<Self, Error> {
        Ok(Self { word: ShardedWord::new(state) })
    }

    fn first_unmet(&self, _: &Setup<'_>) -> Option<&'static str> {
        None
    }

    fn read(&self, _: Cores, _: &mut ReaderState, _: &mut Pass<'_>) -> Reading {
        Reading::UpDownCounter(self.word.read(Cores::All).cast_signed())
    }

    fn activity(&self, _: u64, _: PassTime) -> Option<u64> {
        None
    }

    fn step(&self) -> Option<Duration> {
        None
    }

    fn has_lacked_memory(&self) -> bool {
        self.word.has_lacked_memory()
    }
}

/// Subtracts one from an [`UpDownCounter`] when dropped.
#[derive(Debug)]
#[must_use = "the count falls again as soon as the guard is dropped"]
pub struct UpDownGuard<C: std::borrow::Borrow<UpDownCounter>>(C);

impl<C: std::borrow::Borrow<UpDownCounter>> Drop for UpDownGuard<C> {
    #[inline]
    fn drop(&mut self) {
        self.0.borrow().dec();
    }
}

to_local!(UpDownCounter.word);
identified!(UpDownCounter.word);
