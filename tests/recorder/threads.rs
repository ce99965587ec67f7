//! Threads that park, end, panic and race lose nothing.

use std::{
    cell::RefCell,
    sync::{
        Barrier,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use shardmeter::{Counter, Registry, Timer, meter::LocalCounter, testing::*};

use crate::support::*;

#[test]
fn a_parked_threads_samples_are_in_the_next_snapshot() {
    let (registry, _) = mocked();
    let (recorded, checked) = (Barrier::new(2), Barrier::new(2));
    thread::scope(|scope| {
        scope.spawn(|| {
            let local = registry.timer("step", &[]).local();
            local.record(MS);
            registry.counter("ticks", &[]).inc();
            recorded.wait();
            checked.wait();
        });
        recorded.wait();
        let snapshot = registry.collect();
        checked.wait();
        assert_eq!(snapshot.find("ticks").counter().unwrap(), 1);
        assert_eq!(snapshot.find("step").timer().unwrap().total(), MS);
    });
}

struct RecordsOnDrop(Counter, Timer, Option<LocalCounter>);

impl Drop for RecordsOnDrop {
    fn drop(&mut self) {
        self.0.inc();
        self.0.local().inc();
        self.1.record(MS);
        self.2.iter().for_each(LocalCounter::inc);
    }
}

thread_local!(static LAST_WORDS: RefCell<Option<RecordsOnDrop>> = const { RefCell::new(None) });

#[test]
fn a_thread_local_destructor_records_in_either_order() {
    for (records_first, keeps_local) in [(true, true), (true, false), (false, true), (false, false)]
    {
        let (registry, _) = mocked();
        let (ticks, step) = (registry.counter("ticks", &[]), registry.timer("step", &[]));
        let thread = thread::spawn(move || {
            if !records_first {
                LAST_WORDS.with(|_| ());
            }
            ticks.inc();
            let local = keeps_local.then(|| ticks.local());
            LAST_WORDS.set(Some(RecordsOnDrop(ticks, step, local)));
        });
        thread.join().unwrap();
        assert_counter(&registry, "ticks", &[], 3 + u64::from(keeps_local));
        assert_timer(&registry, "step", &[], 1, MS);
    }
}

#[test]
fn a_panic_flushes_batches_and_records_guards() {
    let (registry, mock) = mocked();
    let shared = registry.clone();
    let thread = thread::spawn(move || {
        let (mut ticks, mut sizes) =
            (shared.counter("ticks", &[]).batch(), shared.summary("size", &[]).batch());
        ticks.add(5);
        sizes.record(2.0);
        shared.timer("step", &[]).time(|| {
            mock.advance(MS);
            panic!("on purpose")
        })
    });
    assert!(thread.join().is_err());
    assert_counter(&registry, "ticks", &[], 5);
    assert_summary(&registry, "size", &[], 1, 2.0);
    assert_timer(&registry, "step", &[], 1, MS);
}

#[test]
fn handles_made_before_a_shard_grows_keep_counting() {
    let (registry, _) = mocked();
    let (ticks, step) = (registry.counter("ticks", &[]), registry.timer("step", &[]));
    let (local_ticks, local_step) = (ticks.local(), step.local());
    for n in 0..40_000 {
        registry.counter("filler", &[("n", &n.to_string())]).inc();
        ticks.inc();
        local_ticks.inc();
        step.record(NS);
        local_step.record(NS);
    }
    assert_counter(&registry, "ticks", &[], 80_000);
    assert_timer(&registry, "step", &[], 80_000, 80_000 * NS);
    assert_eq!(registry.collect().find("filler").merged().counter().unwrap(), 40_000);
}

#[test]
fn a_new_registry_starts_from_zero_in_slots_that_another_used() {
    for _ in 0..200 {
        let (registry, _) = mocked();
        registry.counter("ticks", &[]).add(7);
        registry.timer("step", &[]).record(MS);
        assert_counter(&registry, "ticks", &[], 7);
        assert_timer(&registry, "step", &[], 1, MS);
    }
}

/// Runs `record` on three threads while `check` looks at many snapshots.
fn under_load(
    registry: &Registry,
    record: impl Fn(&mut fastrand::Rng) + Sync,
    mut check: impl FnMut(&shardmeter::Snapshot),
) {
    struct StopOnDrop<'a>(&'a AtomicBool);
    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (done, started) = (AtomicBool::new(false), Barrier::new(4));
    thread::scope(|scope| {
        for seed in 0..3 {
            let (done, record, started) = (&done, &record, &started);
            scope.spawn(move || {
                let mut rng = fastrand::Rng::with_seed(seed);
                record(&mut rng);
                started.wait();
                while !done.load(Relaxed) {
                    record(&mut rng);
                }
            });
        }
        let _stop = StopOnDrop(&done);
        started.wait();
        (0..rounds(3000)).for_each(|_| check(&registry.collect()));
    });
}

#[test]
fn while_threads_record_ones_count_total_and_buckets_agree() {
    let registry = Registry::new();
    let ones =
        shardmeter::Summary::builder("ones").buckets([0.5, 1.0]).register(&registry).unwrap();
    under_load(
        &registry,
        |_| ones.record(1.0),
        |snapshot| {
            let ones = snapshot.find("ones").summary().unwrap();
            assert_eq!(ones.total(), ones.count() as f64);
            assert_eq!(ones.buckets().collect::<Vec<_>>(), [(0.5, 0), (1.0, ones.count())]);
        },
    );
}

#[test]
fn snapshots_under_load_are_sane_and_never_go_down() {
    let registry = Registry::new();
    let step = registry.timer("step", &[]);
    let mut last = (0, std::time::Duration::ZERO);
    under_load(
        &registry,
        // Some are so long that the total passes 64 bits again and again.
        |rng| step.record_nanos(rng.u64(..) >> rng.u32(0..64)),
        |snapshot| {
            let step = snapshot.find("step").timer().unwrap();
            assert_eq!(step.values().map(|(_, count)| count).sum::<u64>(), step.count());
            assert!(step.min() <= step.mean() && step.mean() <= step.max());
            assert!(step.count() >= last.0 && step.total() >= last.1);
            last = (step.count(), step.total());
        },
    );
}

#[test]
fn totals_are_exact_once_racing_writers_are_quiet() {
    let registry = Registry::new();
    let step = registry.timer("step", &[]);
    let ledger = std::sync::Mutex::new((0, 0_u128));
    let record = |rng: &mut fastrand::Rng| {
        let nanos: [u64; 64] = std::array::from_fn(|_| rng.u64(1000..1010));
        nanos.iter().for_each(|&nanos| step.record_nanos(nanos));
        let mut ledger = ledger.lock().unwrap();
        *ledger = (ledger.0 + 64, ledger.1 + u128::from(nanos.iter().sum::<u64>()));
    };
    under_load(&registry, record, |_| {});
    let step = registry.collect().find("step").timer().unwrap();
    assert_eq!((step.count(), step.total().as_nanos()), ledger.into_inner().unwrap());
}

#[test]
fn each_bucket_has_the_latest_exemplar_of_any_thread_living_or_ended() -> TestResult {
    let (registry, mock) = mocked();
    let step = shardmeter::Timer::builder("step").buckets([MS]).register(&registry)?;
    let ids = || -> Vec<String> {
        let snapshot = registry.collect();
        let series = snapshot.find("step").iter().next().unwrap();
        series.exemplars().iter().map(|one| one.trace_id().to_owned()).collect()
    };
    step.record_with_exemplar(SECOND, "slow");
    for len in (1..=64).rev() {
        let id: String = ('0'..).take(len).collect();
        mock.advance(NS);
        let record = || step.record_with_exemplar(MS, &id);
        match len % 3 {
            0 => record(),
            _ => std::thread::scope(|scope| scope.spawn(record).join().unwrap()),
        }
        assert_eq!(ids(), [&id, "slow"]);
    }
    step.record_with_exemplar(MS, &"x".repeat(65));
    assert_eq!(ids(), ["0", "slow"]);
    Ok(())
}
