//! Memory follows live series and live threads.

use std::thread;

use shardmeter::{Counter, Registry, testing::*};

use crate::{support::*, *};

/// Warms up on a tenth of the rounds, then allows a megabyte for the rest.
fn assert_flat(what: &str, full_length: u32, mut round: impl FnMut(u32)) {
    let rounds = rounds(full_length);
    (0..rounds / 10).for_each(&mut round);
    let growth = growth(|| (rounds / 10..rounds).for_each(&mut round));
    assert!(growth < MIB, "{what} grew by {growth} bytes");
}

#[test]
fn memory_stays_flat_under_churn() {
    in_own_process(|| churn().unwrap());
}

fn churn() -> TestResult {
    let (registry, mock) = mocked_with(Registry::builder().expire_idle_after(SECOND));
    let (ticks, step) = (registry.counter("ticks", &[]), registry.timer("step", &[]));
    assert_flat("short-lived threads", 25_000, |_| {
        let start = |(ticks, step): (Counter, shardmeter::Timer)| {
            thread::spawn(move || (ticks.inc(), step.record(MS)))
        };
        for thread in [(); 4].map(|()| start((ticks.clone(), step.clone()))) {
            thread.join().unwrap();
        }
    });
    let threads = 4 * rounds(25_000);
    assert_counter(&registry, "ticks", &[], threads.into());
    assert_timer(&registry, "step", &[], threads.into(), threads * MS);

    assert_flat("folding the histograms of ended threads", 10_000, |_| {
        thread::scope(|scope| scope.spawn(|| step.record(MS)).join().unwrap());
        registry.collect();
    });

    let family = Counter::builder("jobs").register_family(&registry, ["id"])?;
    assert_flat("adding and removing series", 10_000_000, |n| {
        let id = n.to_string();
        family.with([&id]).inc();
        assert!(family.remove([&id]));
    });

    let local = family.local();
    assert_flat("the same through a thread's own table", 1_000_000, |n| {
        let id = n.to_string();
        local.with([&id]).inc();
        assert!(family.remove([&id]));
    });

    assert_flat("letting series expire", 300_000, |n| {
        family.with([&n.to_string()]).inc();
        if n % 100 == 0 {
            mock.advance(SECOND);
            registry.collect();
        }
    });

    assert_flat("collecting for days", 50_000, |n| {
        step.record_nanos(u64::from(n));
        mock.advance(10 * SECOND);
        registry.collect();
    });

    assert_flat("dropping registries", 3000, |_| {
        let (registry, _) = mocked();
        (0..100).for_each(|n| registry.counter("ticks", &[("n", &n.to_string())]).inc());
        registry.timer("step", &[]).local().record(MS);
        Counter::builder("jobs").register_family(&registry, ["id"]).unwrap().with(["1"]).inc();
        registry.collect();
    });
    Ok(())
}
