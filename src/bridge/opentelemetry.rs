//! Imports what is recorded through the `opentelemetry` metrics API, version 0.33.
//!
//! It needs the feature `opentelemetry`. Start with `attach`.
//!
//! ```
//! use opentelemetry_sdk::metrics::SdkMeterProvider;
//! use shardmeter::{Registry, bridge};
//!
//! let registry = Registry::new();
//! opentelemetry::global::set_meter_provider(bridge::opentelemetry::attach(&registry, SdkMeterProvider::builder())?);
//!
//! opentelemetry::global::meter("pool").u64_counter("pool.checkouts").build().add(1, &[]);
//! assert_eq!(registry.collect().find("pool.checkouts").counter()?, 1);
//! # Ok::<(), shardmeter::Error>(())
//! ```

use std::{sync::Arc, time::Duration};

use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::{
    error::OTelSdkResult,
    metrics::{
        MeterProviderBuilder, PeriodicReader, SdkMeterProvider, Temporality,
        data::{AggregatedMetrics, Metric, MetricData, ResourceMetrics},
        exporter::PushMetricExporter,
    },
};

use crate::{
    Error, Id, Registry, cores,
    distribution::ImportedSamples,
    id::{IdDraft, ucum},
    meter::{Imported, ImportedValue, Observation},
    snapshot::Reading,
    sync::Mutex,
};

/// The interval of the SDK's periodic reader. The SDK requires an interval, but collections trigger
/// the reads, so it is very long.
const READER_INTERVAL: Duration = Duration::from_secs(24 * 60 * 60);

/// Builds `provider` with an added reader that feeds `registry`. Every collection reads the
/// provider's metrics until the provider is shut down. `docs/bridges.md` describes how the metrics
/// are converted.
///
/// The SDK's only stable way to read on demand is to flush the whole provider. Any other reader of
/// the provider therefore also exports at every collection, so export through `registry` instead of
/// adding readers.
///
/// # Errors
/// Fails if `registry` is closed, or if a thread cannot be started.
pub fn attach(
    registry: &Registry,
    provider: MeterProviderBuilder,
) -> Result<SdkMeterProvider, Error> {
    let mailbox = Mailbox::default();
    let reader = PeriodicReader::builder(mailbox.clone()).with_interval(READER_INTERVAL);
    // Building the reader spawns a thread. Build it on one of the library's threads, so that the
    // new thread does not inherit the caller's CPU affinity and scheduling policy.
    let starting = cores::spawn("shardmeter", move || reader.build())?;
    let reader = starting.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    let provider = provider.with_reader(reader).build();
    let flushed = provider.clone();
    let read = move || {
        let outcome = flushed.force_flush();
        let mut contents = mailbox.0.lock();
        match (contents.latest.take(), outcome) {
            (Some(latest), _) => Observation::Imported(latest),
            _ if contents.is_shut => Observation::Gone,
            // The SDK skips an export that would be empty.
            (None, Ok(())) => Observation::Imported(Vec::new()),
            (None, Err(error)) => Observation::Failed(format!(
                "{error}; if a callback has panicked, the SDK's reader has ended with it"
            )),
        }
    };
    registry.add_source("opentelemetry", Box::new(read))?;
    Ok(provider)
}

#[derive(Clone, Default)]
struct Mailbox(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    latest: Option<Vec<Imported>>,
    is_shut: bool,
}

impl PushMetricExporter for Mailbox {
    async fn export(&self, all: &ResourceMetrics) -> OTelSdkResult {
        // Adopt the reader's thread as one of the library's. Only that thread calls `export`, and
        // the SDK offers no earlier hook that runs on it.
        cores::adopt_this_thread();
        let mut latest = Vec::new();
        for scope in all.scope_metrics() {
            let tags = tags_of(scope.scope());
            latest.extend(scope.metrics().map(|metric| import(&tags, metric)));
        }
        self.0.lock().latest = Some(latest);
        Ok(())
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        self.0.lock().is_shut = true;
        Ok(())
    }

    fn temporality(&self) -> Temporality {
        Temporality::Cumulative
    }
}

/// Returns the `otel.scope.*` tags of an instrumentation scope. Two libraries, or two versions of
/// one library, may use the same metric name, and these tags keep their series apart.
fn tags_of(scope: &InstrumentationScope) -> Vec<(String, String)> {
    let own = [
        ("name", Some(scope.name())),
        ("version", scope.version()),
        ("schema_url", scope.schema_url()),
    ];
    let own = own.into_iter().filter_map(|(key, value)| Some((key, value?.into())));
    let all = scope.attributes().map(|pair| (pair.key.as_str(), pair.value.as_str())).chain(own);
    all.map(|(key, value)| (format!("otel.scope.{key}"), value.into_owned())).collect()
}

fn import(scope: &[(String, String)], metric: &Metric) -> Imported {
    let mut imported = Imported {
        name: metric.name().to_owned(),
        description: metric.description().to_owned(),
        unit: ucum::to_name(metric.unit()),
        ..Imported::default()
    };
    match metric.data() {
        AggregatedMetrics::F64(data) => add_points(&mut imported, scope, data),
        AggregatedMetrics::U64(data) => add_points(&mut imported, scope, data),
        AggregatedMetrics::I64(data) => add_points(&mut imported, scope, data),
    }
    imported
}

fn add_points<N: Number>(
    imported: &mut Imported,
    scope: &[(String, String)],
    data: &MetricData<N>,
) {
    let mut add = |attributes: &mut dyn Iterator<Item = &KeyValue>, value| {
        let mut id = IdDraft::new(&imported.name);
        id.set_tags(attributes.map(|pair| (pair.key.as_str(), pair.value.as_str())));
        id.set_tags(scope.iter().map(|(key, value)| (key, value)));
        imported.series.push((Id::from(&id), value));
    };
    match data {
        MetricData::Gauge(gauge) => gauge.data_points().for_each(|point| {
            add(
                &mut point.attributes(),
                ImportedValue::Number(Reading::Gauge(point.value().real())),
            );
        }),
        MetricData::Sum(sum) => sum.data_points().for_each(|point| {
            add(
                &mut point.attributes(),
                ImportedValue::Number(point.value().into_sum(sum.is_monotonic())),
            );
        }),
        MetricData::Histogram(histogram) => histogram.data_points().for_each(|point| {
            let cumulative = point.bucket_counts().scan(0_u64, |below, count| {
                *below = below.saturating_add(count);
                Some(*below)
            });
            let samples = ImportedSamples::new(
                point.count(),
                point.sum().real(),
                point.bounds().zip(cumulative),
            );
            add(&mut point.attributes(), ImportedValue::Samples(samples));
        }),
        MetricData::ExponentialHistogram(histogram) => {
            for point in histogram.data_points() {
                let samples = ImportedSamples::new(point.count() as u64, point.sum().real(), []);
                add(&mut point.attributes(), ImportedValue::Samples(samples));
            }
            imported.omission =
                Some("has exponential buckets, so just its count and sum are imported");
        }
    }
}

trait Number: Copy {
    fn real(self) -> f64;

    fn into_sum(self, is_monotonic: bool) -> Reading {
        if is_monotonic { Reading::FloatCounter(self.real()) } else { Reading::Gauge(self.real()) }
    }
}

impl Number for f64 {
    fn real(self) -> f64 {
        self
    }
}

impl Number for u64 {
    fn real(self) -> f64 {
        self as f64
    }

    fn into_sum(self, _: bool) -> Reading {
        Reading::Counter(self)
    }
}

impl Number for i64 {
    fn real(self) -> f64 {
        self as f64
    }

    fn into_sum(self, _: bool) -> Reading {
        Reading::UpDownCounter(self)
    }
}
