use std::collections::HashSet;

use serde_json::{Value, json};
use shardmeter::{LoopWatch, Registry, export::http::Server};

use crate::support::*;

/// Stalls of a real process, with causes and stacks.
const EXPLAINED: &str = include_str!("../../../tests/fixtures/snapshots-v3.jsonl");

/// In each minute `n`, the loop stalls for `n + 1` ms on order `n`. Its registry keeps two stalls at most.
pub fn stalling(minutes: u32) -> (Process, LoopWatch) {
    let mut process = Process::new();
    let [parse, risk] = ["parse", HOSTILE].map(|name| process.registry.timer(name, &[]));
    let watch = LoopWatch::builder("engine").stall_after(MS).keep_stalls(1);
    let mut watch = watch.start(&process.registry.scope("", &[("shard", "a")])).unwrap();
    for n in 1..=minutes {
        for _ in 0..60_000 - (n + 1) {
            process.clock.advance(MS);
            watch.tick(false);
        }
        process.clock.advance(MS);
        watch.lap(&parse, n.into());
        process.clock.advance(n * MS);
        watch.lap(&risk, n.into());
        watch.tick_with_context(true, n.into());
        process.record_after(std::time::Duration::ZERO);
    }
    (process, watch)
}

fn each(folder: &Folder, args: &str, field: &str) -> Value {
    folder.json(args)["stalls"].as_array().unwrap().iter().map(|one| one[field].clone()).collect()
}

#[test]
fn a_recording_gives_each_stall_once_though_its_last_snapshot_has_dropped_some() {
    let (process, _watch) = stalling(5);
    let folder = Folder::with("m", process.text()).and("last", &process.lines[4]);
    assert_eq!(each(&folder, "stalls m", "context"), json!([1, 2, 3, 4, 5]));
    assert_eq!(each(&folder, "stalls m --from 00:01:30 --to 00:03:30", "context"), json!([2, 3]));
    assert_eq!(each(&folder, "stalls m --worst 2 --tag shard=a", "context"), json!([5, 4]));
    assert_mentions(&folder.out("stalls m --tag shard=b"), &["no stalls"]);
    assert_mentions(&folder.out("stalls last"), &["unknown - 2 11 ms 6 ms", "did not keep 3 more"]);

    let text = folder.out("stalls m");
    assert_mentions(
        &text,
        &["engine{shard=a} stalled 3 ms at 2026-01-01 00:02:00.000 UTC", "after parse (1 ms)"],
    );
    assert!(!text.contains(['\u{1b}', '\u{202e}']));
    assert_mentions(&folder.out("top m"), &["stalled 3 ms"]);
    assert_eq!(folder.out("top m").matches("stalled").count(), 5);
}

#[test]
fn a_server_gives_its_stalls_of_a_span_and_the_loop_that_is_stuck() {
    let (process, _watch) = stalling(2);
    process.clock.advance(5 * SECOND);
    let server = Server::builder(&process.registry).bind("127.0.0.1:0").unwrap();
    let args = format!("stalls {} --from 00:01:30", server.local_addr());
    assert_eq!(each(&Folder::new(), &args, "ongoing"), json!([false, true]));
}

#[test]
fn stalls_are_grouped_by_cause_and_function() {
    let folder = Folder::with("m", EXPLAINED);
    let text = folder.out("stalls m --cause blocked,running --worst 0");
    assert_mentions(
        &text,
        &["blocked in futex RiskLimits::check (examples/hiccup.rs:", "running reprice"],
    );
    assert!(!text.contains("preempted") && !text.contains("stalled"), "{text}");
    assert_mentions(
        &folder.out("stalls m --full"),
        &["voluntary", "at hiccup::RiskLimits::check ("],
    );
    let groups = &folder.json("stalls m --cause blocked")["groups"];
    assert_eq!(
        (&groups[0]["function"], &groups[0]["count"]),
        (&json!("hiccup::RiskLimits::check"), &json!(2))
    );
}

#[test]
fn a_trace_has_each_stall_and_lap_once_and_no_slices_that_overlap() {
    let (process, _watch) = stalling(3);
    let trace: Value =
        serde_json::from_str(&Folder::with("m", process.text()).out("stalls m --format perfetto"))
            .unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    let slices = |track: &str| -> Vec<(f64, f64)> {
        let thread = &events.iter().find(|event| event["args"]["name"] == track).unwrap()["tid"];
        let own = events.iter().filter(|event| event["ph"] == "X" && event["tid"] == *thread);
        own.map(|event| (event["ts"].as_f64().unwrap() / 1e3, event["dur"].as_f64().unwrap() / 1e3))
            .collect()
    };
    assert_eq!(slices("stalls"), [(0.0, 2.0), (59_999.0, 3.0), (119_998.0, 4.0)]);
    let laps = [
        (0.0, 1.0),
        (1.0, 1.0),
        (59_999.0, 1.0),
        (60_000.0, 2.0),
        (119_998.0, 1.0),
        (119_999.0, 3.0),
    ];
    assert_eq!(slices("laps"), laps);
    assert_eq!(trace["otherData"]["start"], "2026-01-01T00:00:59.998Z");
}

fn trace_events(folder: &Folder) -> Vec<Value> {
    let trace: Value = serde_json::from_str(&folder.out("stalls m --format perfetto")).unwrap();
    trace["traceEvents"].as_array().unwrap().clone()
}

#[test]
fn a_trace_parts_loops_and_the_merged_processes_whose_stalls_overlap() {
    // Each stall takes 10 ms. The fourth overlaps the third by less than a thousandth of that.
    let starts =
        [("engine", 0), ("engine", 5000), ("engine", 40_000), ("engine", 49_995), ("gate", 70_000)];
    let each = starts.map(|(name, micros)| {
        let process = Process::starting_after(MS * micros / 1000, Registry::builder());
        let scope = process.registry.scope("", &[("shard", "a")]);
        let mut watch = LoopWatch::builder(name).stall_after(MS).start(&scope).unwrap();
        process.clock.advance(10 * MS);
        watch.tick(true);
        process.registry.collect().as_ref().clone()
    });
    let merged = each.into_iter().reduce(|all, one| all.merge(&one).unwrap()).unwrap();
    let folder = Folder::with("m", serde_json::to_string(&merged).unwrap());
    let events = trace_events(&folder);
    let named = |name: &'static str| events.iter().filter(move |event| event["name"] == name);
    assert_eq!(
        named("process_name")
            .map(|one| json!([one["pid"], one["args"]["name"]]))
            .collect::<Value>(),
        json!([[1, "engine shard=a"], [2, "engine shard=a"], [3, "gate shard=a"]])
    );
    assert_eq!(
        named("stall").map(|one| json!([one["pid"], one["ts"], one["dur"]])).collect::<Value>(),
        json!([[1, 0.0, 1e4], [2, 5e3, 1e4], [2, 4e4, 1e4], [2, 5e4, 9995.0], [3, 7e4, 1e4]])
    );
    let threads: HashSet<_> = named("thread_name").map(|one| one["tid"].as_u64()).collect();
    assert_eq!(threads.len(), 6);
    assert!(!folder.out("stalls m").contains("did not keep"));
}

#[test]
fn a_stall_in_a_trace_has_its_cause_and_its_evidence() {
    let events = trace_events(&Folder::with("m", EXPLAINED));
    let with = |context| {
        let is_it = |one: &&Value| one["args"]["context"] == context && one["args"]["core"] == 1;
        events.iter().find(is_it).unwrap()
    };
    assert_eq!(
        ["1", "2", "3"].map(|context| &with(context)["name"]),
        ["blocked in futex", "running", "preempted"]
    );
    assert_eq!(with("1")["args"]["stack"][0], "syscall");
    assert_mentions(with("3")["args"]["evidence"].as_str().unwrap(), &["2.68 ms waiting"]);
}
