//! What the Prometheus of `tests/readers` does not read: classic buckets beside native ones.

use prost::Message;
use shardmeter::{
    Registry, Timer,
    export::prometheus::{Encoder, Format},
};

use crate::support::*;

#[derive(Message)]
struct Family {
    #[prost(string, tag = 1)]
    name: String,
    #[prost(message, repeated, tag = 4)]
    metrics: Vec<Metric>,
}

#[derive(Message)]
struct Metric {
    #[prost(message, optional, tag = 7)]
    histogram: Option<Histogram>,
}

#[derive(Message)]
struct Histogram {
    #[prost(message, repeated, tag = 3)]
    buckets: Vec<Bucket>,
    #[prost(uint64, tag = 7)]
    zero_count: u64,
    #[prost(sint64, repeated, tag = 13)]
    deltas: Vec<i64>,
}

#[derive(Message)]
struct Bucket {
    #[prost(uint64, tag = 1)]
    count: u64,
    #[prost(double, tag = 2)]
    bound: f64,
}

fn histogram(encoder: &Encoder, name: &str) -> Option<Histogram> {
    histogram_in(&every_kind(), encoder, name)
}

fn histogram_in(registry: &Registry, encoder: &Encoder, name: &str) -> Option<Histogram> {
    let mut bytes = Vec::new();
    encoder.write(&registry.collect(), Format::Protobuf, &mut bytes).unwrap();
    let mut rest = &bytes[..];
    let mut families =
        std::iter::repeat_with(|| Family::decode_length_delimited(&mut rest).unwrap());
    families.find(|family| family.name == name).unwrap().metrics.remove(0).histogram
}

#[test]
fn a_histogram_has_classic_and_native_buckets() {
    let slo = histogram(&Encoder::new(), "slo_seconds").unwrap();
    let classic: Vec<_> = slo.buckets.iter().map(|bucket| (bucket.bound, bucket.count)).collect();
    assert_eq!(classic, [(0.01, 2), (0.1, 3), (f64::INFINITY, 4)]);
    assert_eq!((slo.zero_count, slo.deltas), (1, vec![1, 0, 0]));
}

#[test]
fn a_summary_is_native_only_on_request_and_if_it_keeps_more_than_totals() {
    let for_all = Encoder::new().native_for_all();
    assert!(histogram(&Encoder::new(), "size_bytes").is_none());
    assert_eq!(histogram(&for_all, "size_bytes").unwrap().deltas, [1, 0, 0]);
    assert!(histogram(&for_all, "gc_seconds").is_none());
}

#[test]
fn one_series_of_totals_keeps_its_family_classic() {
    let registry = every_kind();
    Timer::builder("slo").tag("from", "pool").register_fn(&registry, || (1, SECOND)).unwrap();
    let slo = histogram_in(&registry, &Encoder::new(), "slo_seconds").unwrap();
    assert_eq!((slo.buckets.len(), slo.zero_count, slo.deltas), (3, 0, vec![]));
}
