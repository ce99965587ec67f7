//! Snapshots through serde.

use serde_json::{Value, json};
use shardmeter::Snapshot;

use crate::support::*;

#[test]
fn every_kind_round_trips_in_text_and_in_binary() -> TestResult {
    let (registry, mock) = mocked();
    registry.timer("step", &[]).record(SECOND);
    let before = registry.collect();
    mock.advance(90 * SECOND);
    registry.timer("step", &[]).record(MS);
    let partly_recent = registry.collect();
    for snapshot in [&*every_kind().collect(), &partly_recent, &partly_recent.since(&before)] {
        assert_eq!(serde_json::from_str::<Snapshot>(&serde_json::to_string(snapshot)?)?, *snapshot);
        assert_eq!(postcard::from_bytes::<Snapshot>(&postcard::to_stdvec(snapshot)?)?, *snapshot);
    }
    Ok(())
}

#[test]
fn gauges_that_are_not_finite_survive_json() -> TestResult {
    for value in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 0.1 + 0.2] {
        let (registry, _) = mocked();
        registry.gauge("odd", &[]).set(value);
        let read: Snapshot = serde_json::from_str(&serde_json::to_string(&*registry.collect())?)?;
        assert_eq!(read.find("odd").gauge()?.to_bits(), value.to_bits());
    }
    Ok(())
}

#[test]
fn a_crafted_snapshot_is_an_error_that_names_the_fault() -> TestResult {
    let (registry, _) = mocked();
    shardmeter::Summary::builder("size").buckets([5.0]).register(&registry)?.record(3.0);
    let valid = serde_json::to_value(&*registry.collect())?;
    let twice = json!([valid["series"][0], valid["series"][0]]);
    let summary = "/series/0/reading/summary";
    for (path, value, fault) in [
        ("/version".to_owned(), json!(99), "version is 99"),
        ("/series".to_owned(), twice, "twice"),
        ("/series/0/name".to_owned(), json!(""), "empty name"),
        (format!("{summary}/grid/bits"), json!(60), "grid"),
        (format!("{summary}/all/count"), json!(2), "add up"),
        (format!("{summary}/all/total"), json!(-1), "negative"),
        (format!("{summary}/all/min_max"), json!([9, 1]), "min and max"),
        (format!("{summary}/all/buckets/0/0"), json!(u32::MAX), "buckets"),
        (format!("{summary}/all/at_bounds"), json!([]), "bounds"),
    ] {
        let mut crafted: Value = valid.clone();
        *crafted.pointer_mut(&path).unwrap() = value;
        assert_mentions(serde_json::from_value::<Snapshot>(crafted).unwrap_err(), &[fault]);
    }
    Ok(())
}
