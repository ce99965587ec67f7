use serde_json::{Value, json};
use shardmeter::{LoopWatch, export::http::Server};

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
