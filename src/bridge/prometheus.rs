//! Imports the metrics of a registry of the `prometheus` crate, version 0.14.
//!
//! It needs the feature `prometheus`. Start with `attach`.
//!
//! ```
//! use shardmeter::{Registry, bridge};
//!
//! let registry = Registry::new();
//! bridge::prometheus::attach(&registry, prometheus::default_registry())?;
//!
//! prometheus::register_int_counter!("pool_checkouts", "Connections taken")?.inc();
//! assert_eq!(registry.collect().find("pool_checkouts").float_counter()?, 1.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use prometheus::proto::{Metric, MetricFamily, MetricType};

use super::Attachment;
use crate::{
    Error, Id, Registry,
    distribution::ImportedSamples,
    id::Spelled,
    meter::{Imported, ImportedValue, Observation},
    snapshot::Reading,
};

/// Makes every collection of `registry` also gather the metrics of `theirs`. `docs/bridges.md`
/// describes how the metrics are converted.
///
/// # Errors
/// Fails if `registry` is closed.
pub fn attach(registry: &Registry, theirs: &prometheus::Registry) -> Result<Attachment, Error> {
    let theirs = theirs.clone();
    Attachment::new(registry, "prometheus", move || {
        Observation::Imported(theirs.gather().iter().map(import).collect())
    })
}

fn import(family: &MetricFamily) -> Imported {
    let series = family.get_metric().iter().filter_map(|metric| {
        let tags: Vec<_> =
            metric.get_label().iter().map(|label| (label.name(), label.value())).collect();
        Some((Id::new(family.name(), &tags), value(family.get_field_type(), metric)?))
    });
    let is_untyped = family.get_field_type() == MetricType::UNTYPED;
    Imported {
        name: family.name().to_owned(),
        description: family.help().to_owned(),
        unit: String::new(),
        spelled: Some(Spelled::Prometheus),
        series: series.collect(),
        omission: is_untyped.then_some("is untyped in `prometheus`, and so left out"),
    }
}

fn value(kind: MetricType, metric: &Metric) -> Option<ImportedValue> {
    let (histogram, summary) = (metric.get_histogram(), metric.get_summary());
    Some(match kind {
        MetricType::COUNTER => {
            ImportedValue::Number(Reading::FloatCounter(metric.get_counter().get_value()))
        }
        MetricType::GAUGE => ImportedValue::Number(Reading::Gauge(metric.get_gauge().get_value())),
        MetricType::HISTOGRAM => {
            let buckets = histogram
                .get_bucket()
                .iter()
                .map(|bucket| (bucket.upper_bound(), bucket.cumulative_count()));
            ImportedValue::Samples(ImportedSamples::new(
                histogram.get_sample_count(),
                histogram.get_sample_sum(),
                buckets,
            ))
        }
        MetricType::SUMMARY => {
            let quantiles = summary
                .get_quantile()
                .iter()
                .map(|quantile| (quantile.quantile(), quantile.value()));
            ImportedValue::Samples(ImportedSamples::of_summary(
                summary.sample_count(),
                summary.sample_sum(),
                quantiles,
            ))
        }
        MetricType::UNTYPED => return None,
    })
}

/// Lets the bridge compile with either form of the `prometheus` crate's getters.
///
/// Its counters and gauges have the method `value` if any crate enables its feature `protobuf`, and
/// `get_value` otherwise. An inherent method takes precedence over a trait method, so this trait
/// supplies whichever method is missing.
#[allow(dead_code, reason = "which is used depends on that feature")]
trait EitherGetter {
    fn value(&self) -> f64;
    fn get_value(&self) -> f64;
}

macro_rules! either_getter {
    ($($message:ident),*) => {$(
        impl EitherGetter for prometheus::proto::$message {
            fn value(&self) -> f64 {
                self.get_value()
            }

            fn get_value(&self) -> f64 {
                self.value()
            }
        }
    )*};
}

either_getter!(Counter, Gauge);
