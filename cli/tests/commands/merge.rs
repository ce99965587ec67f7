use serde_json::json;

use crate::support::*;

fn host(name: &str, samples: u32, millis: u32) -> String {
    let mut process = Process::new();
    (0..samples).for_each(|_| process.registry.timer("t", &[("host", name)]).record(millis * MS));
    process.record_after(SECOND);
    process.text()
}

#[test]
fn a_fleet_has_the_quantiles_of_all_its_samples() {
    let folder = Folder::with("a", host("a", 980, 1))
        .and("b", host("b", 19, 100))
        .and("c", host("c", 1, 900));
    let fleet = folder.out("merge a b c --without host");
    let timer = &folder.and("fleet", fleet).json("show fleet")["series"][0];
    assert_eq!([&timer["count"], &timer["max"]], [&json!(1000), &json!(0.9)]);
    assert_near(&timer["p90"], 0.001);
    assert_near(&timer["p99"], 0.1);
    assert_near(&timer["p99.9"], 0.1);
}

#[test]
fn a_span_is_taken_from_each() {
    let folder =
        Folder::with("a", Process::new().trade(3).text()).and("b", Process::new().trade(4).text());
    assert_eq!(folder.each("merge a b --from 00:02 --tag side=buy", "count"), json!([3 + 3 + 4]));
}

#[test]
fn a_process_counts_once_however_often_its_files_are_named() {
    let folder =
        Folder::with("a", host("a", 5, 1)).and("a.1", host("a", 3, 1)).and("b", host("a", 10, 1));
    for files in ["a a.1 b", "a.1 b a", "a b ./a"] {
        let ran = folder.run(&format!("merge {files} --format table"));
        assert_mentions(&ran.out, &["timer 15 "]);
        assert_mentions(&ran.err, &["is counted once, with a\n"]);
    }
}

#[test]
fn a_name_of_two_kinds_is_an_error() {
    let mut other = Process::new();
    other.registry.counter("t", &[]).inc();
    other.record_after(SECOND);
    Folder::with("a", host("a", 1, 1))
        .and("b", other.text())
        .refuses("merge a b", &["cannot add b", "`t`", "counter"]);
}

#[test]
fn a_stored_span_reads_back_with_its_start_and_rates() {
    let lines = Process::new().trade(6).lines;
    let folder = Folder::with("whole", lines.concat()).and("rest", lines[3..].concat());
    for args in ["whole --from 23:00", "whole --from 00:02", "rest --from 00:02"] {
        let stored = folder.run(&format!("merge {args}")).out;
        let direct = folder.run(&format!("merge {args} --format json")).out;
        assert_eq!(folder.pipe(stored, "show - --format json").out, direct, "{args}");
    }
}
