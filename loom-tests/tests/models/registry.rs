//! Registration, removal, expiry and families.

use shardmeter_loom::Counter;

use crate::*;

#[test]
fn racing_registration() {
    model(|| {
        let registry = builder().build();
        let shared = registry.clone();
        let racer = spawn(move || shared.counter("ticks", &[("a", "1"), ("b", "2")]).add(1));
        registry.counter("ticks", &[("b", "2"), ("a", "1")]).add(2);
        racer.join().unwrap();
        assert_eq!(count(&registry, "ticks"), 3);
    });
}

#[test]
fn removal_against_recording() {
    model(|| {
        let registry = builder().build();
        let old = registry.counter("jobs", &[]);
        let id = old.id().clone();
        let writer = spawn(move || old.add(100));
        assert!(registry.remove(&id));
        registry.collect();
        registry.counter("jobs", &[]).inc();
        writer.join().unwrap();
        assert_eq!(count(&registry, "jobs"), 1);
    });
}

/// A counter of 5 that is due to expire at the next collection.
fn about_to_expire() -> (Registry, Counter) {
    let (clock, mock) = Clock::mock();
    let registry = Registry::builder().clock(clock).expire_idle_after(NS).build();
    let jobs = registry.counter("jobs", &[]);
    jobs.add(5);
    registry.collect();
    mock.advance(NS);
    (registry, jobs)
}

#[test]
fn expiry_against_the_last_write_of_a_handle() {
    model(|| {
        let (registry, jobs) = about_to_expire();
        let writer = spawn(move || jobs.inc());
        registry.collect();
        writer.join().unwrap();
        assert_eq!(count(&registry, "jobs"), 6);
    });
}

#[test]
fn expiry_against_a_lookup_and_a_write() {
    model(|| {
        let (registry, _) = about_to_expire();
        let (before, shared) = (registry.snapshot(), registry.clone());
        let writer = spawn(move || shared.counter("jobs", &[]).inc());
        registry.collect();
        writer.join().unwrap();
        // It is the old series at 6 or a new one at 1. Either way the write is there.
        assert_eq!(registry.collect().since(&before).find("jobs").counter().unwrap(), 1);
    });
}

#[test]
fn a_familys_cache_against_removal() {
    model(|| {
        let registry = builder().build();
        let family = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        family.with(["a"]).add(100);
        let shared = family.clone();
        let remover = spawn(move || assert!(shared.remove(["a"])));
        family.with(["a"]).add(10);
        remover.join().unwrap();
        family.with(["a"]).inc();
        assert!([1, 11].contains(&count(&registry, "jobs")));
    });
}

/// Loom fails the run if an entry is freed with no order after the last look at it.
#[test]
fn a_search_against_the_freeing_of_what_it_finds() {
    model(|| {
        let registry = builder().build();
        let family = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        family.with(["a"]).inc();
        let reader = spawn(move || {
            for _ in 0..2 {
                assert!(family.get(["a"]).is_none_or(|member| member.id().name() == "jobs"));
            }
            family
        });
        registry.clear();
        registry.collect();
        registry.collect();
        reader.join().unwrap();
    });
}

#[test]
fn a_search_against_the_splitting_of_its_link() {
    model(|| {
        let registry = builder().build();
        let family = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        family.with(["a"]).inc();
        let shared = family.clone();
        let reader = spawn(move || shared.with(["a"]).inc());
        family.with(["b"]).inc();
        reader.join().unwrap();
        assert_eq!(registry.collect().find("jobs").tag("id", "a").counter().unwrap(), 2);
    });
}

/// The collection unlinks the entry, and the owner frees it when it next adds one.
#[test]
fn a_local_search_against_the_sweep_of_another_thread() {
    model(|| {
        let registry = builder().build();
        let local = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap().local();
        local.with(["a"]).add(100);
        let shared = registry.clone();
        let sweeper = spawn(move || (shared.clear(), shared.collect()));
        local.with(["a"]).add(10);
        sweeper.join().unwrap();
        local.with(["a"]).inc();
        assert!([1, 11].contains(&count(&registry, "jobs")));
    });
}

/// The collector may see the hazard of the local search, and not the release just before it.
#[test]
fn a_local_search_against_the_freeing_of_what_its_thread_found_before() {
    model(|| {
        let (registry, other) = (builder().build(), builder().build());
        let family = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        let local = Counter::builder("own").register_family(&other, ["id"]).unwrap().local();
        drop(family.with(["a"]));
        drop(local.with(["a"]));
        let collector = spawn(move || (registry.clear(), registry.collect(), registry));
        drop(family.get(["a"]));
        drop(local.with(["a"]));
        collector.join().unwrap();
    });
}

/// A guard outlives its thread's lease, and the shard's next thread reuses the hazard with no fence.
/// The write through the guard must still come before the clearing of its slot.
#[test]
fn a_hazard_that_another_thread_reuses_still_orders_the_last_write() {
    model(|| {
        let (registry, other) = (builder().build(), builder().build());
        let family = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        let own = Counter::builder("own").register_family(&other, ["id"]).unwrap();
        let (member, ticks) = (family.with(["a"]), other.counter("ticks", &[]));
        // Move to a second shard, and only then free the one that has the hazard.
        let first_lease = ticks.local();
        shardmeter_loom::cores::unpin();
        ticks.inc();
        drop(first_lease);
        registry.clear();
        registry.collect();
        let shared = registry.clone();
        let collector = spawn(move || {
            let next = spawn(move || drop(own.local().with(["a"])));
            // After a join, loom would let the collector's fence order what the other thread loaded.
            thread::yield_now();
            shared.collect();
            next.join().unwrap();
        });
        member.inc();
        drop(member);
        collector.join().unwrap();
        assert_eq!(registry.counter("new", &[]).get(), 0);
    });
}
