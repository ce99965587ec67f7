//! Names and labels that collide only after conversion for Prometheus.

use shardmeter::{
    Registry,
    export::prometheus::{openmetrics, text},
};

use crate::support::*;

#[test]
fn the_older_meter_keeps_a_name_and_the_clash_is_reported_once() {
    let (registry, errors) = reporting(Registry::builder());
    registry.counter("a_b", &[]).add(1);
    registry.counter("a.b", &[]).add(2);
    for _ in 0..2 {
        assert_mentions(
            text(&registry.collect()),
            &["\na_b_total 1\n", "\na_b_108bf50c_total 2\n"],
        );
    }
    assert_eq!(
        errors.take(),
        ["`a.b` clashes with an older meter's name in Prometheus, so it is `a_b_108bf50c_total`"]
    );
    assert_eq!(error_count(&registry, "conflict"), 1);
}

#[test]
fn a_gauge_cannot_take_a_sample_name_of_a_timer() {
    for ending in ["count", "sum", "max", "bucket", "created"] {
        let (registry, errors) = reporting(Registry::builder());
        registry.timer("x", &[]);
        registry.gauge(&format!("x.seconds.{ending}"), &[]).set(7.0);
        let scrape = text(&registry.collect());
        let line = scrape.lines().find(|line| line.ends_with(" 7")).unwrap();
        assert!(line.starts_with(&format!("x_seconds_{ending}_")), "{line}");
        assert_eq!(errors.take().len(), 1);
    }
}

#[test]
fn a_counter_whose_short_name_is_taken_keeps_its_samples_and_goes_untyped() {
    let (registry, errors) = reporting(Registry::builder());
    registry.counter("x.total", &[]).inc();
    registry.gauge("x", &[]);
    registry.counter("orders", &[]);
    registry.counter("orders.created", &[]);
    let lines = [
        "# TYPE x gauge\nx 0\n",
        "# TYPE x_total unknown\nx_total 1\n",
        "# TYPE orders counter\norders_total 0\n",
        "# TYPE orders_created_total unknown\norders_created_total 0\n",
    ];
    assert_mentions(openmetrics(&registry.collect()), &lines);
    assert_mentions(errors.text(), &["`x.total`", "`orders.created`"]);
}

#[test]
fn reserved_and_clashing_keys_are_moved_aside() {
    let (registry, errors) = reporting(Registry::builder());
    registry.timer("t", &[("le", "1"), ("quantile", "2")]);
    registry.gauge("g", &[("__name__", "1"), ("a.b", "2"), ("a_b", "3"), ("le", "4")]);
    let lines = [
        "t_seconds_count{exported_le=\"1\",exported_quantile=\"2\"} 0\n",
        "g{exported___name__=\"1\",a_b_108bf50c=\"2\",a_b=\"3\",le=\"4\"} 0\n",
    ];
    assert_mentions(text(&registry.collect()), &lines);
    assert_eq!(errors.take().len(), 4);
}

#[test]
fn series_that_differ_by_an_empty_value_stay_apart() {
    let (registry, errors) = reporting(Registry::builder());
    registry.counter("c", &[("a", "")]).add(1);
    registry.counter("c", &[]).add(2);
    assert_mentions(
        text(&registry.collect()),
        &["\nc_total 1\n", "\nc_total{duplicate=\"2\"} 2\n"],
    );
    assert_mentions(errors.text(), &["`c`", "empty tags"]);
}
