//! The gauge, which holds the last value that was set.

use std::time::Duration;

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup, Shared},
    local::to_local,
};
use crate::{
    distribution::{DistributionSettings, InvalidSetting, PassTime},
    error::Error,
    shard::Cores,
    snapshot::Reading,
    sync::{AtomicBool, AtomicU64, Ordering::Relaxed, Padded},
};

/// A meter that holds a current value, such as a depth, a temperature or a price. It starts at
/// zero.
///
/// The last write wins, so a gauge is one word that all threads share, and is not sharded. To
/// compute a value only when it is collected, see
/// [`Builder::register_fn`](crate::Builder::register_fn).
#[derive(Clone)]
pub struct Gauge {
    pub(super) shared: Shared<Level>,
}

pub(super) struct Level {
    pub(super) state: SeriesState,
    value: Padded<Value>,
}

#[derive(Default)]
struct Value {
    bits: AtomicU64,
    /// Set by every write, so that expiry can tell an idle gauge from a gauge that is repeatedly
    /// set to the same value.
    written: AtomicBool,
}

impl Gauge {
    /// Sets the value, with plain stores. NaN and the infinities are kept as they are.
    #[inline]
    pub fn set(&self, value: f64) {
        // The no-op gauge is shared, so writing to it would make unrelated threads contend for one
        // word.
        if self.shared.state.is_noop() {
            return;
        }
        self.value().bits.store(value.to_bits(), Relaxed);
        self.value().written.store(true, Relaxed);
    }

    /// Adds `change`, which may be negative, with a compare-and-swap. A change that is not finite
    /// would corrupt the value permanently, so it is refused and reported as an error.
    #[inline]
    pub fn add(&self, change: f64) {
        if self.shared.state.is_noop() {
            return;
        }
        if !change.is_finite() {
            return self.shared.state.refuse(1);
        }
        self.shared.state.keep_through_expiry();
        let add = |bits| Some((f64::from_bits(bits) + change).to_bits());
        let _ = self.value().bits.fetch_update(Relaxed, Relaxed, add);
        self.value().written.store(true, Relaxed);
    }

    /// Adds one, as [`add`](Self::add) does. For a count that many threads change, an
    /// [`UpDownCounter`](super::UpDownCounter) is faster.
    #[inline]
    pub fn inc(&self) {
        self.add(1.0);
    }

    /// Subtracts one.
    #[inline]
    pub fn dec(&self) {
        self.add(-1.0);
    }

    /// The current value.
    pub fn get(&self) -> f64 {
        f64::from_bits(self.value().bits.load(Relaxed))
    }

    #[inline]
    fn value(&self) -> &Value {
        &self.shared.value.0
    }
}

impl MeterKind for Gauge {
    fn check(_: &DistributionSettings) -> Result<(), InvalidSetting> {
        Ok(())
    }

    fn create(state: SeriesState, _: &Setup<'_>) -> Result<Self, Error> {
        Ok(Self { shared: Shared::new(Level { state, value: Padded::default() }) })
    }

    fn first_unmet(&self, _: &Setup<'_>) -> Option<&'static str> {
        None
    }

    fn read(&self, _: Cores, _: &mut ReaderState, _: &mut Pass<'_>) -> Reading {
        Reading::Gauge(self.get())
    }

    fn activity(&self, last: u64, _: PassTime) -> Option<u64> {
        Some(last + u64::from(self.value().written.swap(false, Relaxed)))
    }

    fn step(&self) -> Option<Duration> {
        None
    }

    fn has_lacked_memory(&self) -> bool {
        false
    }

    fn rule(&self) -> &'static str {
        "a change must be finite"
    }

    fn is_at_start(&self) -> bool {
        self.get() == 0.0
    }
}

to_local!(Gauge);
identified!(Gauge.shared.state);
