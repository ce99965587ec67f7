//! The messages of the `opentelemetry.proto` packages, with only the fields that the exporter uses.
//!
//! The published Rust types depend on the whole OpenTelemetry SDK, so only the tests use them.

use prost::{Message, Oneof};

pub(super) const DELTA: i32 = 1;
pub(super) const CUMULATIVE: i32 = 2;

/// `ExportMetricsServiceRequest`. We send one resource with one scope.
#[derive(Message)]
pub(super) struct ExportRequest {
    #[prost(message, required, tag = 1)]
    pub(super) resource_metrics: ResourceMetrics,
}

#[derive(Message)]
pub(super) struct ResourceMetrics {
    #[prost(message, required, tag = 1)]
    pub(super) resource: Resource,
    #[prost(message, required, tag = 2)]
    pub(super) scope_metrics: ScopeMetrics,
}

#[derive(Clone, Message)]
pub(super) struct Resource {
    #[prost(message, repeated, tag = 1)]
    pub(super) attributes: Vec<KeyValue>,
}

#[derive(Message)]
pub(super) struct ScopeMetrics {
    #[prost(message, required, tag = 1)]
    pub(super) scope: Scope,
    #[prost(message, repeated, tag = 2)]
    pub(super) metrics: Vec<Metric>,
}

#[derive(Message)]
pub(super) struct Scope {
    #[prost(string, tag = 1)]
    pub(super) name: String,
    #[prost(string, tag = 2)]
    pub(super) version: String,
}

#[derive(Clone, Message)]
pub(super) struct KeyValue {
    #[prost(string, tag = 1)]
    key: String,
    #[prost(message, required, tag = 2)]
    value: AnyValue,
}

#[derive(Clone, Message)]
struct AnyValue {
    #[prost(string, required, tag = 1)]
    string_value: String,
}

impl KeyValue {
    pub(super) fn new(key: impl Into<String>, value: impl Into<String>) -> Self {
        Self { key: key.into(), value: AnyValue { string_value: value.into() } }
    }
}

#[derive(Message)]
pub(super) struct Metric {
    #[prost(string, tag = 1)]
    pub(super) name: String,
    #[prost(string, tag = 2)]
    pub(super) description: String,
    #[prost(string, tag = 3)]
    pub(super) unit: String,
    #[prost(oneof = "Data", tags = "5, 7, 9, 10")]
    pub(super) data: Option<Data>,
}

#[derive(Oneof)]
pub(super) enum Data {
    #[prost(message, tag = 5)]
    Gauge(Points),
    #[prost(message, tag = 7)]
    Sum(Points),
    #[prost(message, tag = 9)]
    Histogram(Points),
    #[prost(message, tag = 10)]
    ExponentialHistogram(Points),
}

/// Stands for `Gauge`, `Sum`, `Histogram` and `ExponentialHistogram`, which use the same field
/// numbers. A field that one of them lacks is left at its default, and so is not written.
#[derive(Message)]
pub(super) struct Points {
    /// The data points, already encoded. On the wire, a `bytes` field is the same as a nested
    /// message.
    #[prost(bytes = "vec", repeated, tag = 1)]
    pub(super) encoded: Vec<Vec<u8>>,
    #[prost(int32, tag = 2)]
    pub(super) temporality: i32,
    #[prost(bool, tag = 3)]
    pub(super) is_monotonic: bool,
}

#[derive(Message)]
pub(super) struct NumberPoint {
    #[prost(fixed64, tag = 2)]
    pub(super) start: u64,
    #[prost(fixed64, tag = 3)]
    pub(super) time: u64,
    #[prost(double, optional, tag = 4)]
    pub(super) as_double: Option<f64>,
    #[prost(message, repeated, tag = 5)]
    pub(super) exemplars: Vec<Exemplar>,
    #[prost(sfixed64, optional, tag = 6)]
    pub(super) as_int: Option<i64>,
    #[prost(message, repeated, tag = 7)]
    pub(super) attributes: Vec<KeyValue>,
}

#[derive(Message)]
pub(super) struct HistogramPoint {
    #[prost(fixed64, tag = 2)]
    pub(super) start: u64,
    #[prost(fixed64, tag = 3)]
    pub(super) time: u64,
    #[prost(fixed64, tag = 4)]
    pub(super) count: u64,
    #[prost(double, optional, tag = 5)]
    pub(super) sum: Option<f64>,
    #[prost(fixed64, repeated, tag = 6)]
    pub(super) bucket_counts: Vec<u64>,
    #[prost(double, repeated, tag = 7)]
    pub(super) explicit_bounds: Vec<f64>,
    #[prost(message, repeated, tag = 8)]
    pub(super) exemplars: Vec<Exemplar>,
    #[prost(message, repeated, tag = 9)]
    pub(super) attributes: Vec<KeyValue>,
    #[prost(double, optional, tag = 11)]
    pub(super) min: Option<f64>,
    #[prost(double, optional, tag = 12)]
    pub(super) max: Option<f64>,
}

#[derive(Message)]
pub(super) struct ExponentialPoint {
    #[prost(message, repeated, tag = 1)]
    pub(super) attributes: Vec<KeyValue>,
    #[prost(fixed64, tag = 2)]
    pub(super) start: u64,
    #[prost(fixed64, tag = 3)]
    pub(super) time: u64,
    #[prost(fixed64, tag = 4)]
    pub(super) count: u64,
    #[prost(double, optional, tag = 5)]
    pub(super) sum: Option<f64>,
    #[prost(sint32, tag = 6)]
    pub(super) scale: i32,
    #[prost(fixed64, tag = 7)]
    pub(super) zero_count: u64,
    #[prost(message, required, tag = 8)]
    pub(super) positive: Buckets,
    #[prost(message, optional, tag = 9)]
    pub(super) negative: Option<Buckets>,
    #[prost(message, repeated, tag = 11)]
    pub(super) exemplars: Vec<Exemplar>,
    #[prost(double, optional, tag = 12)]
    pub(super) min: Option<f64>,
    #[prost(double, optional, tag = 13)]
    pub(super) max: Option<f64>,
}

#[derive(Message)]
pub(super) struct Buckets {
    #[prost(sint32, tag = 1)]
    pub(super) offset: i32,
    #[prost(uint64, repeated, tag = 2)]
    pub(super) counts: Vec<u64>,
}

#[derive(Message)]
pub(super) struct Exemplar {
    #[prost(fixed64, tag = 2)]
    pub(super) time: u64,
    #[prost(double, required, tag = 3)]
    pub(super) as_double: f64,
    #[prost(bytes = "vec", tag = 5)]
    pub(super) trace_id: Vec<u8>,
    #[prost(message, repeated, tag = 7)]
    pub(super) filtered_attributes: Vec<KeyValue>,
}

/// `ExportMetricsServiceResponse`.
#[derive(Message)]
pub(super) struct ExportResponse {
    #[prost(message, optional, tag = 1)]
    pub(super) partial_success: Option<PartialSuccess>,
}

#[derive(Message)]
pub(super) struct PartialSuccess {
    #[prost(int64, tag = 1)]
    pub(super) rejected_data_points: i64,
    #[prost(string, tag = 2)]
    pub(super) error_message: String,
}

/// `google.rpc.Status`, which is the body of an error response.
#[derive(Message)]
pub(super) struct Status {
    #[prost(string, tag = 2)]
    pub(super) message: String,
}
