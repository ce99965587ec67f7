use serde_json::json;

use crate::support::*;

fn run_with(timers: &[(&str, u32)]) -> String {
    let mut process = Process::new();
    for &(name, micros) in timers {
        process.registry.timer(name, &[]).record(MS * micros / 1000);
    }
    process.record_after(SECOND);
    process.text()
}

#[test]
fn each_figure_has_its_change_and_only_a_rise_above_a_limit_fails() {
    let folder = Folder::with("a", run_with(&[("t", 1000), ("old", 5)]))
        .and("b", run_with(&[("t", 1100), ("new", 5)]));
    assert_mentions(
        &folder.out("diff a b"),
        &[
            "series figure a b change",
            "p99 1 ms 1.1 ms +10.0%",
            "new count - 1 new",
            "old count 1 - gone",
        ],
    );
    for (args, code) in [
        ("a b --fail-above p99=10%", 0),
        ("a b --fail-above p99=9.9%", 1),
        ("a b --fail-above count=0%,p75=5%", 1),
        ("b a --fail-above p99=0%", 0),
        ("a a --fail-above max=0% --fail-above mean=0%", 0),
    ] {
        let ran = folder.run(&format!("diff {args}"));
        assert_eq!((ran.code, ran.out.contains("REGRESSION")), (code, code == 1), "{args}");
    }
    assert_mentions(
        &folder.run("diff a b --fail-above p99=10%").err,
        &["warning: b has no p99", "old"],
    );
    assert_eq!(
        folder.json("diff a b --name t")[1],
        json!({ "series": "t", "figure": "mean", "unit": "seconds", "a": 0.001, "b": 0.0011, "change_percent": 10.0, "regression": false })
    );
}

#[test]
fn a_rise_from_zero_is_a_regression() {
    let folder = Folder::with("a", run_with(&[("t", 0)])).and("b", run_with(&[("t", 1)]));
    let ran = folder.run("diff a b --fail-above p99=1000%");
    assert_eq!(ran.code, 1);
    assert_mentions(&ran.out, &["t p99 0 ns 1 µs from 0 REGRESSION"]);
}

#[test]
fn a_limit_that_would_judge_nothing_is_an_error() {
    let mut counter = Process::new();
    counter.registry.counter("t", &[]).inc();
    counter.record_after(SECOND);
    let folder = Folder::with("a", run_with(&[("t", 1)]))
        .and("b", run_with(&[("u", 9)]))
        .and("c", counter.text());
    folder.refuses("diff a b --fail-above p99=1%", &["no series has that figure in both"]);
    folder.refuses("diff a c", &["`t` is a timer of seconds in a and a counter in c"]);
    for limit in ["p99=10", "p101=1%", "p99=-1%", "p99=NaN%", "speed=1%"] {
        assert_eq!(folder.run(&format!("diff a a --fail-above {limit}")).code, 2, "{limit}");
    }
}

#[test]
fn a_recording_of_deltas_is_compared_whole() {
    let process = Process::new().trade(4);
    let totals = process
        .lines
        .iter()
        .map(|line| serde_json::from_str::<shardmeter::Snapshot>(line).unwrap());
    let mut before = Process::new().registry.collect().as_ref().clone();
    let deltas = totals.map(|now| {
        serde_json::to_string(&now.since(&std::mem::replace(&mut before, now.clone()))).unwrap()
            + "\n"
    });
    let folder = Folder::with("deltas", deltas.collect::<String>()).and("totals", process.text());
    assert_mentions(
        &folder.out("diff totals deltas --fold"),
        &["orders.matched count 14 14 +0.0%", "orders.latency count 14 14"],
    );
}

#[test]
fn a_figure_that_became_nan_is_not_passed_in_silence() {
    let gauges = |value| {
        let mut process = Process::new();
        process.registry.gauge("ratio", &[]).set(value);
        process.registry.gauge("steady", &[]).set(1.0);
        process.record_after(SECOND);
        process.text()
    };
    let folder = Folder::with("a", gauges(0.5)).and("b", gauges(f64::NAN));
    let ran = folder.run("diff a b --fail-above value=1%");
    assert_mentions(&ran.err, &["warning: b has no value to judge", "ratio"]);
}

#[test]
fn a_quantile_in_place_of_a_percentile_is_refused() {
    let folder = Folder::with("m", Process::new().trade(2).text());
    let ran = folder.run("diff m m --fail-above p0.99=10%");
    assert_eq!(ran.code, 2);
    assert_mentions(&ran.err, &["write p99, or p0.99%"]);
    assert_mentions(&folder.out("diff m m --fail-above p0.99%=10%"), &["p0.99"]);
}
