//! Imports the metrics of a registry of the `prometheus-client` crate, version 0.26.
//!
//! It needs the feature `prometheus-client`. Start with `attach`.
//!
//! ```
//! use prometheus_client::metrics::counter::Counter;
//! use shardmeter::{Registry, bridge};
//!
//! let (mut theirs, dials) = (prometheus_client::registry::Registry::default(), Counter::<u64>::default());
//! theirs.register("dials", "Connections opened", dials.clone());
//!
//! let registry = Registry::new();
//! bridge::prometheus_client::attach(&registry, theirs)?;
//! dials.inc();
//! assert_eq!(registry.collect().find("dials_total").float_counter()?, 1.0);
//! # Ok::<(), shardmeter::Error>(())
//! ```

use std::sync::{Arc, Mutex, PoisonError, RwLock};

use prometheus_client::{
    encoding::prometheus_protobuf::{
        encode,
        prometheus_data_model::{Metric, MetricFamily},
    },
    registry::Registry as Theirs,
};

use super::Attachment;
use crate::{
    Error, Id, Registry,
    distribution::ImportedSamples,
    id::Spelled,
    meter::{Imported, ImportedValue, Observation},
    snapshot::Reading,
};

/// Makes every collection of `registry` also read the metrics of `theirs`. `docs/bridges.md`
/// describes how the metrics are converted.
///
/// # Errors
/// Fails if `registry` is closed.
pub fn attach(
    registry: &Registry,
    theirs: impl RegistryHolder + Send + 'static,
) -> Result<Attachment, Error> {
    Attachment::new(registry, "prometheus-client", move || match theirs.with_registry(encode) {
        Ok(families) => Observation::Imported(families.into_iter().map(import).collect()),
        Err(_) => Observation::Failed("a metric or a collector could not be encoded".to_owned()),
    })
}

/// A `prometheus-client` registry, or a wrapper around one, such as `Arc<Mutex<Registry>>`.
pub trait RegistryHolder {
    /// Calls `read` with the registry.
    fn with_registry<T>(&self, read: impl FnOnce(&Theirs) -> T) -> T;
}

impl RegistryHolder for Theirs {
    fn with_registry<T>(&self, read: impl FnOnce(&Theirs) -> T) -> T {
        read(self)
    }
}

macro_rules! holder {
    ($($outer:ty: |$this:ident| $inner:expr;)*) => {$(
        impl<H: RegistryHolder> RegistryHolder for $outer {
            fn with_registry<T>(&self, read: impl FnOnce(&Theirs) -> T) -> T {
                let $this = self;
                H::with_registry(&$inner, read)
            }
        }
    )*};
}

holder! {
    &H: |reference| **reference;
    Arc<H>: |shared| **shared;
    Mutex<H>: |lock| lock.lock().unwrap_or_else(PoisonError::into_inner);
    RwLock<H>: |lock| lock.read().unwrap_or_else(PoisonError::into_inner);
}

fn import(family: MetricFamily) -> Imported {
    let MetricFamily { name, help: description, unit, metric: metrics, .. } = family;
    let series = metrics.iter().filter_map(|metric| {
        let tags: Vec<_> = metric.label.iter().map(|label| (&*label.name, &*label.value)).collect();
        Some((Id::new(&name, &tags), value(metric)?))
    });
    let series = series.collect();
    let is_native_only =
        metrics.iter().flat_map(|metric| &metric.histogram).any(|one| one.bucket.is_empty());
    let omission =
        is_native_only.then_some("has native buckets only, so just its count and sum are imported");
    Imported { name, description, unit, spelled: Some(Spelled::OpenMetrics), series, omission }
}

fn value(metric: &Metric) -> Option<ImportedValue> {
    if let Some(histogram) = &metric.histogram {
        let buckets =
            histogram.bucket.iter().map(|bucket| (bucket.upper_bound, bucket.cumulative_count));
        return Some(ImportedValue::Samples(ImportedSamples::new(
            histogram.sample_count,
            histogram.sample_sum,
            buckets,
        )));
    }
    let counter = metric.counter.as_ref().map(|counter| Reading::FloatCounter(counter.value));
    counter
        .or_else(|| Some(Reading::Gauge(metric.gauge.as_ref()?.value)))
        .map(ImportedValue::Number)
}
