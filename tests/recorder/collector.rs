//! The collector's thread and its subscribers.

use std::time::Duration;

use shardmeter::{Collector, Gauge, Registry};

use crate::support::*;

#[test]
fn a_slow_subscriber_misses_old_snapshots_and_holds_up_nobody() -> TestResult {
    let registry = Registry::new();
    let mut collections = 0;
    shardmeter::Counter::builder("collections").register_fn(&registry, move || {
        collections += 1;
        collections
    })?;
    let collector = Collector::builder(&registry).every(MS).start()?;
    let (slow, quick) = (collector.subscribe(), collector.subscribe());
    drop(collector.subscribe());
    for _ in 0..20 {
        quick.recv_timeout(PATIENCE)?;
    }
    let last = collector.stop()?.find("collections").counter()?;
    let kept: Vec<u64> =
        slow.into_iter().map(|snapshot| snapshot.find("collections").counter().unwrap()).collect();
    assert_eq!(kept, [last - 3, last - 2, last - 1, last]);
    Ok(())
}

#[test]
fn dropping_the_collector_publishes_a_last_snapshot() -> TestResult {
    let registry = Registry::new();
    let collector = Collector::builder(&registry).every(Duration::MAX).start()?;
    let snapshots = collector.subscribe();
    registry.counter("ticks", &[]).inc();
    drop(collector);
    assert_eq!(snapshots.recv()?.find("ticks").counter()?, 1);
    assert!(snapshots.recv().is_err());
    assert_eq!(registry.snapshot().find("ticks").counter()?, 1);
    Ok(())
}

#[test]
fn the_thread_is_named_and_shows_its_own_work_even_in_a_full_registry() -> TestResult {
    let registry = Registry::builder().max_series(1).build();
    let is_named = || f64::from(std::thread::current().name() == Some("shardmeter"));
    Gauge::builder("named").register_fn(&registry, is_named)?;
    let collector = Collector::builder(&registry).every(MS).start()?;
    collector.subscribe().recv_timeout(PATIENCE)?;
    let last = collector.stop()?;
    assert_eq!(
        (last.find("named").gauge()?, last.find("shardmeter.collector.series").gauge()?),
        (1.0, 3.0)
    );
    assert!(last.find("shardmeter.collector.duration").timer()?.count() >= 1);
    Ok(())
}

#[test]
fn a_zero_interval_and_a_foreign_core_are_errors() {
    let builder = || Collector::builder(&Registry::new());
    assert_mentions(builder().every(Duration::ZERO).start().unwrap_err(), &["interval", "zero"]);
    assert_mentions(builder().pin_to(99_999).start().unwrap_err(), &["core 99999"]);
}

#[test]
fn a_stuck_callback_blocks_neither_recording_nor_reading_nor_stopping() -> TestResult {
    let registry = Registry::new();
    let ((entered, has_entered), (release, released)) =
        (std::sync::mpsc::channel(), std::sync::mpsc::channel::<()>());
    Gauge::builder("stuck").register_fn(&registry, move || {
        let _ = entered.send(());
        f64::from(released.recv().is_ok())
    })?;
    let collector = Collector::builder(&registry).every(MS).stop_timeout(20 * MS).start()?;
    has_entered.recv_timeout(PATIENCE)?;
    registry.timer("step", &[]).record(MS);
    assert!(registry.snapshot().is_empty());
    assert_mentions(collector.stop().unwrap_err(), &["stop timeout"]);
    drop(release);
    Ok(())
}
