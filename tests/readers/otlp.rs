//! Our requests, against the official message classes.

use serde_json::{Value, json};
use shardmeter::{
    Snapshot,
    export::{
        Exporter,
        otlp::{Histograms, Otlp},
    },
};

use crate::{programs::*, receiver::Receiver, support::*};

struct Decoded(Value);

impl Decoded {
    fn new(snapshot: &Snapshot, histograms: Histograms) -> Self {
        let receiver = Receiver::start([]);
        let builder =
            Otlp::builder(receiver.url()).resource("service.name", "shop").histograms(histograms);
        builder.gzip(true).build().unwrap().export(snapshot).unwrap();
        Self(python_reads("otlp", &receiver.taken()[0])["resourceMetrics"][0].take())
    }

    fn metric(&self, name: &str) -> &Value {
        let metrics = self.0["scopeMetrics"][0]["metrics"].as_array().unwrap();
        metrics
            .iter()
            .find(|metric| metric["name"] == name)
            .unwrap_or_else(|| panic!("no `{name}`"))
    }

    fn point(&self, name: &str, data: &str) -> &Value {
        &self.metric(name)[data]["dataPoints"][0]
    }
}

fn attribute(key: &str, value: &str) -> Value {
    json!({ "key": key, "value": { "stringValue": value } })
}

fn whole(value: &Value) -> u64 {
    value.as_str().unwrap().parse().unwrap()
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn every_kind_gives_its_recorded_values() {
    let decoded = Decoded::new(&every_kind().collect(), Histograms::Auto);
    assert_eq!(decoded.0["resource"]["attributes"][0], attribute("service.name", "shop"));
    let exemplar = json!({ "timeUnixNano": "1767225600000000000", "asDouble": 3.0, "traceId": "CvdlGRbNQ92ESOshHIAxnA==" });
    let point = json!({
        "startTimeUnixNano": "1767225600000000000",
        "timeUnixNano": "1767225660000000000",
        "asInt": "3",
        "attributes": [attribute("side", "buy")],
        "exemplars": [exemplar],
    });
    let sum = json!({ "dataPoints": [point], "aggregationTemporality": "AGGREGATION_TEMPORALITY_CUMULATIVE", "isMonotonic": true });
    assert_eq!(
        *decoded.metric("orders"),
        json!({ "name": "orders", "description": "Orders taken", "sum": sum })
    );

    for (name, data, field, value, unit) in [
        ("energy", "sum", "asDouble", json!(1.5), "J"),
        ("queued", "sum", "asInt", json!("-2"), ""),
        ("hits", "sum", "asInt", json!("10"), ""),
        ("hits.rate", "gauge", "asDouble", json!(10.0 / 60.0), "1/s"),
        ("hits.rate", "gauge", "attributes", json!([attribute("window", "mean")]), "1/s"),
        ("depth", "gauge", "asDouble", json!(7.5), ""),
        ("age", "gauge", "asDouble", json!(90.0), "s"),
        ("sessions", "gauge", "asInt", json!("2"), ""),
        ("sessions.min", "gauge", "asInt", json!("0"), ""),
        ("sessions.max", "gauge", "asInt", json!("3"), ""),
        ("backup.active", "gauge", "asInt", json!("1"), ""),
        ("backup", "gauge", "asDouble", json!(60.0), "s"),
        ("backup.max", "gauge", "asDouble", json!(60.0), "s"),
        ("build", "gauge", "attributes", json!([attribute("version", "1.2")]), ""),
        ("pool", "gauge", "asDouble", json!(5.0), ""),
        ("pool", "gauge", "attributes", json!([attribute("statistic", "count")]), ""),
        ("gc", "histogram", "sum", json!(2.0), "s"),
        ("gc", "histogram", "bucketCounts", json!(["4"]), "s"),
        ("slo", "histogram", "explicitBounds", json!([0.01, 0.1]), "s"),
        ("slo", "histogram", "bucketCounts", json!(["2", "1", "1"]), "s"),
        ("slo", "histogram", "min", json!(0.0), "s"),
        ("slo", "histogram", "max", json!(0.5), "s"),
        ("size", "exponentialHistogram", "sum", json!(9.0), "By"),
        ("latency", "exponentialHistogram", "count", json!("100"), "s"),
        ("latency", "exponentialHistogram", "max", json!(0.1), "s"),
    ] {
        assert_eq!(decoded.point(name, data)[field], value, "{name} {field}");
        assert_eq!(decoded.metric(name)["unit"].as_str().unwrap_or_default(), unit, "{name}");
    }
    assert_eq!(decoded.metric("queued")["sum"]["isMonotonic"], Value::Null);
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn each_sample_is_in_its_exponential_bucket() {
    let decoded = Decoded::new(&every_kind().collect(), Histograms::Exponential);
    assert_eq!(decoded.point("slo", "exponentialHistogram")["zeroCount"], "1");
    let point = decoded.point("latency", "exponentialHistogram");
    let (offset, counts) = (
        point["positive"]["offset"].as_f64().unwrap(),
        point["positive"]["bucketCounts"].as_array().unwrap(),
    );
    assert!(counts.len() <= 160 && point["scale"] == 4);
    let indexes = counts
        .iter()
        .enumerate()
        .flat_map(|(at, count)| vec![offset + at as f64; whole(count) as usize]);
    let indexes: Vec<f64> = indexes.collect();
    assert_eq!(indexes.len(), 100);
    for (index, millis) in indexes.into_iter().zip(1..) {
        let (sample, edge) = (f64::from(millis) / 1000.0, |index: f64| (index / 16.0).exp2());
        assert!(edge(index) < sample * 1.004 && sample / 1.004 <= edge(index + 1.0), "{millis} ms");
    }
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn a_delta_starts_with_its_interval_and_levels_stay_cumulative() {
    let (registry, mock) = mocked();
    let queued = registry.meter::<shardmeter::meter::UpDownCounter>("queued", &[]);
    let (old, sizes) = (registry.counter("old", &[]), registry.summary("size", &[]));
    old.add(5);
    queued.add(5);
    sizes.record(1000.0);
    mock.advance(10 * SECOND);
    let earlier = registry.collect();
    mock.advance(SECOND);
    registry.counter("new", &[]).inc();
    old.add(2);
    sizes.record(3.0);
    mock.advance(SECOND);

    let decoded = Decoded::new(&registry.collect().since(&earlier), Histograms::Explicit);
    for (name, temporality, start, value) in
        [("old", "DELTA", 10, 2), ("new", "DELTA", 11, 1), ("queued", "CUMULATIVE", 0, 5)]
    {
        let point = decoded.point(name, "sum");
        assert_eq!(
            decoded.metric(name)["sum"]["aggregationTemporality"],
            format!("AGGREGATION_TEMPORALITY_{temporality}")
        );
        assert_eq!(
            (whole(&point["startTimeUnixNano"]) / 1_000_000_000, whole(&point["asInt"])),
            (1_767_225_600 + start, value)
        );
    }
    let size = decoded.point("size", "histogram");
    let at =
        size["explicitBounds"].as_array().unwrap().iter().position(|bound| bound == 5.0).unwrap();
    assert_eq!(
        (&size["bucketCounts"][at], &size["count"], &size["max"]),
        (&json!("1"), &json!("1"), &json!(3.0))
    );
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn negative_samples_have_buckets_of_their_own_and_no_sum() {
    let snapshot = signed_and_coarse().collect();
    let (auto, explicit) = (Decoded::new(&snapshot, Histograms::Auto), Histograms::Explicit);
    let pnl = auto.point("pnl", "histogram");
    assert_eq!((&pnl["bucketCounts"], &pnl["min"]), (&json!(["2", "2", "1"]), &json!(-100.0)));
    assert_eq!((&pnl["sum"], &pnl["explicitBounds"]), (&Value::Null, &json!([-10.0, 0.0])));
    let negative = json!({ "offset": 50, "bucketCounts": ["1"] });
    assert_eq!(auto.point("offset", "exponentialHistogram")["negative"], negative);
    assert_eq!(auto.point("coarse", "histogram")["max"], 0.05);

    let stand_ins = Decoded::new(&snapshot, explicit);
    let offset = stand_ins.point("offset", "histogram");
    let at = offset["bucketCounts"].as_array().unwrap().iter().position(|count| count == "1");
    assert_eq!(offset["explicitBounds"][at.unwrap()], -2.5);
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn the_ages_of_long_tasks_are_gauges() {
    let (registry, tasks) = aged_tasks();
    let decoded = Decoded::new(&registry.collect(), Histograms::Auto);
    for (name, unit, tag, field, value) in [
        ("jobs.quantile", json!("s"), attribute("quantile", "0.5"), "asDouble", json!(16.0)),
        ("jobs.bucket", Value::Null, attribute("le", "40.0"), "asInt", json!("9")),
    ] {
        let (metric, tags) = (decoded.metric(name), json!([tag]));
        let points = metric["gauge"]["dataPoints"].as_array().unwrap();
        assert_eq!((points.len(), &metric["unit"]), (4, &unit));
        assert_eq!((&points[1]["attributes"], &points[1][field]), (&tags, &value));
    }
    drop(tasks);
    let idle = Decoded::new(&registry.collect(), Histograms::Auto);
    assert_eq!(idle.point("jobs.bucket", "gauge")["asInt"], "0");
    assert_eq!(idle.point("jobs.quantile", "gauge")["asDouble"], "NaN");
}
