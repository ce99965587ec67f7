//! Defines the disabled registry, which records nothing, and implements `Default` for every handle
//! with that registry's meters.

use std::{array, sync::LazyLock};

use super::{
    Builder, EnumFamily, Family, LocalFamily, LocalTagged, Registry, TagSet, Tagged, Tags,
    store::{Limits, Options},
};
use crate::{
    clock::Clock,
    filter,
    id::IdDraft,
    meter::{
        Counter, CounterBatch, FunctionMeter, Gauge, Handle, LocalCounter, LocalSummary,
        LocalTimer, Summary, SummaryBatch, Timer, TimerBatch, with_kinds,
    },
};

static SHARED: LazyLock<Registry> = LazyLock::new(Registry::disabled);

impl Registry {
    /// Creates a registry whose meters record nothing and whose snapshots are empty. Pass it to
    /// code that requires a registry to turn off that code's metrics. The `Default` of every handle
    /// is such a meter too.
    ///
    /// The registry's meters read no clock and start no thread. Every duration that they return is
    /// therefore zero, as is every duration measured with the registry's [`clock`](Self::clock).
    /// Functions that are registered with it are never called.
    ///
    /// ```
    /// let registry = shardmeter::Registry::disabled();
    /// assert_eq!(registry.timer("work", &[]).time(|| 7), 7);
    /// assert!(registry.collect().is_empty());
    /// ```
    pub fn disabled() -> Self {
        let mut builder = Self::builder().clock(Clock::stopped()).filter(filter::deny_if(|_| true));
        builder.limits = Limits { max_tags: usize::MAX, ..Limits::default() };
        builder.build()
    }

    /// Returns whether the registry is [`disabled`](Self::disabled). Use this to skip work that is
    /// only needed for metrics.
    pub fn is_disabled(&self) -> bool {
        self.clock().is_stopped()
    }
}

fn builder<M>() -> Builder<'static, M> {
    Builder::from_parts(IdDraft::new("disabled"), Options::default())
}

macro_rules! defaults {
    ($($kind:ident: $($field:ident).+,)+) => {$(
        /// Returns a handle that records nothing, like the meters of [`Registry::disabled`].
        impl Default for crate::meter::$kind {
            fn default() -> Self {
                SHARED.store().noop::<Self>().clone()
            }
        }
    )+};
    ($([$($generics:tt)*] $type:ty = $value:expr;)+) => {$(
        /// Returns a handle that records nothing, like the meters of [`Registry::disabled`].
        impl<$($generics)*> Default for $type {
            fn default() -> Self {
                $value
            }
        }
    )+};
}

/// The message for `expect`. Registration here fails only for tags that no registry would accept,
/// such as a duplicate key, which is a bug in the program's tag types.
const VALID: &str = "the tags are valid";

with_kinds!(defaults);
defaults! {
    [] LocalCounter = Counter::default().local();
    [] LocalTimer = Timer::default().local();
    [] LocalSummary = Summary::default().local();
    [] CounterBatch = Counter::default().batch();
    [] TimerBatch = Timer::default().batch();
    [] SummaryBatch = Summary::default().batch();
    [] FunctionMeter = builder::<Gauge>().register_fn(&SHARED, || 0.0).expect(VALID);
    [M: Handle, T: TagSet] EnumFamily<M, T> = builder().register_enum(&SHARED).expect(VALID);
    [M: Handle, T: Tags] Tagged<M, T> = builder().register_tagged(&SHARED).expect(VALID);
    [M: Handle, T: Tags] LocalTagged<M, T> = Tagged::default().local_of_known();
    [M: Handle, const N: usize] LocalFamily<M, N> = Family::default().local();
    [M: Handle, const N: usize] Family<M, N> = {
        let keys: [String; N] = array::from_fn(|at| format!("key{at}"));
        builder().register_family(&SHARED, keys.each_ref().map(String::as_str)).expect(VALID)
    };
}
