//! Stalls at the edges: of the threshold, of what is kept, and of what a callback is told.

use std::{
    sync::{Arc, Barrier, Once, mpsc},
    thread,
    time::Instant,
};

use serde_json::json;
use shardmeter::{LoopWatch, Registry, Snapshot, stall::Stall};

use crate::support::*;

#[test]
fn a_loop_is_stuck_only_beyond_its_threshold_and_has_no_cause_until_it_ticks() -> TestResult {
    let (registry, time) = mocked();
    let mut watch = LoopWatch::builder("engine").stall_after(MS).explain().start(&registry)?;
    let stuck_and_causes = || {
        let snapshot = registry.collect();
        (snapshot.stuck().len(), snapshot.find("loop.stall.causes").merged().counter().unwrap())
    };
    time.advance(MS);
    assert_eq!(stuck_and_causes(), (0, 0));
    time.advance(NS);
    assert_eq!(stuck_and_causes(), (1, 0));
    watch.tick(true);
    assert_eq!(stuck_and_causes(), (0, 1));
    // The kernel's counters say nothing about mock time.
    assert_eq!(registry.collect().stalls()[0].evidence(), None);
    time.advance(SECOND);
    assert_eq!(stuck_and_causes(), (1, 1));
    drop(watch);
    assert_eq!(registry.collect().stuck(), []);
    Ok(())
}

#[test]
fn an_interval_counts_only_its_own_stalls_as_not_kept() -> TestResult {
    let (registry, time) = mocked();
    let mut watch = LoopWatch::builder("engine").keep_stalls(1).explain().start(&registry)?;
    let mut stall = |lengths: &[u32]| {
        for &millis in lengths {
            time.advance(millis * MS);
            watch.tick(true);
        }
        registry.collect()
    };
    let kept = |snapshot: &Snapshot| {
        let lengths: Vec<_> = snapshot.stalls().iter().map(Stall::elapsed).collect();
        (lengths, snapshot.stalls_not_kept())
    };
    let (first, second) = (stall(&[9, 2, 3]), stall(&[4, 5, 6, 7, 2]));
    assert_eq!(kept(&first), (vec![9 * MS, 3 * MS], 1));
    assert_eq!(kept(&second), (vec![9 * MS, 2 * MS], 6));
    assert_eq!(kept(&second.since(&first)), (vec![2 * MS], 4));
    assert_eq!(second.find("loop.stall.causes").tag("cause", "unknown").counter()?, 8);
    Ok(())
}

#[test]
fn the_lap_before_the_guilty_one_is_named_only_if_it_is_of_the_same_turn() -> TestResult {
    let (registry, time) = mocked();
    let [parse, risk] = ["parse", "risk"].map(|name| registry.timer(name, &[]));
    let mut watch = LoopWatch::builder("engine").start(&registry)?;
    for turn in [&[(&parse, 1), (&risk, 5)][..], &[(&risk, 6)]] {
        for &(timer, millis) in turn {
            time.advance(millis * MS);
            watch.lap(timer, 0);
        }
        watch.tick(true);
    }
    let snapshot = registry.collect();
    let [first, second] = [0, 1].map(|at| snapshot.stalls()[at].to_string());
    assert_eq!(first.lines().nth(1), Some("  in risk (5 ms), after parse (1 ms)"));
    assert_eq!(second.lines().nth(1), Some("  in risk (6 ms)"));
    Ok(())
}

#[test]
fn a_stall_with_the_most_laps_and_frames_is_read_back_with_every_detail() -> TestResult {
    let (registry, time) = mocked();
    let parse = registry.timer("parse", &[]);
    let mut watch = LoopWatch::builder("engine").keep_laps(1024).start(&registry)?;
    for order in 0..1030 {
        time.advance(MS);
        watch.lap(&parse, order);
    }
    watch.tick(true);
    let mut stored = serde_json::to_value(&*registry.collect())?;
    stored["watches"][0]["frames"] = json!([
        {"function": "read", "file": null, "line": null, "system": true},
        {"function": "engine::run", "file": "src/main.rs", "line": 42, "system": false},
    ]);
    let stall = &mut stored["watches"][0]["stalls"][0];
    (stall["core"], stall["stack"]) = (json!(3), json!([0, 1].repeat(32)));
    stall["evidence"] =
        json!({"on_core_nanos": 2, "waiting_nanos": 3, "switches": [4, 5], "faults": [6, 7]});

    let snapshot: Snapshot = serde_json::from_value(stored.clone())?;
    let stall = &snapshot.stalls()[0];
    assert_eq!((stall.laps().len(), stall.stack().len(), stall.core()), (1024, 64, Some(3)));
    let frames = [0, 1].map(|at| (stall.stack()[at].line(), stall.stack()[at].is_system()));
    assert_eq!(frames, [(None, true), (Some(42), false)]);
    let evidence = stall.evidence().unwrap();
    assert_eq!((evidence.time_on_core(), evidence.time_waiting()), (2 * NS, 3 * NS));
    assert_eq!((evidence.voluntary_switches(), evidence.involuntary_switches()), (4, 5));
    assert_eq!((evidence.minor_faults(), evidence.major_faults()), (6, 7));

    stored["watches"][0]["stalls"][0]["laps"] = json!(vec![[0; 4]; 1025]);
    assert_mentions(serde_json::from_value::<Snapshot>(stored).unwrap_err(), &["too many"]);
    Ok(())
}

#[test]
fn each_stall_that_a_slow_callback_misses_is_reported() -> TestResult {
    let errors = Log::default();
    let log = errors.clone();
    let (registry, time) = mocked_with(Registry::builder().on_error(move |error| log.push(error)));
    let (gate, first, (sender, heard)) = (Arc::new(Barrier::new(2)), Once::new(), mpsc::channel());
    let inner = gate.clone();
    let watch = LoopWatch::builder("engine").keep_stalls(1).on_stall(move |_| {
        first.call_once(|| _ = inner.wait());
        sender.send(()).unwrap();
    });
    let mut watch = watch.start(&registry)?;
    for _ in 0..1100 {
        time.advance(2 * MS);
        watch.tick(true);
    }
    registry.collect();
    gate.wait();
    drop(watch);

    let heard = heard.iter().count();
    let count = |error: &String| error.split_once("has missed ")?.1.parse::<usize>().ok();
    let missed: usize = errors.take().iter().filter_map(count).sum();
    assert!(heard <= 1025);
    assert_eq!(heard + missed, 1100);
    Ok(())
}

#[test]
fn dropping_a_watch_waits_for_its_callback_to_hear_the_last_stall() -> TestResult {
    let ((registry, time), (sender, heard)) = (mocked(), mpsc::channel());
    let watch = LoopWatch::builder("engine").on_stall(move |stall| {
        thread::sleep(50 * MS);
        sender.send(stall.context()).unwrap();
    });
    let mut watch = watch.start(&registry)?;
    time.advance(2 * MS);
    watch.tick_with_context(true, 7);
    let began = Instant::now();
    drop(watch);
    // The wait is given up after two seconds.
    assert!(heard.try_recv() == Ok(Some(7)) || began.elapsed() >= 2 * SECOND);
    Ok(())
}

#[test]
fn a_callback_needs_no_collection_and_a_collection_waits_to_learn_of_a_stuck_loop() -> TestResult {
    let ((registry, time), (sender, heard)) = (mocked(), mpsc::channel());
    let watch =
        LoopWatch::builder("engine").on_stall(move |stall| _ = sender.send(stall.context()));
    let mut watch = watch.start(&registry)?;
    for order in 0..3 {
        time.advance(2 * MS);
        let began = Instant::now();
        assert!(registry.collect().stuck().len() == 1 || began.elapsed() >= 2 * SECOND);
        watch.tick_with_context(true, order);
        assert_eq!(heard.recv_timeout(PATIENCE)?, Some(order));
    }
    Ok(())
}
