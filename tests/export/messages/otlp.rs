//! `opentelemetry-proto` has these.

#[path = "../../../src/export/otlp/messages.rs"]
mod ours;

use opentelemetry_proto::tonic::{
    collector::metrics::v1 as service,
    common::v1 as common,
    metrics::v1::{
        self as theirs, AggregationTemporality, exemplar, exponential_histogram_data_point, metric,
        number_data_point::Value,
    },
    resource::v1 as resource,
};
use prost::Message;

use self::ours::*;
use super::same;

fn attributes() -> (Vec<KeyValue>, Vec<common::KeyValue>) {
    let value = Some(common::AnyValue {
        value: Some(common::any_value::Value::StringValue("value".into())),
    });
    let theirs = common::KeyValue { key: "key".into(), value, ..Default::default() };
    (vec![KeyValue::new("key", "value")], vec![theirs])
}

fn exemplars() -> (Vec<Exemplar>, Vec<theirs::Exemplar>) {
    let attributes = attributes();
    let (ours, theirs) = same(
        Exemplar {
            time: 1,
            as_double: 2.5,
            trace_id: vec![3; 16],
            filtered_attributes: attributes.0,
        },
        theirs::Exemplar {
            time_unix_nano: 1,
            value: Some(exemplar::Value::AsDouble(2.5)),
            trace_id: vec![3; 16],
            filtered_attributes: attributes.1,
            span_id: Vec::new(),
        },
    );
    (vec![ours], vec![theirs])
}

fn number(as_double: Option<f64>, as_int: Option<i64>) -> (NumberPoint, theirs::NumberDataPoint) {
    let (attributes, exemplars) = (attributes(), exemplars());
    same(
        NumberPoint {
            start: 1,
            time: 2,
            as_double,
            as_int,
            exemplars: exemplars.0,
            attributes: attributes.0,
        },
        theirs::NumberDataPoint {
            start_time_unix_nano: 1,
            time_unix_nano: 2,
            value: as_double.map(Value::AsDouble).or(as_int.map(Value::AsInt)),
            exemplars: exemplars.1,
            attributes: attributes.1,
            flags: 0,
        },
    )
}

fn histogram() -> (HistogramPoint, theirs::HistogramDataPoint) {
    let (attributes, exemplars) = (attributes(), exemplars());
    let ours = HistogramPoint {
        start: 1,
        time: 2,
        count: 3,
        sum: Some(4.5),
        bucket_counts: vec![5, 6],
        explicit_bounds: vec![7.5],
        exemplars: exemplars.0,
        attributes: attributes.0,
        min: Some(8.5),
        max: Some(9.5),
    };
    let theirs = theirs::HistogramDataPoint {
        start_time_unix_nano: 1,
        time_unix_nano: 2,
        count: 3,
        sum: Some(4.5),
        bucket_counts: vec![5, 6],
        explicit_bounds: vec![7.5],
        exemplars: exemplars.1,
        attributes: attributes.1,
        min: Some(8.5),
        max: Some(9.5),
        flags: 0,
    };
    same(ours, theirs)
}

fn exponential() -> (ExponentialPoint, theirs::ExponentialHistogramDataPoint) {
    let (attributes, exemplars) = (attributes(), exemplars());
    let [positive, negative] = [-1, -2].map(|offset| {
        let theirs =
            exponential_histogram_data_point::Buckets { offset, bucket_counts: vec![3, 4] };
        same(Buckets { offset, counts: vec![3, 4] }, theirs)
    });
    let ours = ExponentialPoint {
        attributes: attributes.0,
        start: 1,
        time: 2,
        count: 3,
        sum: Some(4.5),
        scale: -5,
        zero_count: 6,
        positive: positive.0,
        negative: Some(negative.0),
        exemplars: exemplars.0,
        min: Some(7.5),
        max: Some(8.5),
    };
    let theirs = theirs::ExponentialHistogramDataPoint {
        attributes: attributes.1,
        start_time_unix_nano: 1,
        time_unix_nano: 2,
        count: 3,
        sum: Some(4.5),
        scale: -5,
        zero_count: 6,
        positive: Some(positive.1),
        negative: Some(negative.1),
        exemplars: exemplars.1,
        min: Some(7.5),
        max: Some(8.5),
        ..Default::default()
    };
    same(ours, theirs)
}

/// One of each kind of data.
fn data() -> [(Data, metric::Data); 4] {
    let points = |encoded, temporality, is_monotonic| Points {
        encoded: vec![encoded],
        temporality,
        is_monotonic,
    };
    let (real, whole) = (number(Some(3.5), None), number(None, Some(-3)));
    let (histogram, exponential) = (histogram(), exponential());
    let [delta, cumulative] =
        [AggregationTemporality::Delta, AggregationTemporality::Cumulative].map(i32::from);
    [
        (
            Data::Gauge(points(real.0.encode_to_vec(), 0, false)),
            metric::Data::Gauge(theirs::Gauge { data_points: vec![real.1] }),
        ),
        (
            Data::Sum(points(whole.0.encode_to_vec(), CUMULATIVE, true)),
            metric::Data::Sum(theirs::Sum {
                data_points: vec![whole.1],
                aggregation_temporality: cumulative,
                is_monotonic: true,
            }),
        ),
        (
            Data::Histogram(points(histogram.0.encode_to_vec(), DELTA, false)),
            metric::Data::Histogram(theirs::Histogram {
                data_points: vec![histogram.1],
                aggregation_temporality: delta,
            }),
        ),
        (
            Data::ExponentialHistogram(points(exponential.0.encode_to_vec(), DELTA, false)),
            metric::Data::ExponentialHistogram(theirs::ExponentialHistogram {
                data_points: vec![exponential.1],
                aggregation_temporality: delta,
            }),
        ),
    ]
}

#[test]
fn every_field_of_a_request_is_where_the_published_messages_have_it() {
    let [name, description, unit, version] =
        ["name", "description", "unit", "version"].map(|text| move || text.to_owned());
    let each = data().into_iter().map(|(ours, theirs)| {
        same(
            Metric { name: name(), description: description(), unit: unit(), data: Some(ours) },
            theirs::Metric {
                name: name(),
                description: description(),
                unit: unit(),
                data: Some(theirs),
                metadata: Vec::new(),
            },
        )
    });
    let (metrics, attributes): ((Vec<_>, Vec<_>), _) = (each.unzip(), attributes());
    let scope =
        common::InstrumentationScope { name: name(), version: version(), ..Default::default() };
    let scoped = same(
        ScopeMetrics { scope: Scope { name: name(), version: version() }, metrics: metrics.0 },
        theirs::ScopeMetrics { scope: Some(scope), metrics: metrics.1, ..Default::default() },
    );
    let resource = Some(resource::Resource { attributes: attributes.1, ..Default::default() });
    let all = same(
        ResourceMetrics {
            resource: Resource { attributes: attributes.0 },
            scope_metrics: scoped.0,
        },
        theirs::ResourceMetrics { resource, scope_metrics: vec![scoped.1], ..Default::default() },
    );
    same(
        ExportRequest { resource_metrics: all.0 },
        service::ExportMetricsServiceRequest { resource_metrics: vec![all.1] },
    );
}

#[test]
fn so_is_every_field_of_a_response() {
    let partial = same(
        PartialSuccess { rejected_data_points: 3, error_message: "why".into() },
        service::ExportMetricsPartialSuccess {
            rejected_data_points: 3,
            error_message: "why".into(),
        },
    );
    same(
        ExportResponse { partial_success: Some(partial.0) },
        service::ExportMetricsServiceResponse { partial_success: Some(partial.1) },
    );
}

/// That crate lacks `google.rpc.Status`, whose fields are a code and then a message.
#[test]
fn a_refusal_gives_its_message() {
    assert_eq!(Status::decode(&b"\x08\x03\x12\x03why"[..]).unwrap().message, "why");
}
