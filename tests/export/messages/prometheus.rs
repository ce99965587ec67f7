//! `prometheus-client` generates these from Prometheus's own definition.

#[path = "../../../src/export/prometheus/protobuf/messages.rs"]
mod ours;

use std::time::{Duration, UNIX_EPOCH};

use prometheus_client::encoding::prometheus_protobuf::prometheus_data_model as theirs;

use self::ours::*;
use super::same;

fn time<T: From<std::time::SystemTime>>() -> (Timestamp, Option<T>) {
    (Timestamp { seconds: 1, nanos: 2 }, Some((UNIX_EPOCH + Duration::new(1, 2)).into()))
}

fn label() -> (LabelPair, theirs::LabelPair) {
    same(
        LabelPair { name: "name".into(), value: "value".into() },
        theirs::LabelPair { name: "name".into(), value: "value".into() },
    )
}

fn exemplar() -> (Exemplar, theirs::Exemplar) {
    let (label, time) = (label(), time());
    same(
        Exemplar { labels: vec![label.0], value: 0.5, timestamp: time.0 },
        theirs::Exemplar { label: vec![label.1], value: 0.5, timestamp: time.1 },
    )
}

fn span(offset: i32) -> (BucketSpan, theirs::BucketSpan) {
    same(BucketSpan { offset, length: 3 }, theirs::BucketSpan { offset, length: 3 })
}

fn counter() -> (Counter, theirs::Counter) {
    let (exemplar, time) = (exemplar(), time());
    same(
        Counter { value: 1.5, exemplar: Some(exemplar.0), created: Some(time.0) },
        theirs::Counter { value: 1.5, exemplar: Some(exemplar.1), start_timestamp: time.1 },
    )
}

fn summary() -> (Summary, theirs::Summary) {
    let (quantiles, time) = (vec![Quantile { quantile: 0.9, value: 4.0 }], time());
    let quantile = vec![theirs::Quantile { quantile: 0.9, value: 4.0 }];
    same(
        Summary { count: 1, sum: 2.5, quantiles, created: Some(time.0) },
        theirs::Summary { sample_count: 1, sample_sum: 2.5, quantile, start_timestamp: time.1 },
    )
}

fn histogram() -> (Histogram, theirs::Histogram) {
    let (in_bucket, exemplar, time) = (exemplar(), exemplar(), time());
    let bucket = same(
        Bucket { cumulative_count: 1, upper_bound: 2.5, exemplar: Some(in_bucket.0) },
        theirs::Bucket {
            cumulative_count: 1,
            upper_bound: 2.5,
            exemplar: Some(in_bucket.1),
            ..Default::default()
        },
    );
    let (negative, positive) = (span(-1), span(-2));
    let ours = Histogram {
        count: 1,
        sum: 2.5,
        buckets: vec![bucket.0],
        schema: Some(-3),
        zero_threshold: Some(4.5),
        zero_count: Some(5),
        negative_spans: vec![negative.0],
        negative_deltas: vec![6, -7],
        positive_spans: vec![positive.0],
        positive_deltas: vec![8, -9],
        created: Some(time.0),
        exemplars: vec![exemplar.0],
    };
    let theirs = theirs::Histogram {
        sample_count: 1,
        sample_sum: 2.5,
        bucket: vec![bucket.1],
        schema: -3,
        zero_threshold: 4.5,
        zero_count: 5,
        negative_span: vec![negative.1],
        negative_delta: vec![6, -7],
        positive_span: vec![positive.1],
        positive_delta: vec![8, -9],
        start_timestamp: time.1,
        exemplars: vec![exemplar.1],
        ..Default::default()
    };
    same(ours, theirs)
}

#[test]
fn every_field_is_where_the_published_messages_have_it() {
    let (label, counter, summary, histogram) = (label(), counter(), summary(), histogram());
    let metric = same(
        Metric {
            labels: vec![label.0],
            gauge: Some(Gauge { value: 7.5 }),
            counter: Some(counter.0.into()),
            summary: Some(summary.0.into()),
            histogram: Some(histogram.0.into()),
        },
        theirs::Metric {
            label: vec![label.1],
            gauge: Some(theirs::Gauge { value: 7.5 }),
            counter: Some(counter.1),
            summary: Some(summary.1),
            histogram: Some(histogram.1),
            ..Default::default()
        },
    );
    let [name, help, unit] = ["name", "help", "unit"].map(|text| move || text.to_owned());
    same(
        MetricFamily {
            name: name(),
            help: help(),
            metric_type: 2,
            metrics: vec![metric.0],
            unit: Some(unit()),
        },
        theirs::MetricFamily {
            name: name(),
            help: help(),
            r#type: 2,
            metric: vec![metric.1],
            unit: unit(),
        },
    );
    use theirs::MetricType as Type;
    let types = [Type::Counter, Type::Gauge, Type::Summary, Type::Histogram];
    assert_eq!([COUNTER, GAUGE, SUMMARY, HISTOGRAM], types.map(i32::from));
}
