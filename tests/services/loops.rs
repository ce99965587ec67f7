//! Watched loops.

use std::{
    hint::black_box,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
};

use shardmeter::{LoopWatch, Registry, cores, filter};

use crate::support::*;

#[test]
fn only_a_turn_past_the_threshold_is_a_stall_and_it_keeps_its_context() -> TestResult {
    let (registry, mock) = mocked();
    let mut watch = LoopWatch::builder("io").stall_after(2 * MS).slowest(1).start(&registry)?;
    for millis in [2, 5, 3] {
        mock.advance(millis * MS);
        watch.tick_with_context(true, millis.into());
    }
    mock.rewind(SECOND);
    let snapshot = registry.collect();
    let stalls = snapshot.find("loop.stalls").timer()?;
    assert_eq!(
        (stalls.count(), stalls.slowest().len(), stalls.slowest()[0].context()),
        (2, 1, Some(5))
    );
    assert_eq!(snapshot.find("loop.silence").gauge()?, 0.0);
    Ok(())
}

#[test]
fn a_watch_takes_its_own_meters_away_and_no_others() -> TestResult {
    let (registry, _) = mocked();
    let scope = registry.scope("app", &[("shard", "1")]);
    let start = || LoopWatch::builder("io").start(&scope);
    let first = start()?;
    let all = registry.ids();
    assert_mentions(start().unwrap_err(), &["app.loop.stalls", "another watch"]);
    assert_eq!(registry.ids(), all);

    registry.clear();
    let second = start()?;
    drop(first);
    assert_eq!(registry.ids(), all);
    drop(second);
    assert!(registry.collect().is_empty());
    Ok(())
}

#[test]
fn a_watch_that_cannot_start_says_why_and_leaves_nothing() {
    let registry = Registry::builder().max_distributions(2).build();
    let watch = LoopWatch::builder("io");
    for (watch, cause) in [
        (watch.clone().stall_after(std::time::Duration::ZERO), "stall_after of the loop `io`"),
        (watch.clone().slowest(0), "slowest of `loop.stalls"),
        (watch, "max_distributions"),
    ] {
        assert_mentions(watch.start(&registry).unwrap_err(), &[cause]);
        assert!(registry.ids().is_empty());
    }
}

#[test]
fn a_denied_watch_does_nothing() -> TestResult {
    let registry = Registry::builder().filter(filter::deny_prefix("loop")).build();
    LoopWatch::builder("io").start(&registry)?.tick(true);
    assert!(registry.collect().is_empty());
    Ok(())
}

#[cfg(target_os = "linux")]
#[test]
fn the_schedulers_figures_are_those_of_the_loops_thread_since_the_start() {
    let (registry, errors) = reporting(Registry::builder());
    let read = |name, watch| {
        let found = registry.collect().find(name).tag("loop", watch).merged().reading().unwrap();
        found.measurements().iter().next().unwrap().1
    };
    let (is_done, touch) = (AtomicBool::new(false), || black_box(vec![1_u8; 1 << 26]));
    touch();
    let _parked = LoopWatch::builder("parked").start(&registry).unwrap();
    thread::scope(|scope| {
        // The kernel cuts this name inside a character.
        let named = thread::Builder::new().name("é) ".repeat(3) + "abé");
        let work = || {
            cores::pin(cores::allowed()[0]).unwrap();
            let started = std::time::Instant::now();
            let _watch = LoopWatch::builder("busy").start(&registry).unwrap();
            touch();
            let rival = thread::Builder::new().spawn_scoped(scope, || {
                while !is_done.load(Relaxed) {
                    std::hint::spin_loop()
                }
            });
            let names = ["loop.preemptions", "loop.runqueue.wait", "loop.cpu"];
            let began = std::time::Instant::now();
            while began.elapsed() < 200 * MS {}
            is_done.store(true, Relaxed);
            rival.unwrap().join().unwrap();
            assert!(names.iter().all(|name| read(name, "busy") > 0.0));
            // They are in seconds, and the kernel may be a timer tick behind.
            let seconds = read("loop.cpu", "busy") + read("loop.runqueue.wait", "busy");
            assert!(seconds < started.elapsed().as_secs_f64() + 1.0);
            assert!(read("loop.cpu", "busy") > 2.0 * read("loop.cpu", "parked"));
            assert!(
                read("loop.page.faults", "busy") > read("loop.page.faults", "parked").max(16.0)
            );
        };
        named.spawn_scoped(scope, work).unwrap();
    });
    assert_eq!(errors.text(), "");
}

#[test]
fn filters_let_no_two_watches_share_a_meter_and_a_lost_figure_stops_none() -> TestResult {
    let builder = Registry::builder().filter(filter::deny_prefix("loop.silence"));
    let (registry, _) = reporting(builder.filter(filter::ignore_tags(["loop", "kind"])));
    let mut first = LoopWatch::builder("a").start(&registry)?;
    assert_mentions(
        LoopWatch::builder("b").start(&registry).unwrap_err(),
        &["another watch", "`b`"],
    );
    first.tick(true);
    assert_eq!(registry.collect().find("loop.busy").timer()?.count(), 1);
    Ok(())
}
