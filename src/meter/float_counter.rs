//! The float counter, which holds a floating-point total that only rises.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup},
    local::to_local,
};
use crate::{
    distribution::{Arithmetic, DistributionSettings, InvalidSetting, PassTime},
    error::Error,
    shard::{Combine, Cores, ShardedWord},
    snapshot::Reading,
};

/// A meter for a floating-point total that only rises, such as money, energy or CPU seconds. As
/// with a `Counter`, each thread adds to its own shard.
#[derive(Clone)]
pub struct FloatCounter {
    pub(super) word: ShardedWord<Self, FloatSeries>,
}

pub(super) struct FloatSeries {
    pub(super) state: SeriesState,
    /// The bits of the greatest sum read so far, which keep the total from falling. Folding in the
    /// word of an exited thread changes the order of the additions, which can round the sum down.
    /// Non-negative floats have the same order as their bits, so `fetch_max` works on the bits.
    greatest: AtomicU64,
}

impl Combine for FloatCounter {
    fn combine(left: u64, right: u64) -> u64 {
        f64::from_bits(left).plus(f64::from_bits(right)).to_bits()
    }
}

impl FloatCounter {
    /// Adds `amount`. An amount that is negative or not finite is refused, and reported as an
    /// error.
    #[inline]
    pub fn add(&self, amount: f64) {
        if (0.0..=f64::MAX).contains(&amount) {
            self.word.update(|total| (f64::from_bits(total) + amount).to_bits());
        } else {
            self.word.state.refuse(1);
        }
    }

    fn total(&self) -> f64 {
        let sum = self.word.read(Cores::All);
        f64::from_bits(self.word.greatest.fetch_max(sum, Relaxed).max(sum))
    }
}

impl MeterKind for FloatCounter {
    fn check(_: &DistributionSettings) -> Result<(), InvalidSetting> {
        Ok(())
    }

    fn create(state: SeriesState, _: &Setup<'_>) -> Result<Self, Error> {
        Ok(Self { word: ShardedWord::new(FloatSeries { state, greatest: AtomicU64::new(0) }) })
    }

    fn first_unmet(&self, _: &Setup<'_>) -> Option<&'static str> {
        None
    }

    fn read(&self, _: Cores, _: &mut ReaderState, _: &mut Pass<'_>) -> Reading {
        Reading::FloatCounter(self.total())
    }

    fn activity(&self, _: u64, _: PassTime) -> Option<u64> {
        Some(self.total().to_bits())
    }

    fn step(&self) -> Option<Duration> {
        None
    }

    fn has_lacked_memory(&self) -> bool {
        self.word.has_lacked_memory()
    }
}

to_local!(FloatCounter.word);
identified!(FloatCounter.word.state);
