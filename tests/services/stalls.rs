//! Keeping stalls: their laps, their bounds, and their way through intervals, merges and exporters.

use std::{
    sync::{Arc, Mutex, mpsc},
    thread,
    time::Duration,
};

use serde_json::{Value, json};
use shardmeter::{
    Collector, LoopWatch, MockClock, Snapshot,
    export::{ExportError, Exporter, Temporality},
    filter,
    stall::{Cause, Stall},
};

use crate::support::*;

const US: Duration = Duration::from_micros(1);

fn stall(watch: &mut LoopWatch, time: &MockClock, millis: u32, context: u64) {
    time.advance(millis * MS);
    watch.tick_with_context(true, context);
}

fn contexts(snapshot: &Snapshot) -> Vec<u64> {
    snapshot.stalls().iter().map(|stall| stall.context().unwrap()).collect()
}

fn laps(stall: &Stall) -> Vec<(&str, Duration, u64)> {
    stall.laps().iter().map(|lap| (lap.stage(), lap.elapsed(), lap.context())).collect()
}

#[test]
fn a_stall_keeps_the_laps_that_led_to_it_and_outlives_its_watch() -> TestResult {
    let (registry, time) = mocked();
    let (parse, risk) =
        (registry.timer("parse", &[]).local(), registry.timer("risk", &[("a", "b")]));
    let mut watch = LoopWatch::builder("engine").keep_laps(3).start(&registry)?;
    for (order, micros) in [(7, 4), (8, 5000), (9, 4)] {
        time.advance(2 * US);
        assert_eq!(watch.lap(&parse, order), 2 * US);
        time.advance(micros * US);
        watch.lap(&risk, order);
        watch.tick_with_context(true, order);
    }
    drop(watch);
    time.advance(3600 * SECOND);

    let snapshot = registry.collect();
    let [stall] = snapshot.stalls() else { panic!("there was one stall") };
    let risk = "risk{a=b}";
    assert_eq!(laps(stall), [(risk, 4 * US, 7), ("parse", 2 * US, 8), (risk, 5000 * US, 8)]);
    assert_eq!(
        (stall.stage(), stall.cause(), stall.evidence()),
        (Some(risk), Cause::Unknown, None)
    );
    assert_eq!(stall.laps()[1].started_at(), stall.started_at());
    assert_eq!(stall.id().to_string(), "loop.stalls{loop=engine}");
    let ending = ", context 8\n  in risk{a=b} (5 ms), after parse (2 µs)\n";
    assert_mentions(&snapshot, &["\nengine stalled 5 ms at 00:00:00.005 UTC", ending]);
    assert_eq!(snapshot.find("risk").timer()?.count(), 3);
    Ok(())
}

#[test]
fn idle_turns_push_no_laps_out_and_time_after_the_last_lap_has_no_stage() -> TestResult {
    let (registry, time) = mocked();
    let [poll, work] = ["poll", "work"].map(|name| registry.timer(name, &[]).local());
    let mut watch = LoopWatch::builder("engine").keep_laps(4).start(&registry)?;
    for order in 0..70_000 {
        time.advance(US);
        watch.lap(&work, order);
        watch.tick(true);
    }
    for _ in 0..70_000 {
        (0..32).step_by(8).for_each(|_| _ = watch.lap(&poll, 0));
        time.advance(US);
        watch.tick(false);
    }
    time.advance(US);
    watch.lap(&poll, 1);
    time.advance(2 * MS);
    watch.tick(false);

    let snapshot = registry.collect();
    let stall = &snapshot.stalls()[0];
    let earlier = (69_997..70_000).map(|order| ("work", US, order));
    assert_eq!(laps(stall), earlier.chain([("poll", US, 1)]).collect::<Vec<_>>());
    assert_eq!(stall.started_at().duration_since(stall.laps()[2].started_at())?, 70_001 * US);
    assert_eq!(stall.stage(), None);
    assert_mentions(stall, &["in no lap (2 ms), after poll (1 µs)"]);
    Ok(())
}

#[test]
fn an_idle_turn_that_overruns_the_ring_leaves_no_false_laps() -> TestResult {
    let (registry, time) = mocked();
    let [poll, work] = ["poll", "work"].map(|name| registry.timer(name, &[]).local());
    let mut watch = LoopWatch::builder("engine").start(&registry)?;
    watch.lap(&work, 1);
    watch.tick(true);
    (0..1000).for_each(|_| _ = watch.lap(&poll, 0));
    watch.tick(false);
    time.advance(2 * MS);
    watch.lap(&work, 2);
    watch.tick(true);
    assert_eq!(laps(&registry.collect().stalls()[0]), [("work", 2 * MS, 2)]);
    Ok(())
}

#[test]
fn a_storm_keeps_its_worst_and_its_latest_however_seldom_it_is_collected() -> TestResult {
    for collects_every in [1, 7, 10_000] {
        let (registry, time) = mocked();
        let mut quiet = LoopWatch::builder("quiet").start(&registry)?;
        stall(&mut quiet, &time, 2, 99_999);
        let mut watch = LoopWatch::builder("engine").keep_stalls(2).explain().start(&registry)?;
        for order in 1..=1000 {
            let millis = [(13, 50), (500, 70), (700, 40)].iter().find(|worst| worst.0 == order);
            stall(&mut watch, &time, millis.map_or(2, |worst| worst.1), order);
            if order % collects_every == 0 {
                registry.collect();
            }
        }
        let snapshot = registry.collect();
        assert_eq!(contexts(&snapshot), [99_999, 13, 500, 999, 1000]);
        assert_eq!(snapshot.stalls_not_kept(), 996);
        assert_eq!(snapshot.find("loop.stall.causes").merged().counter()?, 1000);
    }
    Ok(())
}

#[test]
fn watches_that_come_and_go_share_one_allowance() -> TestResult {
    let (registry, time) = mocked();
    for n in 0..200 {
        let mut watch = LoopWatch::builder(n.to_string()).keep_stalls(2).start(&registry)?;
        stall(&mut watch, &time, if n % 100 == 50 { 9 } else { 2 }, n);
    }
    let snapshot = registry.collect();
    assert_eq!(contexts(&snapshot), [50, 150, 198, 199]);
    assert_eq!(snapshot.stalls_not_kept(), 196);
    (0..1000).for_each(|n| {
        stall(&mut LoopWatch::builder("more").keep_stalls(2).start(&registry).unwrap(), &time, 2, n)
    });
    assert_eq!(registry.collect().stalls_not_kept(), 256);
    Ok(())
}

#[test]
fn intervals_and_merges_lose_no_stall_and_double_none() -> TestResult {
    let (mut random, (registry, time), (other, other_time)) =
        (fastrand::Rng::with_seed(3), mocked(), mocked());
    let start = || LoopWatch::builder("engine").start(&registry).unwrap();
    let (mut watch, mut previous, mut sum) =
        (Some(start()), registry.collect(), Snapshot::default());
    for order in 0..100 {
        stall(watch.as_mut().unwrap(), &time, random.u32(2..9), order);
        if random.u8(..10) == 0 {
            watch.take();
            watch = Some(start());
        }
        if random.bool() || order == 99 {
            let now = registry.collect();
            let stored: Snapshot = serde_json::from_str(&serde_json::to_string(&*previous)?)?;
            (sum, previous) = (sum.followed_by(&now.since(&stored)), now);
        }
    }
    assert_eq!((contexts(&sum), sum.stalls_not_kept()), ((0..100).collect(), 0));
    assert_eq!(registry.collect().since(&previous).stalls(), []);

    // The same loop's first stall, at the same time, in another process.
    let first = sum.stalls()[0].elapsed().as_millis() as u32;
    stall(&mut LoopWatch::builder("engine").start(&other)?, &other_time, first, 0);
    let merged = sum.merge(&other.collect())?.merge(&previous)?;
    assert_eq!((merged.stalls().len(), merged.stalls_not_kept()), (101, 0));
    assert_eq!(merged.select(|id| id.tag("loop") == Some("engine")).stalls().len(), 101);
    assert_eq!(merged.select(|id| id.name() == "loop.busy").stalls(), []);
    assert_eq!(merged.without_tags(|_| true).stalls(), merged.stalls());
    Ok(())
}

#[test]
fn a_loop_that_is_stuck_shows_until_it_ticks_and_then_counts_once() -> TestResult {
    let (registry, time) = mocked();
    let parse = registry.timer("parse", &[]);
    let mut watch = LoopWatch::builder("engine").start(&registry)?;
    watch.lap(&parse, 7);
    time.advance(US);
    watch.lap(&parse, 8);
    assert_eq!(registry.collect().stuck(), []);
    time.advance(3 * SECOND);
    let stuck = registry.collect();
    assert_eq!((stuck.stalls(), stuck.stuck()[0].is_ongoing()), (&[][..], true));
    assert_eq!(laps(&stuck.stuck()[0]), [("parse", Duration::ZERO, 7), ("parse", US, 8)]);
    assert_mentions(&stuck, &["engine has been stuck for 3 s"]);
    assert_eq!(postcard::from_bytes::<Snapshot>(&postcard::to_stdvec(&*stuck)?)?, *stuck);

    stall(&mut watch, &time, 1, 8);
    let later = registry.collect();
    for snapshot in [later.since(&stuck), stuck.followed_by(&later), stuck.merge(&later)?] {
        assert_eq!((contexts(&snapshot), snapshot.stuck()), (vec![8], &[][..]));
    }
    Ok(())
}

#[test]
fn an_exporter_that_fails_is_still_owed_the_stalls_of_a_watch_that_has_gone() -> TestResult {
    struct Flaky(Arc<Mutex<Option<Vec<u64>>>>);
    impl Exporter for Flaky {
        fn name(&self) -> &str {
            "flaky"
        }
        fn temporality(&self) -> Temporality {
            Temporality::Delta
        }
        fn export(&mut self, interval: &Snapshot) -> Result<(), ExportError> {
            let mut seen = self.0.lock().unwrap();
            seen.as_mut().map(|seen| seen.extend(contexts(interval))).ok_or("down".into())
        }
    }
    let ((registry, time), seen) =
        (mocked_with(shardmeter::Registry::builder().on_error(|_| ())), Arc::default());
    stall(&mut LoopWatch::builder("first").start(&registry)?, &time, 2, 1);
    registry.collect();
    let collector = Collector::builder(&registry).export(Flaky(Arc::clone(&seen))).start()?;
    let mut watch = LoopWatch::builder("second").start(&registry)?;
    for order in 2..=5 {
        stall(&mut watch, &time, 2, order);
        seen.lock().unwrap().get_or_insert_default();
        seen.lock().unwrap().take_if(|_| order < 4);
        assert_eq!(collector.flush().is_ok(), order >= 4);
    }
    collector.stop()?;
    assert_eq!(*seen.lock().unwrap(), Some(vec![1, 2, 3, 4, 5]));
    Ok(())
}

#[test]
fn the_callback_hears_each_stall_off_the_loops_thread_and_may_collect_or_panic() -> TestResult {
    let (errors, builder) = (Log::default(), shardmeter::Registry::builder());
    let log = errors.clone();
    let (registry, time) = mocked_with(builder.on_error(move |error| log.push(error)));
    let ((sender, heard), inner) = (mpsc::channel(), registry.clone());
    let watch = LoopWatch::builder("engine").on_stall(move |stall| {
        assert_ne!(stall.context(), Some(2), "the callback's own fault");
        let is_kept = inner.collect().stalls().contains(stall);
        sender.send((stall.context(), is_kept, thread::current().id())).unwrap();
    });
    let mut watch = watch.start(&registry)?;
    (1..=3).for_each(|order| stall(&mut watch, &time, 2, order));
    time.advance(5 * SECOND);
    for expected in [Some(1), Some(3), None] {
        let (context, is_kept, thread) = heard.recv_timeout(PATIENCE)?;
        assert_eq!((context, is_kept), (expected, expected.is_some()));
        assert_ne!(thread, thread::current().id());
    }
    watch.tick_with_context(true, 4);
    drop(watch);
    assert_eq!(heard.iter().map(|told| told.0).collect::<Vec<_>>(), [Some(4)]);
    assert_mentions(errors.text(), &["on_stall of the loop `engine`", "own fault"]);
    Ok(())
}

#[test]
fn bad_settings_are_refused_and_a_denied_watch_keeps_nothing() -> TestResult {
    let (registry, time) =
        mocked_with(shardmeter::Registry::builder().filter(filter::deny_prefix("loop")));
    let watch = LoopWatch::builder("io");
    for (watch, cause) in [
        (watch.clone().keep_laps(1025), "keep_laps of the loop `io`"),
        (watch.clone().keep_stalls(0), "keep_stalls of the loop `io`"),
    ] {
        assert_mentions(watch.start(&registry).unwrap_err(), &[cause]);
    }
    stall(&mut watch.keep_laps(0).stacks().start(&registry)?, &time, 2, 1);
    assert_eq!(registry.collect().stalls(), []);
    Ok(())
}

#[test]
fn crafted_stalls_are_an_error_that_names_the_fault() -> TestResult {
    let (registry, time) = mocked();
    let mut watch = LoopWatch::builder("engine").start(&registry)?;
    watch.lap(&registry.timer("parse", &[]), 1);
    stall(&mut watch, &time, 2, 1);
    let valid = serde_json::to_value(&*registry.collect())?;
    for (path, value, fault) in [
        ("", json!([valid["watches"][0], valid["watches"][0]]), "key of another"),
        ("/0/name", json!(""), "empty name"),
        ("/0/numbers", json!([2, 1]), "backwards"),
        ("/0/stalls/0/number", json!(1), "outside their numbers"),
        ("/0/stalls/0/stack", json!(vec![0; 65]), "too many"),
        ("/0/stages", json!([]), "a stage or a frame"),
        ("/0/stalls/0/stack", json!([0]), "a stage or a frame"),
    ] {
        let mut crafted: Value = valid.clone();
        *crafted.pointer_mut(&format!("/watches{path}")).unwrap() = value;
        assert_mentions(serde_json::from_value::<Snapshot>(crafted).unwrap_err(), &[fault]);
    }
    Ok(())
}

#[test]
fn no_stage_is_blamed_for_the_time_of_laps_that_were_not_kept() -> TestResult {
    let (registry, time) = mocked();
    let (parse, mut watch) =
        (registry.timer("parse", &[]), LoopWatch::builder("engine").start(&registry)?);
    for order in 0..50 {
        time.advance(if order == 3 { 5 * MS } else { US });
        watch.lap(&parse, order);
    }
    watch.tick(true);
    let snapshot = registry.collect();
    assert_eq!(snapshot.stalls()[0].stage(), None);
    assert_mentions(&snapshot, &["in laps that were not kept (5.03 ms)"]);
    Ok(())
}
