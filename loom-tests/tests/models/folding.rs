//! Folding the shards of ended threads.

use shardmeter_loom::{Timer, cores};

use crate::*;

/// Leaves two free shards, and calls `record` once in each. A local handle keeps the first leased
/// while the thread takes the second.
fn in_two_free_shards(registry: &Registry, record: impl Fn()) {
    let first = registry.counter("other", &[]).local();
    record();
    cores::unpin();
    record();
    cores::unpin();
    drop(first);
}

#[test]
fn folding_against_a_reader() {
    model(|| {
        let registry = builder().build();
        let ticks = registry.counter("ticks", &[]);
        in_two_free_shards(&registry, || ticks.inc());
        let reader = spawn(move || assert_eq!(ticks.get(), 2));
        assert_eq!(count(&registry, "ticks"), 2);
        reader.join().unwrap();
        assert_eq!(count(&registry, "ticks"), 2);
    });
}

/// The new thread adds its page to the list while the collector removes another.
#[test]
fn folding_counts_against_a_first_record() {
    model(|| {
        let registry = builder().build();
        let ticks = registry.counter("ticks", &[]);
        in_two_free_shards(&registry, || ticks.inc());
        let next = spawn(move || ticks.add(10));
        assert!([2, 12].contains(&count(&registry, "ticks")));
        next.join().unwrap();
        assert_eq!(count(&registry, "ticks"), 12);
    });
}

#[test]
fn folding_against_the_dropping_of_a_slot() {
    model(|| {
        let (registry, other) = (builder().build(), builder().build());
        let old = other.counter("old", &[]);
        in_two_free_shards(&registry, || old.inc());
        drop(other);
        let dropper = spawn(move || drop(old));
        registry.collect();
        dropper.join().unwrap();
        assert_eq!(registry.counter("new", &[]).get(), 0);
    });
}

#[test]
fn folding_histograms_against_the_next_threads_first_record() {
    model(|| {
        let registry = builder().build();
        let step =
            Timer::builder("step").expected_range(8 * NS, 15 * NS).register(&registry).unwrap();
        in_two_free_shards(&registry, || step.record(9 * NS));
        let next = spawn(move || step.record(9 * NS));
        let count = || registry.collect().find("step").timer().unwrap().count();
        assert!([2, 3].contains(&count()));
        next.join().unwrap();
        assert_eq!(count(), 3);
    });
}
