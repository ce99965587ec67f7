//! The shards of ended threads are folded together, and no figure changes.

use std::{sync::Barrier, thread};

use shardmeter::{
    Counter, Summary, Timer, UpDownCounter, cores,
    meter::{FloatCounter, PeakGauge},
};

use crate::support::*;

/// Runs `work` on threads that are alive together, and so have a shard each.
fn on_threads(threads: usize, work: impl Fn(usize) + Sync) {
    let all_alive = Barrier::new(threads);
    let (work, all_alive) = (&work, &all_alive);
    thread::scope(|scope| {
        let start = |nth| scope.spawn(move || (work(nth), all_alive.wait()));
        let threads: Vec<_> = (0..threads).map(start).collect();
        threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
    });
}

#[test]
fn a_folded_histogram_equals_one_that_a_single_thread_recorded() -> TestResult {
    for seed in 0..40 {
        let (mut rng, (registry, _)) = (fastrand::Rng::with_seed(seed), mocked());
        let [spread, alone] = ["spread", "alone"].map(|name| {
            let summary = Summary::builder(name).buckets([0.0, 10.0, 1000.5]);
            summary.expected_range(2.0, 1e5).register(&registry).unwrap()
        });
        for _ in 0..4 {
            let mut run = || (rng.u32(..1 << 20) >> rng.u32(..24), 1 << rng.u32(..20));
            let runs = [(); 4].map(|()| [run(), run(), run()]);
            let record = |summary: &Summary, nth: usize| {
                let runs = &runs[nth][..nth];
                runs.iter().for_each(|&(value, count)| summary.record_many(value.into(), count));
            };
            on_threads(4, |nth| record(&spread, nth));
            (0..4).for_each(|nth| record(&alone, nth));
            for snapshot in [registry.collect(), registry.collect()] {
                assert_eq!(snapshot.find("spread").summary()?, snapshot.find("alone").summary()?);
            }
        }
    }
    Ok(())
}

#[test]
fn what_no_collection_has_seen_yet_survives_another_registrys_fold() {
    in_own_process(|| {
        let ((registry, mock), other) = (mocked(), mocked().0);
        let [ticks, huge] = ["ticks", "huge"].map(|name| registry.counter(name, &[]));
        let level: UpDownCounter = registry.meter("level", &[]);
        let (cost, depth): (FloatCounter, PeakGauge) =
            (registry.meter("cost", &[]), registry.meter("depth", &[]));
        let step = Timer::builder("step").buckets([MS]).slowest(3).register(&registry).unwrap();
        on_threads(5, |nth| {
            ticks.add(1 << nth);
            huge.add(u64::MAX / 3);
            level.add(1 - nth as i64);
            cost.add(0.25);
            depth.record(-1.0 - (nth as f64 - 2.0).abs());
            step.record_with_context(nth as u32 * SECOND, nth as u64);
        });
        on_threads(1, |_| step.record_with_exemplar(NS, "early"));
        mock.advance(MS);
        on_threads(3, |nth| {
            step.record_with_exemplar([NS, SECOND][nth % 2], ["fast", "slow"][nth % 2])
        });
        other.collect();

        let snapshot = registry.collect();
        assert_eq!((ticks.get(), huge.get()), (31, u64::MAX));
        assert_eq!(snapshot.find("level").up_down_counter().unwrap(), -5);
        assert_eq!(snapshot.find("cost").float_counter().unwrap(), 1.25);
        assert_eq!(snapshot.find("depth").peak_gauge().unwrap(), Some(-1.0));
        let timer = snapshot.find("step").timer().unwrap();
        assert_eq!((timer.count(), step.count(), timer.total()), (9, 9, 11 * SECOND + 3 * NS));
        assert!(timer.slowest().iter().map(|one| one.context()).eq([4, 3, 2].map(Some)));
        let series = snapshot.find("step").iter().next().unwrap();
        assert!(series.exemplars().iter().map(|one| one.trace_id()).eq(["fast", "slow"]));

        on_threads(1, |_| huge.inc());
        assert_eq!(registry.collect().find("huge").counter().unwrap(), u64::MAX);
    });
}

#[test]
fn each_core_keeps_its_own_counts() -> TestResult {
    let (registry, _) = mocked();
    let ticks = Counter::builder("ticks").per_core().register(&registry)?;
    let core = cores::allowed()[0];
    on_threads(6, |nth| {
        if nth < 2 {
            cores::pin(core).unwrap();
        }
        ticks.inc();
    });
    let pinned = if cores::allowed().len() == 1 { 6 } else { 2 };
    for snapshot in [registry.collect(), registry.collect()] {
        assert_eq!(snapshot.find("ticks").tag("core", &core.to_string()).counter()?, pinned);
        assert_eq!(snapshot.find("ticks").merged().counter()?, 6);
    }
    Ok(())
}

/// Floats that are added in another order have another sum, and folding changes the order.
#[test]
fn a_float_total_never_falls() {
    for large in 0..3 {
        let (registry, _) = mocked();
        let (cost, size): (FloatCounter, Summary) =
            (registry.meter("cost", &[]), registry.meter("size", &[]));
        let totals = || {
            let snapshot = registry.collect();
            let size = snapshot.find("size").summary().unwrap().total();
            [snapshot.find("cost").float_counter().unwrap(), size]
        };
        let turn = Barrier::new(3);
        on_threads(3, |nth| {
            // Each thread takes its shard in turn, and then they make their pages in the other order.
            for step in 0..6 {
                let value = if nth == large { 1e16 } else { 1.0 };
                match step {
                    _ if step == nth => registry.counter("ticks", &[]).inc(),
                    _ if step == 5 - nth => (cost.add(value), size.record(value)).0,
                    _ => {}
                }
                turn.wait();
            }
        });
        let (before, after) = (totals(), totals());
        assert!(before[0] >= 1e16 && after[0] >= before[0] && after[1] >= before[1]);
    }
}

#[test]
fn folding_beside_threads_that_come_and_go_never_loses_or_repeats_a_count() {
    let (registry, _) = mocked();
    let (ticks, step) = (registry.counter("ticks", &[]), registry.timer("step", &[]));
    thread::scope(|scope| {
        let churn = scope
            .spawn(|| (0..200).for_each(|_| on_threads(4, |_| (ticks.inc(), step.record(MS)).0)));
        scope.spawn(|| {
            let mut seen = 0;
            while seen < 800 {
                let now = ticks.get();
                assert!((seen..=800).contains(&now));
                (seen, _) = (now, thread::yield_now());
            }
        });
        let mut seen = 0;
        while !churn.is_finished() {
            let now = registry.collect().find("step").timer().unwrap().count();
            assert!((seen..=800).contains(&now));
            seen = now;
        }
    });
    assert_eq!((registry.collect().find("ticks").counter().unwrap(), step.count()), (800, 800));
}

#[test]
fn a_saturated_count_does_not_wrap_after_it_is_folded() {
    in_own_process(|| {
        for saturated in 0..2 {
            let (registry, _) = mocked();
            let wait = registry.timer("wait", &[]);
            on_threads(2, |nth| match nth == saturated {
                true => wait.record_corrected(std::time::Duration::MAX, NS),
                false => wait.record_nanos(5),
            });
            registry.collect();
            on_threads(1, |_| wait.local().record_nanos(5));
            assert_eq!(wait.count(), u64::MAX);
        }
    });
}
