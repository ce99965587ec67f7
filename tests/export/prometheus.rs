//! The text formats.

use shardmeter::{
    Counter, Gauge, Summary, Timer,
    export::prometheus::{Encoder, Format, openmetrics, text},
};

use crate::support::*;

#[test]
fn every_kind_has_its_families() {
    assert_eq!(text(&every_kind().collect()), include_str!("../fixtures/every_kind.prom"));
}

#[test]
fn openmetrics_adds_units_exemplars_and_an_end() {
    let scrape = openmetrics(&every_kind().collect());
    assert_mentions(
        &scrape,
        &[
            "# TYPE energy_joules counter\n# UNIT energy_joules joules\nenergy_joules_total 1.5\n",
            "# TYPE build info\nbuild_info{version=\"1.2\"} 1\n",
            &format!("orders_total{{side=\"buy\"}} 3 # {{trace_id=\"{TRACE_ID}\"}} 3 1767225600\n"),
            &format!("slo_seconds_bucket{{le=\"0.1\"}} 3 # {{trace_id=\"{TRACE_ID}\"}} 0.05 "),
        ],
    );
    assert!(scrape.ends_with("\n# EOF\n") && !scrape.contains("_created"));
}

#[test]
fn a_bound_is_included() -> TestResult {
    let (registry, _) = mocked();
    let latency = Timer::builder("orders.latency").buckets([10 * MS]).register(&registry)?;
    latency.record(10 * MS);
    latency.record(10 * MS + NS);
    let lines = ["orders_latency_seconds_bucket{le=\"0.01\"} 1\n", "_bucket{le=\"+Inf\"} 2\n"];
    assert_mentions(text(&registry.collect()), &lines);
    Ok(())
}

#[test]
fn with_a_frozen_clock_two_scrapes_are_the_same_bytes() {
    let registry = every_kind();
    assert_eq!(openmetrics(&registry.collect()), openmetrics(&registry.collect()));
}

#[test]
fn a_unit_and_total_each_appear_once_and_in_that_order() -> TestResult {
    for name in [
        "sent",
        "sent.bytes",
        "sent_total",
        "sent.bytes.total",
        "sent.total.bytes",
        "sent_total_total",
    ] {
        let (registry, _) = mocked();
        Counter::builder(name).unit("bytes").register(&registry)?;
        assert_mentions(text(&registry.collect()), &["\nsent_bytes_total 0\n"]);
    }
    let (registry, _) = mocked();
    registry.timer("wait.seconds", &[]);
    Gauge::builder("9 lives").unit("%").register(&registry)?;
    Gauge::builder("flow").unit("bytes/second").register(&registry)?;
    let names =
        ["\nwait_seconds_count 0\n", "\n_9_lives_percent 0\n", "\nflow_bytes_per_second 0\n"];
    assert_mentions(text(&registry.collect()), &names);
    Ok(())
}

#[test]
fn one_name_with_different_keys_and_settings_is_one_family() -> TestResult {
    let (registry, _) = mocked();
    Summary::builder("size").tag("a", "1").register(&registry)?.record(5.0);
    Summary::builder("size").tag("b.c", "2").buckets([8.0]).register(&registry)?.record(5.0);
    let scrape = text(&registry.collect());
    assert_eq!(scrape.matches("# TYPE size ").count(), 1);
    assert_mentions(
        scrape,
        &["size_bucket{a=\"1\",le=\"+Inf\"} 1\n", "size_bucket{b_c=\"2\",le=\"8.0\"} 1\n"],
    );
    Ok(())
}

#[test]
fn help_and_values_are_escaped_as_each_format_says() -> TestResult {
    let (registry, _) = mocked();
    Gauge::builder("g").description("a\"b\\c\nd").tag("k", "é\"\\\n").register(&registry)?;
    let (snapshot, sample) = (registry.collect(), "g{k=\"é\\\"\\\\\\n\"} 0\n");
    assert_mentions(text(&snapshot), &["# HELP g a\"b\\\\c\\nd\n", sample]);
    assert_mentions(openmetrics(&snapshot), &["# HELP g a\\\"b\\\\c\\nd\n", sample]);
    Ok(())
}

#[test]
fn quantiles_and_the_max_expire_while_counts_stay() {
    let (registry, mock) = mocked();
    registry.timer("step", &[]).record(SECOND);
    registry.collect();
    mock.advance(120 * SECOND);
    let lines =
        ["step_seconds{quantile=\"0.99\"} NaN\n", "step_seconds_max 0\n", "step_seconds_count 1\n"];
    assert_mentions(text(&registry.collect()), &lines);
}

#[test]
fn gauges_that_are_not_finite_have_their_names() {
    let (registry, _) = mocked();
    for (name, value) in
        [("a", f64::NAN), ("b", f64::INFINITY), ("c", f64::NEG_INFINITY), ("d", 1e300)]
    {
        registry.gauge(name, &[]).set(value);
    }
    assert_mentions(
        text(&registry.collect()),
        &["\na NaN\n", "\nb +Inf\n", "\nc -Inf\n", "\nd 1e+300\n"],
    );
}

#[test]
fn created_is_an_option() -> TestResult {
    let snapshot = every_kind().collect();
    for (format, line) in [
        (Format::Text, "# TYPE orders_created gauge\norders_created{side=\"buy\"} 1767225600\n"),
        (Format::OpenMetrics, "slo_seconds_sum 0.56\nslo_seconds_created 1767225600\n"),
    ] {
        let mut bytes = Vec::new();
        Encoder::new().created().write(&snapshot, format, &mut bytes)?;
        assert_mentions(String::from_utf8(bytes)?, &[line]);
    }
    Ok(())
}

#[test]
fn a_writer_gets_the_same_text_and_its_failure_is_returned() -> TestResult {
    let (registry, _) = mocked();
    (0..10_000).for_each(|n| registry.counter("many", &[("n", &n.to_string())]).add(n));
    let (snapshot, mut bytes) = (registry.collect(), Vec::new());
    Encoder::new().write(&snapshot, Format::Text, &mut bytes)?;
    assert_eq!(String::from_utf8(bytes)?, text(&snapshot));
    assert!(Encoder::new().write(&snapshot, Format::Text, &mut [0; 100][..]).is_err());
    Ok(())
}
