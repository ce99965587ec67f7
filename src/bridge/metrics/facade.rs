//! Implements the traits of the `metrics` facade, once for each supported version.

use std::{
    cell::RefCell,
    sync::{Arc, Mutex, PoisonError},
};

use super::{
    Recorder,
    cache::{Bridged, Cache, Entry},
};
use crate::{Counter, Gauge, Summary, meter::Recorded};

/// Raises a counter to `total`. A counter that is already at or above `total` keeps its value.
fn raise(counter: &Counter, total: u64) {
    // Without the lock, two threads could read the same old total and both add the difference.
    static RAISING: Mutex<()> = Mutex::new(());
    let _alone = RAISING.lock().unwrap_or_else(PoisonError::into_inner);
    counter.add(total.saturating_sub(counter.get()));
    // Repeating the same total still counts as a write, so the series is not idle. The value must
    // also survive expiry, because the next total is compared with it.
    counter.state().note_activity();
    counter.state().keep_through_expiry();
}

macro_rules! describe_and_register {
    ($facade:ident, $describe:ident, $register:ident, $meter:ident as $handle:ident) => {
        fn $describe(
            &self,
            name: $facade::KeyName,
            unit: Option<$facade::Unit>,
            text: $facade::SharedString,
        ) {
            self.describe(name.as_str(), unit.map(|unit| unit.as_str()), &text);
        }

        fn $register(&self, key: &$facade::Key, _: &$facade::Metadata<'_>) -> $facade::$handle {
            thread_local! {
                static CACHE: RefCell<Cache<Entry<$facade::Key, $meter>>> =
                    const { RefCell::new(Cache::EMPTY) };
            }

            #[cold]
            fn miss(recorder: &Recorder, key: &$facade::Key) -> Option<Arc<Bridged<$meter>>> {
                let tags = key.labels().map(|label| (label.key(), label.value()));
                let (meter, change) = recorder.register::<$meter>(key.name(), tags)?;
                let cache = CACHE.try_with(|cache| {
                    Some(cache.try_borrow_mut().ok()?.get_or_insert(&recorder.0))
                });
                let bridged = || Arc::new(Bridged(meter.clone()));
                let stored = cache.ok().flatten().and_then(|cache| {
                    let entry = || Entry { key: key.to_retained(), meter: bridged() };
                    let stored = cache.store(key.get_hash(), (meter.state(), change), entry);
                    stored.map(|entry| entry.meter.clone())
                });
                Some(stored.unwrap_or_else(bridged))
            }

            // The cache is unavailable during a thread's last destructors. It is already borrowed
            // if the global allocator records a metric while the cache allocates.
            let cached = CACHE.try_with(|cache| {
                let cache = cache.try_borrow().ok()?;
                let found = cache.get(&self.0)?.find(key.get_hash(), |entry| entry.key == *key);
                Some(found?.meter.clone())
            });
            let found = cached.ok().flatten().or_else(|| miss(self, key));
            found.map_or_else($facade::$handle::noop, |meter| $facade::$handle::from_arc(meter))
        }
    };
}

macro_rules! implement {
    ($facade:ident) => {
        impl $facade::Recorder for Recorder {
            describe_and_register!($facade, describe_counter, register_counter, Counter as Counter);
            describe_and_register!($facade, describe_gauge, register_gauge, Gauge as Gauge);
            describe_and_register!(
                $facade,
                describe_histogram,
                register_histogram,
                Summary as Histogram
            );
        }

        impl $facade::CounterFn for Bridged<Counter> {
            fn increment(&self, count: u64) {
                self.0.add(count);
            }

            fn absolute(&self, total: u64) {
                raise(&self.0, total);
            }
        }

        impl $facade::GaugeFn for Bridged<Gauge> {
            fn increment(&self, change: f64) {
                self.0.add(change);
            }

            fn decrement(&self, change: f64) {
                self.0.add(-change);
            }

            fn set(&self, value: f64) {
                self.0.set(value);
            }
        }

        impl $facade::HistogramFn for Bridged<Summary> {
            fn record(&self, value: f64) {
                self.0.record(value);
            }

            fn record_many(&self, value: f64, count: usize) {
                self.0.record_many(value, count as u64);
            }
        }
    };
}

implement!(metrics);
implement!(metrics_0_24);
