//! Names as other libraries write them.

use shardmeter::{
    Counter, Registry, Snapshot, Timer,
    export::prometheus::{self, Encoder, Format},
};

use crate::support::*;

fn as_given(snapshot: &Snapshot, format: Format) -> String {
    let mut text = Vec::new();
    Encoder::new().as_given().write(snapshot, format, &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

#[test]
fn each_meter_is_one_family_with_its_own_name() {
    let snapshot = every_kind().collect();
    let (usual, given) = (prometheus::text(&snapshot), as_given(&snapshot, Format::Text));
    let families = given.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    assert!(families.eq(snapshot.by_name().map(|(name, _)| name)), "{given}");
    assert_mentions(given, &["# TYPE hits counter\nhits 10\n", "\nbuild{version=\"1.2\"} 1\n"]);
    assert_eq!(prometheus::text(&snapshot), usual);
}

#[test]
fn bounds_are_plain_and_openmetrics_types_what_it_can() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    Timer::builder("a:b").buckets([10_000 * NS, SECOND]).register(&registry)?;
    Counter::builder("sent.total").register(&registry)?;
    registry.counter("5xx", &[("1st", "a")]);
    let lines = [
        "\na:b_bucket{le=\"0.00001\"} 0\na:b_bucket{le=\"1\"} 0\na:b_bucket{le=\"+Inf\"} 0\n",
        "# TYPE sent counter\nsent_total 0\n",
        "# TYPE _xx unknown\n_xx{_st=\"a\"} 0\n",
    ];
    assert_mentions(as_given(&registry.collect(), Format::OpenMetrics), &lines);
    assert_eq!(errors.text(), "");
    Ok(())
}

#[test]
fn names_that_convert_alike_share_a_family_where_that_is_valid() {
    let (registry, errors) = reporting(Registry::builder());
    registry.counter("a.b", &[("k.1", "x"), ("k0", "y")]).add(1);
    registry.counter("a0", &[]);
    registry.counter("a_b", &[("k", "2")]).add(2);
    registry.counter("a-b", &[("k_1", "x"), ("k0", "y")]).add(3);
    registry.gauge("a b", &[("k", "4")]).set(4.0);
    let text = as_given(&registry.collect(), Format::Text);
    assert_mentions(&text, &["# TYPE a_b counter\na_b{k_1=\"x\",k0=\"y\"} 1\na_b{k=\"2\"} 2\n"]);
    assert_eq!(text.lines().filter(|line| line.starts_with("# TYPE a_b_")).count(), 2, "{text}");
    assert_mentions(errors.text(), &["`a-b` clashes", "`a b` clashes"]);
}

#[cfg(target_os = "linux")]
#[test]
fn the_process_keeps_its_standard_names() -> TestResult {
    let registry = shardmeter::Registry::new();
    shardmeter::Binder::bind(&shardmeter::binder::Process::new(), &registry)?;
    let names =
        ["\nprocess_cpu_seconds_total ", "\nprocess_resident_memory_bytes ", "\nprocess_open_fds "];
    assert_mentions(as_given(&registry.collect(), Format::Text), &names);
    Ok(())
}
