//! The interface between the registry and each kind of meter. A kind implements [`MeterKind`] in
//! its own file, and is listed once, in `with_kinds!`.

use std::{any::Any, ops::Deref, time::Duration};

use super::SeriesState;
use crate::{
    distribution::{DistributionSettings, InvalidSetting, Layouts, PassTime},
    error::Error,
    shard::Cores,
    snapshot::Reading,
    sync::{Mutex, OwnerArc},
};

/// Calls a macro with the list of every kind that a program records into. Each entry names the
/// field that owns the kind's memory, and the path from that field to the [`SeriesState`].
macro_rules! with_kinds {
    ($callback:ident) => {
        $callback! {
            Counter: word,
            FloatCounter: word.state,
            UpDownCounter: word,
            RateMeter: word.state,
            Gauge: shared.state,
            ConcurrentGauge: shared.state,
            LongTaskTimer: shared.state,
            Timer: histogram.state,
            Summary: histogram.state,
            PeakGauge: word.state,
        }
    };
}

pub(crate) use with_kinds;

/// The operations that the registry needs from a kind of meter. A method has no default if each new
/// kind should make its own choice.
pub(crate) trait MeterKind {
    /// Checks a builder's settings, even if they will go unused.
    fn check(settings: &DistributionSettings) -> Result<(), InvalidSetting>
    where
        Self: Sized;

    fn create(state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error>
    where
        Self: Sized;

    /// The name of the first setting that a later builder of the same series asks for and this
    /// meter lacks.
    fn first_unmet(&self, asked: &Setup<'_>) -> Option<&'static str>;

    /// Reads the values that the threads on `cores` have recorded. `memory` persists from one read
    /// to the next.
    fn read(&self, cores: Cores, memory: &mut ReaderState, pass: &mut Pass<'_>) -> Reading;

    /// Returns a number that differs from `last` if there has been a write since the call that
    /// returned `last`. Returns `None` for a kind that never expires, because such a meter can be
    /// in use while its value stays the same.
    fn activity(&self, last: u64, time: PassTime) -> Option<u64>;

    /// How often the meter must be read, if its readings depend on when its samples were recorded.
    fn step(&self) -> Option<Duration>;

    /// Whether some thread has had to count in a shared word, for lack of memory.
    fn has_lacked_memory(&self) -> bool;

    /// The core of each shard that has recorded, for a kind that can be shown per core.
    fn cores(&self) -> Vec<Option<usize>> {
        Vec::new()
    }

    /// The reason to report when the meter refuses a value.
    fn rule(&self) -> &'static str {
        "a value must be finite and not negative"
    }

    /// How many spans have run backwards since the last call, for a kind that times spans.
    fn take_backward_spans(&self) -> u64 {
        0
    }

    /// Whether a new series would start from the value that this one has now.
    fn is_at_start(&self) -> bool {
        false
    }
}

/// What a new meter needs beyond its [`SeriesState`].
pub(crate) struct Setup<'a> {
    pub(crate) settings: &'a DistributionSettings,
    pub(crate) scale: Option<f64>,
    pub(crate) layouts: &'a Mutex<Layouts>,
}

/// The time and the scratch space that all reads in one pass over a registry share.
pub(crate) struct Pass<'a> {
    pub(crate) time: PassTime,
    pub(crate) scratch: &'a mut Vec<u64>,
}

/// The state that the collector keeps between reads of one series. Each kind of meter stores its
/// own type here.
#[derive(Default)]
pub(crate) struct ReaderState(Option<Box<dyn Any + Send>>);

impl ReaderState {
    pub(crate) fn get<T: 'static>(&self) -> Option<&T> {
        self.0.as_ref()?.downcast_ref()
    }

    pub(crate) fn get_or_insert_with<T: Send + 'static>(
        &mut self,
        first: impl FnOnce() -> T,
    ) -> &mut T {
        let kept = self.0.get_or_insert_with(|| Box::new(first()));
        kept.downcast_mut().expect("a series always remembers the same type")
    }
}

/// The state of a meter that is not sharded.
pub(super) struct Shared<T>(OwnerArc<T>);

impl<T> Shared<T> {
    pub(super) fn new(state: T) -> Self {
        Self(OwnerArc::new(state))
    }

    pub(super) fn owner(&mut self) -> &mut OwnerArc<T> {
        &mut self.0
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}
