//! The messages of the package `io.prometheus.client`, with only the fields that the encoder
//! writes.
//!
//! The package is proto2, in which readers distinguish an absent field from a zero, so scalars are
//! written even when they are zero. The published Rust types do not do that, and they need a
//! protobuf compiler to build.

use prost::Message;

pub(super) const COUNTER: i32 = 0;
pub(super) const GAUGE: i32 = 1;
pub(super) const SUMMARY: i32 = 2;
pub(super) const HISTOGRAM: i32 = 4;

#[derive(Message)]
pub(super) struct MetricFamily {
    #[prost(string, required, tag = 1)]
    pub(super) name: String,
    #[prost(string, required, tag = 2)]
    pub(super) help: String,
    #[prost(int32, required, tag = 3)]
    pub(super) metric_type: i32,
    #[prost(message, repeated, tag = 4)]
    pub(super) metrics: Vec<Metric>,
    #[prost(string, optional, tag = 5)]
    pub(super) unit: Option<String>,
}

#[derive(Message)]
pub(super) struct Metric {
    #[prost(message, repeated, tag = 1)]
    pub(super) labels: Vec<LabelPair>,
    #[prost(message, optional, tag = 2)]
    pub(super) gauge: Option<Gauge>,
    #[prost(message, optional, boxed, tag = 3)]
    pub(super) counter: Option<Box<Counter>>,
    #[prost(message, optional, boxed, tag = 4)]
    pub(super) summary: Option<Box<Summary>>,
    #[prost(message, optional, boxed, tag = 7)]
    pub(super) histogram: Option<Box<Histogram>>,
}

#[derive(Message)]
pub(super) struct LabelPair {
    #[prost(string, required, tag = 1)]
    pub(super) name: String,
    #[prost(string, required, tag = 2)]
    pub(super) value: String,
}

#[derive(Message)]
pub(super) struct Gauge {
    #[prost(double, required, tag = 1)]
    pub(super) value: f64,
}

#[derive(Message)]
pub(super) struct Counter {
    #[prost(double, required, tag = 1)]
    pub(super) value: f64,
    #[prost(message, optional, tag = 2)]
    pub(super) exemplar: Option<Exemplar>,
    #[prost(message, optional, tag = 3)]
    pub(super) created: Option<Timestamp>,
}

#[derive(Message)]
pub(super) struct Summary {
    #[prost(uint64, required, tag = 1)]
    pub(super) count: u64,
    #[prost(double, required, tag = 2)]
    pub(super) sum: f64,
    #[prost(message, repeated, tag = 3)]
    pub(super) quantiles: Vec<Quantile>,
    #[prost(message, optional, tag = 4)]
    pub(super) created: Option<Timestamp>,
}

#[derive(Message)]
pub(super) struct Quantile {
    #[prost(double, required, tag = 1)]
    pub(super) quantile: f64,
    #[prost(double, required, tag = 2)]
    pub(super) value: f64,
}

#[derive(Message)]
pub(super) struct Histogram {
    #[prost(uint64, required, tag = 1)]
    pub(super) count: u64,
    #[prost(double, required, tag = 2)]
    pub(super) sum: f64,
    #[prost(message, repeated, tag = 3)]
    pub(super) buckets: Vec<Bucket>,
    #[prost(sint32, optional, tag = 5)]
    pub(super) schema: Option<i32>,
    #[prost(double, optional, tag = 6)]
    pub(super) zero_threshold: Option<f64>,
    #[prost(uint64, optional, tag = 7)]
    pub(super) zero_count: Option<u64>,
    #[prost(message, repeated, tag = 9)]
    pub(super) negative_spans: Vec<BucketSpan>,
    #[prost(sint64, repeated, packed = "false", tag = 10)]
    pub(super) negative_deltas: Vec<i64>,
    #[prost(message, repeated, tag = 12)]
    pub(super) positive_spans: Vec<BucketSpan>,
    #[prost(sint64, repeated, packed = "false", tag = 13)]
    pub(super) positive_deltas: Vec<i64>,
    #[prost(message, optional, tag = 15)]
    pub(super) created: Option<Timestamp>,
    #[prost(message, repeated, tag = 16)]
    pub(super) exemplars: Vec<Exemplar>,
}

#[derive(Message)]
pub(super) struct Bucket {
    #[prost(uint64, required, tag = 1)]
    pub(super) cumulative_count: u64,
    #[prost(double, required, tag = 2)]
    pub(super) upper_bound: f64,
    #[prost(message, optional, tag = 3)]
    pub(super) exemplar: Option<Exemplar>,
}

#[derive(Message, PartialEq)]
pub(super) struct BucketSpan {
    #[prost(sint32, required, tag = 1)]
    pub(super) offset: i32,
    #[prost(uint32, required, tag = 2)]
    pub(super) length: u32,
}

#[derive(Message)]
pub(super) struct Exemplar {
    #[prost(message, repeated, tag = 1)]
    pub(super) labels: Vec<LabelPair>,
    #[prost(double, required, tag = 2)]
    pub(super) value: f64,
    #[prost(message, required, tag = 3)]
    pub(super) timestamp: Timestamp,
}

#[derive(Message)]
pub(super) struct Timestamp {
    #[prost(int64, tag = 1)]
    pub(super) seconds: i64,
    #[prost(int32, tag = 2)]
    pub(super) nanos: i32,
}
