//! Order, search, intervals and printing.

use shardmeter::{Id, testing::*};

use crate::support::*;

#[test]
fn series_are_in_the_order_of_their_ids_however_they_arrive() {
    let (registry, _) = mocked();
    let mut rng = fastrand::Rng::with_seed(7);
    for _ in 0..20 {
        for _ in 0..30 {
            let (name, value) = ("a".repeat(rng.usize(1..80)), "é".repeat(rng.usize(0..2000)));
            if name.len() % 2 == 0 {
                registry.counter(&name, &[("k", &value)]);
            } else {
                let _ =
                    shardmeter::Gauge::builder(name).tag("k", value).register_fn(&registry, || 1.0);
            }
        }
        let snapshot = registry.collect();
        let ids: Vec<_> =
            snapshot.iter().map(|series| (series.id().name(), series.id().tag("k"))).collect();
        assert!(ids.is_sorted_by(|a, b| a < b));
        assert!(snapshot.iter().map(|series| series.id()).eq(&registry.ids()));
    }
}

#[test]
fn ids_that_differ_only_in_where_parts_end_are_distinct() {
    let (registry, _) = mocked();
    let tags: [&[(&str, &str)]; 4] =
        [&[("a", "bc")], &[("ab", "c")], &[("a", "b"), ("c", "")], &[("abc", "")]];
    for tags in tags {
        registry.counter("n", tags).inc();
    }
    assert_cardinality(&registry, "n", &[], 4);
    assert_eq!(Id::new("n", &[("k", "1"), ("a", "x"), ("k", "2")]).to_string(), "n{a=x, k=2}");
}

#[test]
fn a_failed_search_says_what_exists() {
    let (registry, _) = mocked();
    assert_mentions(registry.snapshot().find("orders").counter().unwrap_err(), &["empty"]);
    registry.counter("orders.matched", &[("side", "buy")]).add(1);
    registry.counter("orders.matched", &[("side", "sell")]).add(2);
    let snapshot = registry.collect();
    let matched = || snapshot.find("orders.matched");

    assert_mentions(
        snapshot.find("ordres.matched").counter().unwrap_err(),
        &["did you mean `orders.matched`"],
    );
    assert_mentions(
        snapshot.find("zzz").counter().unwrap_err(),
        &["the names are `orders.matched`"],
    );
    assert_mentions(
        matched().tag("side", "x").counter().unwrap_err(),
        &["side=x", "side=buy", "side=sell"],
    );
    assert_mentions(matched().counter().unwrap_err(), &["2 series", "side=buy", "side=sell"]);
    assert_mentions(matched().tag("side", "buy").gauge().unwrap_err(), &["counter, not gauge"]);
    assert_eq!(matched().merged().counter().unwrap(), 3);
}

#[test]
fn an_interval_has_new_and_restarted_series_whole_and_gauges_as_they_are() -> TestResult {
    let (registry, mock) = mocked();
    registry.gauge("depth", &[]).set(5.0);
    registry.counter("restarted", &[]).add(5);
    let before = registry.collect();
    mock.advance(SECOND);
    registry.remove_name("restarted");
    registry.counter("restarted", &[]).add(7);
    registry.counter("new", &[]).add(2);

    let interval = registry.collect().since(&before);
    assert_eq!((interval.find("restarted").counter()?, interval.find("new").counter()?), (7, 2));
    assert_eq!(interval.find("depth").gauge()?, 5.0);
    assert_eq!(interval.taken_at().duration_since(interval.interval_start().unwrap())?, SECOND);
    Ok(())
}

#[test]
fn a_merge_refuses_one_name_with_two_kinds() {
    let ((one, _), (other, _)) = (mocked(), mocked());
    one.counter("work", &[("a", "1")]);
    other.gauge("work", &[("a", "2")]);
    assert_mentions(
        one.collect().merge(&other.collect()).unwrap_err(),
        &["work", "gauge", "counter"],
    );
}

#[test]
fn a_snapshot_prints_as_an_aligned_table_in_human_units() -> TestResult {
    let (registry, _) = mocked();
    registry.counter("orders", &[("side", "b\nuy")]).add(1_234_567);
    shardmeter::Gauge::builder("heap").unit("bytes").register(&registry)?.set(1536.0);
    registry.timer("step", &[]).record(1500 * NS);
    registry.timer("idle", &[]);
    let table = r"series              kind         value   total    mean     p50     p99   p99.9     max
heap                gauge      1.5 KiB
idle                timer            0    0 ns       -       -       -       -       -
orders{side=b\nuy}  counter  1,234,567
step                timer            1  1.5 µs  1.5 µs  1.5 µs  1.5 µs  1.5 µs  1.5 µs
";
    assert_eq!(registry.collect().to_string(), table);
    assert_mentions(
        every_kind().collect(),
        &["min 0, max 3", "longest 1 min", "count 5, max 9", "1.5 joules"],
    );
    Ok(())
}

#[test]
fn a_counter_that_has_long_been_the_same_is_seen_to_be_traced_described_and_removed() -> TestResult
{
    let (registry, _) = mocked();
    let [traced, removed] = ["traced", "removed"].map(|name| registry.counter(name, &[]));
    let settled_then = |change: &dyn Fn()| {
        (0..2).for_each(|_| _ = registry.collect());
        change();
        registry.collect()
    };
    let snapshot = settled_then(&|| assert!(registry.remove(removed.id())));
    assert_eq!(snapshot.len(), 1);
    let snapshot = settled_then(&|| _ = registry.describe("traced", Some("Help"), None));
    assert_eq!(snapshot.find("traced").series()?.metadata().description(), Some("Help"));
    let snapshot = settled_then(&|| traced.add_with_exemplar(1, TRACE_ID));
    for snapshot in [snapshot, registry.collect()] {
        assert_eq!(snapshot.find("traced").series()?.exemplars().len(), 1);
    }
    Ok(())
}

#[test]
fn intervals_add_up_across_a_restart_and_a_removal() -> TestResult {
    let (first, clock) = mocked();
    let start = first.collect();
    first.counter("orders", &[]).add(5);
    first.counter("gone", &[]).add(2);
    first.timer("latency", &[]).record(MS);
    first.gauge("depth", &[]).set(9.0);
    clock.advance(SECOND);
    let before = first.collect();

    let second = shardmeter::Registry::new();
    second.counter("orders", &[]).add(3);
    second.timer("latency", &[]).record(3 * MS);
    second.gauge("depth", &[]).set(4.0);
    let after = second.collect();

    let both = before.since(&start).followed_by(&after.since(&before));
    assert_eq!((both.find("orders").counter()?, both.find("gone").counter()?), (8, 2));
    assert_eq!(both.find("latency").timer()?.total(), 4 * MS);
    assert_eq!(both.find("depth").gauge()?, 4.0);
    assert_eq!(
        (both.interval_start(), both.taken_at()),
        (Some(start.taken_at()), after.taken_at())
    );
    Ok(())
}

#[test]
fn leaving_tags_out_adds_up_the_series_that_meet() -> TestResult {
    let (registry, _) = mocked();
    for (core, side, millis) in [("0", "buy", 1), ("0", "sell", 2), ("1", "buy", 4)] {
        registry.timer("latency", &[("core", core), ("side", side)]).record(millis * MS);
    }
    registry.timer("latency", &[("side", "buy")]).record(8 * MS);
    let sides = registry.collect().without_tags(|key| key == "core");
    assert_eq!(sides.find("latency").tag("side", "buy").timer()?.total(), 13 * MS);
    assert!(sides.contains(&Id::new("latency", &[("side", "sell")])));
    assert!(!sides.contains(&Id::new("latency", &[])));
    assert_eq!(sides.without_tags(|_| true).find("latency").timer()?.count(), 4);
    Ok(())
}

#[test]
fn an_amount_reads_back_as_its_value_next_to_any_round_number() {
    use shardmeter::snapshot::format_amount;
    for nanos in
        (1..2000).chain((3..10).flat_map(|power| (-2..3).map(move |n| 10_i64.pow(power) + n)))
    {
        let text = format_amount(nanos as f64 / 1e9, Some("seconds"));
        let (digits, unit) = text.split_once(' ').unwrap();
        let power = ["ns", "µs", "ms", "s"].iter().position(|known| *known == unit).unwrap();
        assert_within(
            digits.parse::<f64>().unwrap() * 1000_f64.powi(power as i32),
            nanos as f64,
            0.005,
        );
    }
    assert_eq!(format_amount(1e-7, Some("seconds")), "100 ns");
}

#[test]
fn a_table_spells_out_the_marks_that_would_reorder_its_line() {
    let (registry, _) = mocked();
    registry.counter("hits", &[("user", "a\u{202e}b\u{2067}")]).inc();
    assert_mentions(registry.collect(), &[r"a\u{202e}b\u{2067}"]);
}
