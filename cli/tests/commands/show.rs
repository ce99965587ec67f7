//! `show`, and `top` in a pipe.

use serde_json::json;
use shardmeter::{Registry, Snapshot, export::prometheus};

use crate::support::*;

const BUYS: &str = "--name orders.matched --tag side=buy";

#[test]
fn the_last_snapshot_comes_in_each_format() {
    let process = Process::new().trade(4);
    let (folder, last) = (Folder::with("m.jsonl", process.text()), process.registry.snapshot());
    assert_eq!(
        folder.out("show m.jsonl"),
        format!("2026-01-01 00:04:00 UTC, since the start (4 min)\n{last}")
    );
    assert_eq!(folder.out("show m.jsonl --format prometheus"), prometheus::text(&last));
    assert_eq!(
        serde_json::from_str::<Snapshot>(&folder.out("show m.jsonl --format snapshot")).unwrap(),
        *last
    );

    let timer = &folder.json("show m.jsonl")["series"][0];
    assert_eq!(
        [&timer["tags"], &timer["count"], &timer["max"]],
        [&json!({ "core": "0" }), &json!(10), &json!(0.004)]
    );
    assert_near(&timer["p50"], 0.003);
    assert_eq!(timer["slowest"][0]["context"], 7004);
    assert_eq!(
        folder.out(&format!("show m.jsonl --format csv --from 00:01 {BUYS}")),
        "name,tags,kind,unit,count,rate,value,total,mean,min,p50,p90,p99,p99.9,max\norders.matched,side=buy,counter,,9,0.05,,,,,,,,,\n"
    );
}

#[test]
fn names_and_tags_choose_series_and_folding_adds_them_up() {
    let folder = Folder::with("m", Process::new().trade(4).text());
    for (args, counts) in [
        ("--name orders.matched", json!([10, 4])),
        ("--name orders_matched_total", json!([10, 4])),
        ("--name orders.* --fold", json!([14, 14])),
        ("--name *e*s.*at*y --without core", json!([14])),
        ("--name queue.depth --name orders_latency_seconds_count", json!([10, 4, null])),
        ("--tag side=sell", json!([4])),
        ("--tag side=sell --tag side=buy", json!([10, 4])),
    ] {
        assert_eq!(folder.each(&format!("show m {args}"), "count"), counts, "{args}");
    }
    folder.refuses(
        "show m --name orders.latancy",
        &["orders.latancy", "did you mean `orders.latency`"],
    );
    folder.refuses("show m --tag side=by", &["side=by", "are side=buy, side=sell"]);
    folder.refuses("show m --without cor", &["--without cor"]);
}

#[test]
fn a_span_has_just_its_own_samples_from_any_sort_of_recording() {
    let text = Process::new().trade(10).text();
    let folder = Folder::with("m", &text).and("z.gz", gzip(&text));
    for (span, count) in [
        ("--from 00:02 --to 0:04", 3 + 4),
        ("--from 00:02:30 --to 00:04:59", 3 + 4),
        ("--from 2026-01-01T00:08", 9 + 10),
        ("--from 2026-01-01T01:09:00+01:00", 10),
        ("--to 00:03", 1 + 2 + 3),
        ("--from 23:00 --to 00:02", 1 + 2),
        ("--to 05:00", 55),
    ] {
        let args = |source| format!("show {source} {span} {BUYS}");
        assert_eq!(folder.each(&args("m"), "count"), json!([count]), "{span}");
        assert_eq!(folder.out(&args("z.gz")), folder.out(&args("m")), "{span}");
        assert_eq!(folder.pipe(&*text, &args("-")).out, folder.out(&args("m")), "{span}");
    }
    let timer = &folder.json("show m --from 00:02 --to 00:04")["series"][0];
    assert_near(&timer["min"], 0.003);
    assert_near(&timer["max"], 0.004);
    assert_eq!(
        folder.each("show m --from 00:02 --to 00:04 --name queue.depth", "value"),
        json!([4.0])
    );

    folder.refuses("show m --from 01:00", &["ends at 2026-01-01 00:10:00 UTC"]);
    folder.refuses("show m --to 23:30", &["starts at 2026-01-01 00:01:00 UTC"]);
    folder.refuses("show m --from 00:02:10 --to 00:02:20", &["00:02:00", "00:03:00"]);
    folder.refuses("show m --from 1m --to 2m", &["after --to"]);
}

#[test]
fn times_are_local_or_ago() {
    let folder = Folder::with("m", Process::new().trade(5).text());
    let in_tokyo = Ran::of(
        folder.command(&format!("show m --from 09:04 {BUYS}")).env("TZ", "JST-9"),
        Vec::new(),
    );
    assert_mentions(
        &in_tokyo.out,
        &["09:04:00 JST to 2026-01-01 09:05:00 JST (1 min)", "counter 5\n"],
    );

    let folder = Folder::with("m", Process::started_ago(5 * 3600 * SECOND).trade(5).text());
    assert_eq!(folder.each(&format!("show m --from 4h56m59s {BUYS}"), "count"), json!([4 + 5]));
}

#[test]
fn a_span_keeps_what_came_before_a_restart_and_counts_an_expired_series_once() {
    let mut second =
        Process::starting_after(200 * SECOND, Registry::builder().expire_idle_after(30 * SECOND));
    let buys = second.registry.counter("orders.matched", &[("side", "buy")]);
    for add in [100, 0, 0, 0, 1000] {
        buys.add(add);
        second.record_after(60 * SECOND);
    }
    assert!(!second.lines[3].contains("orders.matched"), "it has expired");
    let folder = Folder::with("m", Process::new().trade(3).text() + &second.text());
    assert_eq!(folder.each(&format!("show m --from 00:01 {BUYS}"), "count"), json!([2 + 3 + 1100]));
}

#[test]
fn totals_from_before_the_oldest_line_are_not_put_into_a_span() {
    let folder = Folder::with("m", Process::new().trade(6).lines[3..].concat());
    let ran = folder.run(&format!("show m --from 00:02 {BUYS}"));
    assert_mentions(&ran.out, &["00:04:00 UTC to 2026-01-01 00:06:00", "counter 11\n"]);
    assert_mentions(&ran.err, &["warning: m goes back only to 2026-01-01 00:04:00"]);
}

#[test]
fn top_in_a_pipe_prints_each_interval_and_ends() {
    let text = Process::new().trade(3).text();
    let folder = Folder::with("m", &text);
    let tables = folder.out("top m --sort rate --by-core");
    assert_eq!(folder.pipe(text, "top - --sort rate --by-core").out, tables);
    let tables: Vec<_> = tables.split_terminator("\n\n").collect();
    assert_eq!(tables.len(), 3);
    assert_mentions(
        tables[2],
        &["00:03:00 UTC (1 min)", "max\norders.latency{core=0} 6 0.05/s 3 ms", "queue.depth 3"],
    );
    assert_mentions(&folder.out("top m --fold --from 00:03"), &["orders.matched 9 0.0667/s\n"]);
}

#[test]
fn a_sum_of_intervals_lasts_as_long_as_they_do_with_the_gaps_between_them() {
    let lines = Process::new().trade(6).lines;
    let totals: Vec<Snapshot> =
        lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    let minute =
        |n: usize| serde_json::to_string(&totals[n - 1].since(&totals[n - 2])).unwrap() + "\n";
    let folder = Folder::with("m", [2, 3, 6].map(minute).concat());
    let shown = folder.out(&format!("show m --from start {BUYS}"));
    assert_mentions(&shown, &["00:01:00 UTC to ", "00:06:00 UTC (5 min)", "counter 11\n"]);
}

#[test]
fn a_clock_that_is_set_back_keeps_the_length_of_a_span() {
    // The same process: its minutes 7 and 8 are stamped as 2 and 3.
    let mut lines = Process::new().trade(8).lines;
    for at in [6, 7] {
        let stamp = |line: &str| line.split(',').nth(1).unwrap().to_owned();
        lines[at] = lines[at].replacen(&stamp(&lines[at]), &stamp(&lines[at - 5]), 1);
    }
    let ran = Folder::with("m", lines.concat()).run("show m --from 00:01 --tag side=sell");
    assert_mentions(&ran.out, &["(6 min)", "counter 7\n"]);
    assert_mentions(&ran.err, &["warning: the clock goes back at line 7 of m"]);
}

#[test]
fn a_restart_with_an_earlier_clock_keeps_its_first_interval() {
    let first = Process::starting_after(600 * SECOND, Registry::builder()).trade(2);
    let folder = Folder::with("m", first.text() + &Process::new().trade(3).text());
    let ran = folder.run(&format!("show m --from 2026-01-01T00:11 {BUYS}"));
    assert_mentions(&ran.out, &["(4 min)", "counter 8\n"]);
}

#[test]
fn the_interval_after_a_restart_starts_with_the_new_process() {
    let second = Process::starting_after(200 * SECOND, Registry::builder()).trade(1);
    let folder = Folder::with("m", Process::new().trade(2).text() + &second.text());
    assert_mentions(&folder.out("top m"), &["00:03:20 UTC to 2026-01-01 00:04:20 UTC (1 min)"]);
}

#[test]
fn the_earlier_totals_of_another_process_are_not_put_into_a_span() {
    // It has run since 00:00:10, but joins the recording only with its minutes 4 and 5.
    let other = Process::starting_after(10 * SECOND, Registry::builder()).trade(5);
    let folder = Folder::with("m", Process::new().trade(3).text() + &other.lines[3..].concat());
    assert_eq!(folder.each(&format!("show m --from 00:01 {BUYS}"), "count"), json!([2 + 3 + 5]));
}

#[test]
fn a_series_that_a_snapshot_missed_counts_whole_only_if_it_began_during_that_collection() {
    for (age, count) in [(SECOND, 7 + 20 + 300), (SECOND + MS, 300)] {
        let mut process = Process::new();
        process.registry.gauge("steady", &[]).set(1.0);
        process.clock.advance(60 * SECOND - age);
        let late = process.registry.counter("late", &[]);
        late.add(7);
        process.clock.advance(age);
        let without = process.registry.collect().select(|id| id.name() != "late");
        process.lines.push(serde_json::to_string(&without).unwrap() + "\n");
        for add in [20, 300] {
            late.add(add);
            process.record_after(60 * SECOND);
        }
        let folder = Folder::with("m", process.text());
        assert_eq!(folder.each("show m --from 00:01 --name late", "count"), json!([count]));
    }
}
