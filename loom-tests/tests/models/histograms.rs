//! Timers. Under loom a bin is an octave.

use std::sync::Arc;

use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};
use shardmeter_loom::{Summary, Timer};

use crate::*;

/// Records `before`, then `during` while another thread collects, and checks both views.
fn record_against_collection(before: &[Duration], during: &'static [Duration]) {
    let registry = builder().build();
    let step = Timer::builder("step").expected_range(8 * NS, 60 * NS).register(&registry).unwrap();
    before.iter().for_each(|&sample| step.record(sample));
    let all = [before, during].concat();

    let (shared, samples) = (registry.clone(), all.clone());
    let collector = spawn(move || {
        let seen = shared.collect().find("step").timer().unwrap();
        assert_eq!(seen.values().map(|value| value.1).sum::<u64>(), seen.count());
        assert!(seen.total() <= samples.iter().sum());
        assert!([seen.min(), seen.max()].iter().flatten().all(|extreme| samples.contains(extreme)));
        seen.count()
    });
    during.iter().for_each(|&sample| step.record(sample));
    assert!(collector.join().unwrap() >= before.len() as u64);

    let quiet = registry.collect().find("step").timer().unwrap();
    assert_eq!((quiet.count(), quiet.total()), (all.len() as u64, all.iter().sum()));
    assert_eq!((quiet.min(), quiet.max()), (all.iter().min().copied(), all.iter().max().copied()));
}

const fn nanos(nanos: u64) -> Duration {
    Duration::from_nanos(nanos)
}

#[test]
fn first_use_against_collection() {
    model(|| record_against_collection(&[], const { &[nanos(10)] }));
}

#[test]
fn the_fast_path_against_collection() {
    model(|| record_against_collection(&[nanos(9), nanos(12)], const { &[nanos(10)] }));
}

#[test]
fn a_new_minimum_in_a_known_bin_against_collection() {
    model(|| record_against_collection(&[nanos(12)], const { &[nanos(9)] }));
}

#[test]
fn widening_the_bins_against_collection() {
    model(|| record_against_collection(&[nanos(10)], const { &[nanos(20)] }));
}

#[test]
fn a_maximum_and_a_total_that_pass_64_bits_against_collection() {
    model(|| {
        record_against_collection(&[nanos(u64::MAX)], const { &[Duration::from_secs(1 << 35)] })
    });
}

#[test]
fn counts_that_carry_against_collection() {
    const FULL: u64 = u16::MAX as u64;
    model(|| {
        let registry = builder().build();
        let size = Summary::builder("size").expected_range(8.0, 15.0).register(&registry).unwrap();
        size.record_many(10.0, FULL);
        let count = move || registry.collect().find("size").summary().unwrap().count();
        let collector = spawn(count.clone());
        size.record(10.0);
        assert!([FULL, FULL + 1].contains(&collector.join().unwrap()));
        assert_eq!(count(), FULL + 1);
    });
}

/// The second writer takes the fast path, and so sets no extreme and has no fence of its own.
#[test]
fn extremes_cover_the_samples_of_a_shards_next_thread() {
    model(|| {
        let registry = builder().build();
        let step = Timer::builder("step").expected_range(8 * NS, 60 * NS).register(&registry);
        let step = step.unwrap();
        step.local().record(nanos(9));
        registry.collect();
        // It orders nothing, and keeps the collector from folding the shard before that is taken.
        let is_taken = Arc::new(AtomicBool::new(false));
        let was_taken = is_taken.clone();
        let collector = spawn(move || {
            if !was_taken.load(Relaxed) {
                return;
            }
            let seen = registry.collect().find("step").timer().unwrap();
            assert!(seen.count() < 3 || seen.max() == Some(nanos(12)), "{seen:?}");
        });
        step.record(nanos(12));
        shardmeter_loom::cores::unpin();
        let next = step.clone();
        // A local handle finds everything ready, where a first shared record takes the slow path.
        spawn(move || (next.local().record(nanos(10)), is_taken.store(true, Relaxed)))
            .join()
            .unwrap();
        collector.join().unwrap();
    });
}
