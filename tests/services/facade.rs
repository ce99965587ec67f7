//! The `metrics` facade.

use std::thread;

use metrics::{
    Unit, counter, describe_counter, describe_histogram, gauge, histogram, with_local_recorder,
};
use shardmeter::{
    Registry,
    bridge::metrics::{Recorder, install},
    export::prometheus,
    testing::*,
};

use crate::support::*;

fn record(registry: &Registry, work: impl FnOnce()) {
    with_local_recorder(&Recorder::new(registry), work);
}

#[test]
fn every_operation_arrives() {
    let (registry, _) = mocked();
    record(&registry, || {
        for side in ["buy", "sell", "buy"] {
            counter!("orders", "side" => side.to_owned(), "venue" => "x").increment(2);
        }
        counter!("orders", "venue" => "x", "side" => "buy").increment(1);
        gauge!("depth").set(10.0);
        gauge!("depth").increment(2.5);
        gauge!("depth").decrement(1.0);
        histogram!("size").record(4.0);
        histogram!("size").record_many(2.0, 1_000_000_000_000);
    });
    assert_counter(&registry, "orders", &[("side", "buy")], 5);
    assert_gauge(&registry, "depth", &[], 11.5);
    assert_summary(&registry, "size", &[], 1_000_000_000_001, 2e12 + 4.0);
}

#[test]
fn descriptions_and_units_work_before_and_after_first_use() {
    let (registry, _) = mocked();
    record(&registry, || {
        describe_counter!("sent", Unit::Bytes, "Given before");
        counter!("sent").increment(1);
        histogram!("wait").record(0.5);
        describe_histogram!("wait", Unit::Seconds, "Given after");
        describe_counter!("jobs", Unit::Count, "No unit");
        counter!("jobs").increment(1);
    });
    let lines = [
        "# HELP sent_bytes_total Given before\n",
        "# HELP wait_seconds Given after\n",
        "\njobs_total 1\n",
    ];
    assert_mentions(prometheus::text(&registry.collect()), &lines);
}

#[test]
fn absolute_never_lowers_a_total_nor_counts_twice() {
    let registry = Registry::new();
    record(&registry, || {
        counter!("bytes").increment(7);
        counter!("bytes").absolute(10);
        counter!("bytes").absolute(3);
        counter!("bytes").increment(1);
    });
    assert_counter(&registry, "bytes", &[], 11);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                record(&registry, || (0..=5000).for_each(|total| counter!("bytes").absolute(total)))
            });
        }
    });
    assert_counter(&registry, "bytes", &[], 5000);
}

#[test]
fn a_threads_cache_follows_removal_and_keeps_registries_apart() {
    let (first, second) = (Registry::new(), Registry::new());
    let recorders = [&first, &second].map(Recorder::new);
    let add = |recorder, count| with_local_recorder(recorder, || counter!("jobs").increment(count));
    add(&recorders[0], 1);
    add(&recorders[1], 10);
    first.clear();
    add(&recorders[0], 2);
    assert_counter(&first, "jobs", &[], 2);
    assert_counter(&second, "jobs", &[], 10);
}

#[test]
fn a_published_crate_on_the_older_facade_reports_beside_the_newer() -> TestResult {
    let registry = Registry::new();
    install(&registry)?;
    let collector = metrics_process::Collector::default();
    collector.describe();
    collector.collect();
    counter!("ours").increment(1);

    let snapshot = registry.collect();
    let memory = snapshot.find("process_resident_memory_bytes");
    assert!(memory.gauge()? > 1e6);
    assert_eq!(memory.series()?.metadata().unit(), Some("bytes"));
    assert_mentions(
        prometheus::text(&snapshot),
        &["\nprocess_cpu_seconds_total ", "\nours_total 1\n"],
    );
    assert_mentions(install(&registry).unwrap_err(), &["metrics", "already set"]);
    Ok(())
}

#[test]
fn a_fold_ends_once_the_value_can_have_a_series() {
    let cap = shardmeter::filter::max_tag_values("calls", "user", 1).fold_into("other");
    let registry = Registry::builder().filter(cap).build();
    record(&registry, || {
        let count = |user: &'static str| metrics::counter!("calls", "user" => user).increment(1);
        ["a", "b"].into_iter().for_each(count);
        assert!(registry.remove(&shardmeter::Id::new("calls", &[("user", "a")])));
        ["b", "b"].into_iter().for_each(count);
    });
    assert_counter(&registry, "calls", &[("user", "b")], 2);
    assert_counter(&registry, "calls", &[("user", "other")], 1);
}

#[test]
fn a_histogram_is_signed_from_its_first_negative_sample() -> TestResult {
    let (registry, mock) = mocked();
    let read = || registry.collect().find("outside").summary().unwrap();
    record(&registry, || histogram!("outside").record(10.0));
    let before = registry.collect();
    assert_mentions(prometheus::openmetrics(&before), &["# TYPE outside summary"]);
    assert!(!read().is_signed());

    mock.advance(30 * SECOND);
    record(&registry, || {
        [-5.0, -1.0].into_iter().for_each(|value| histogram!("outside").record(value))
    });
    assert_eq!((read().is_signed(), read().count(), read().total()), (true, 3, 4.0));
    let interval = registry.collect().since(&before).find("outside").summary()?;
    assert_eq!((interval.count(), interval.total(), interval.min()), (2, -6.0, Some(-5.0)));
    for recent in [3, 2, 0] {
        let snapshot = registry.collect();
        assert_eq!(read().recent().count(), recent);
        assert_eq!(
            serde_json::from_value::<shardmeter::Snapshot>(serde_json::to_value(&snapshot)?)?,
            *snapshot
        );
        mock.advance(30 * SECOND);
    }
    Ok(())
}

#[test]
fn durations_bound_a_histogram_that_they_name_unless_its_unit_is_no_time() {
    let buckets = shardmeter::filter::buckets("db.", [10 * MS]);
    let (registry, errors) = reporting(Registry::builder().filter(buckets));
    record(&registry, || {
        describe_histogram!("db.rows", Unit::Bytes, "");
        describe_histogram!("db.lock", Unit::Milliseconds, "");
        ["db.query", "db.rows", "db.lock"]
            .into_iter()
            .for_each(|name| histogram!(name).record(0.004));
    });
    let lines =
        ["db_query_bucket{le=\"0.01\"} 1\n", "db_lock_milliseconds_bucket{le=\"10.0\"} 1\n"];
    assert_mentions(prometheus::text(&registry.collect()), &lines);
    assert_mentions(errors.text(), &["buckets of `db.rows`"]);
}

/// Each call lets a minute pass in a registry whose series expire after two, and then collects.
fn expiring() -> (Registry, impl Fn() -> std::sync::Arc<shardmeter::Snapshot>) {
    let builder = Registry::builder().max_series(10_000).expire_idle_after(120 * SECOND);
    let (registry, mock) = mocked_with(builder.on_error(|_| {}));
    (registry.clone(), move || (mock.advance(60 * SECOND), registry.collect()).1)
}

#[test]
fn a_gauge_keeps_its_level_through_expiry() {
    let (registry, a_minute_later) = expiring();
    record(&registry, || (gauge!("added").increment(3), gauge!("set").set(5.0)).0);
    registry.gauge("ours", &[]).add(7.0);
    (0..5).for_each(|_| drop(a_minute_later()));
    assert!(a_minute_later().is_empty());
    record(&registry, || ["added", "set"].into_iter().for_each(|name| gauge!(name).decrement(1)));
    registry.gauge("ours", &[]).add(-1.0);
    for (name, level) in [("added", 2.0), ("set", 4.0), ("ours", 6.0)] {
        assert_gauge(&registry, name, &[], level);
    }
}

#[test]
fn gauges_that_return_do_not_pass_a_limit() {
    let builder = Registry::builder().max_series(10).expire_idle_after(SECOND);
    let (registry, mock) = mocked_with(builder.on_error(|_| {}));
    let recorder = Recorder::new(&registry);
    let add = |numbers: std::ops::Range<u32>| {
        let add_one = |n: u32| gauge!("depth", "n" => n.to_string()).increment(1);
        with_local_recorder(&recorder, || numbers.for_each(add_one));
    };
    let let_all_expire = || (registry.collect(), mock.advance(SECOND), registry.collect());
    add(0..10);
    let_all_expire();
    add(10..20);
    add(0..10);
    assert_cardinality(&registry, "depth", &[], 10);
    assert_eq!(error_count(&registry, "limit"), 10);
    let_all_expire();
    add(0..1);
    assert_gauge(&registry, "depth", &[], 2.0);
}

#[test]
fn the_levels_that_are_kept_are_bounded() {
    let (registry, a_minute_later) = expiring();
    for (name, level, limit_errors) in [("zero", 0.0, 0), ("first", 1.0, 0), ("second", 1.0, 1)] {
        record(&registry, || (0..6000).for_each(|n| gauge!(name, "n" => n.to_string()).set(level)));
        (0..6).for_each(|_| drop(a_minute_later()));
        assert_eq!(error_count(&registry, "limit"), limit_errors);
    }
}

#[test]
fn a_republished_total_stays_and_is_counted_once_even_after_a_silence() {
    let (registry, a_minute_later) = expiring();
    let (mut earlier, mut sum) = (registry.collect(), 0);
    for total in [[Some(1000); 6], [None; 6], [Some(1005); 6]].concat() {
        total.inspect(|&total| record(&registry, || counter!("reads").absolute(total)));
        let now = a_minute_later();
        assert!(total.is_none() || now.find("reads").counter().ok() == total);
        sum += now.since(&earlier).find("reads").counter().unwrap_or(0);
        earlier = now;
    }
    assert_eq!(sum, 1005);
}
