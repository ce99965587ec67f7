//! Sets up the meters of each peer library in the fastest way that its documentation offers.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use measured::metric::histogram::Thresholds;
use metrics::{Key, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use opentelemetry::{
    KeyValue,
    metrics::{BoundCounter, BoundHistogram, Meter, MeterProvider},
};
use opentelemetry_sdk::{
    error::OTelSdkResult,
    metrics::{
        InstrumentKind, ManualReader, Pipeline, SdkMeterProvider, Temporality,
        data::ResourceMetrics, reader::MetricReader,
    },
};

const METADATA: Metadata<'_> = Metadata::new("bench", Level::INFO, None);
/// The number of shards for fast-telemetry, which must be at least the number of threads.
pub const SHARDS: usize = 64;

/// Twenty bucket bounds that cover the range of the samples, in nanoseconds.
pub fn bounds() -> Vec<u64> {
    (1..=20).map(|step| (100.0 * 1e5_f64.powf(f64::from(step) / 20.0)).round() as u64).collect()
}

pub fn time_bounds() -> impl Iterator<Item = Duration> {
    bounds().into_iter().map(Duration::from_nanos)
}

pub fn float_bounds() -> Vec<f64> {
    bounds().into_iter().map(|bound| bound as f64).collect()
}

pub fn prometheus_counter(name: &str) -> prometheus::IntCounter {
    prometheus::IntCounter::new(name, "help").unwrap()
}

pub fn prometheus_histogram(name: &str) -> prometheus::Histogram {
    prometheus::Histogram::with_opts(
        prometheus::HistogramOpts::new(name, "help").buckets(float_bounds()),
    )
    .unwrap()
}

pub fn client_histogram() -> prometheus_client::metrics::histogram::Histogram {
    prometheus_client::metrics::histogram::Histogram::new(float_bounds())
}

pub fn measured_histogram() -> measured::Histogram<20> {
    measured::Histogram::with_metadata(Thresholds::with_buckets(float_bounds().try_into().unwrap()))
}

/// Two tags whose values are not known in advance.
#[derive(measured::LabelGroup)]
#[label(set = Places)]
pub struct Place<'a> {
    #[label(dynamic_with = paracord::ParaCord, default)]
    pub host: &'a str,
    #[label(dynamic_with = paracord::ParaCord, default)]
    pub queue: &'a str,
}

pub fn fastmetrics_histogram() -> fastmetrics::metrics::histogram::Histogram {
    fastmetrics::metrics::histogram::Histogram::new(float_bounds())
}

thread_local!(static PUSHER: nm::MetricsPusher = nm::MetricsPusher::new());

/// An `nm` event belongs to the thread that creates it. This is its fastest form, whose updates are
/// invisible to readers until they are pushed.
pub fn nm_counter(name: &str) -> nm::Event<nm::Push> {
    nm::Event::builder().name(name.to_owned()).pusher_local(&PUSHER).build()
}

pub fn nm_histogram(name: &str) -> nm::Event<nm::Push> {
    let bounds: Vec<i64> = bounds().into_iter().map(u64::cast_signed).collect();
    let event = nm::Event::builder().name(name.to_owned()).histogram(bounds.leak());
    event.pusher_local(&PUSHER).build()
}

/// A histogram with 128 buckets per octave, the same as shardmeter's.
pub fn metriken_histogram() -> metriken::AtomicCounterHistogram {
    metriken::AtomicCounterHistogram::new(7, 47)
}

pub fn facade_recorder() -> PrometheusRecorder {
    PrometheusBuilder::new().set_buckets(&float_bounds()).unwrap().build_recorder()
}

pub fn facade_counter(recorder: &impl Recorder, name: &str) -> metrics::Counter {
    recorder.register_counter(&Key::from_name(name.to_owned()), &METADATA)
}

pub fn facade_histogram(recorder: &impl Recorder, name: &str) -> metrics::Histogram {
    recorder.register_histogram(&Key::from_name(name.to_owned()), &METADATA)
}

pub struct OpenTelemetry {
    meter: Meter,
    reader: SharedReader,
    _provider: SdkMeterProvider,
}

impl OpenTelemetry {
    pub fn new() -> Self {
        let reader = SharedReader(Arc::default());
        let provider = SdkMeterProvider::builder().with_reader(reader.clone()).build();
        Self { meter: provider.meter("bench"), reader, _provider: provider }
    }

    pub fn counter(&self, name: &str) -> BoundCounter<u64> {
        self.meter.u64_counter(name.to_owned()).build().bind(&[KeyValue::new("side", "buy")])
    }

    pub fn histogram(&self, name: &str) -> BoundHistogram<u64> {
        let histogram = self.meter.u64_histogram(name.to_owned()).with_boundaries(float_bounds());
        histogram.build().bind(&[KeyValue::new("side", "buy")])
    }

    pub fn collect(&self) {
        self.reader.collect(&mut ResourceMetrics::default()).unwrap();
    }
}

/// A shared reader. The provider takes ownership of its reader, but the benchmark still needs the
/// reader to collect.
#[derive(Clone, Debug)]
struct SharedReader(Arc<ManualReader>);

impl MetricReader for SharedReader {
    fn register_pipeline(&self, pipeline: Weak<Pipeline>) {
        self.0.register_pipeline(pipeline);
    }

    fn collect(&self, metrics: &mut ResourceMetrics) -> OTelSdkResult {
        self.0.collect(metrics)
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: std::time::Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn temporality(&self, kind: InstrumentKind) -> Temporality {
        self.0.temporality(kind)
    }
}
