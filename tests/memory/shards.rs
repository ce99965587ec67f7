//! Shards under locked memory, huge pages and limits.

use std::{
    fs, iter,
    ptr::{self, NonNull},
    sync::{Barrier, OnceLock},
    thread,
};

use shardmeter::{Clock, Counter, Registry, testing::*};

use crate::{support::*, *};

fn counters(registry: &Registry, count: usize) -> Vec<Counter> {
    (0..count).map(|n| registry.counter("ticks", &[("n", &n.to_string())])).collect()
}

#[test]
fn locked_memory_is_filled_only_where_it_is_written() {
    in_own_process(|| {
        let counters = counters(&Registry::new(), 270_000);
        assert_eq!(unsafe { libc::mlockall(libc::MCL_FUTURE) }, 0);
        let growth = growth(|| counters[200_000..].iter().step_by(10_000).for_each(Counter::inc));
        assert!(growth < 256 * KIB, "{growth} bytes");
        assert_eq!(counters[200_000].get(), 1);
    });
}

#[test]
fn long_pages_refuse_huge_pages() {
    let refusing = || {
        let mappings = fs::read_to_string("/proc/self/smaps").unwrap();
        mappings.lines().filter(|line| line.starts_with("VmFlags") && line.contains(" nh")).count()
    };
    in_own_process(|| {
        let has_huge_pages = fs::exists("/sys/kernel/mm/transparent_hugepage").unwrap();
        let (counters, before) = (counters(&Registry::new(), 70_000), refusing());
        counters[69_999].inc();
        assert_eq!(refusing() > before, has_huge_pages);
    });
}

#[test]
fn a_first_record_in_the_destructor_of_a_key_leaks_no_shard() {
    static EXITS: OnceLock<Counter> = OnceLock::new();
    extern "C" fn on_exit(_: *mut libc::c_void) {
        EXITS.get().unwrap().inc();
    }
    in_own_process(|| {
        let exits = EXITS.get_or_init(|| Registry::new().counter("exits", &[]));
        // Destructors run in the order of their keys, and the library makes its own in between.
        let keys = [(); 2].map(|()| {
            let mut key = 0;
            assert_eq!(unsafe { libc::pthread_key_create(&mut key, Some(on_exit)) }, 0);
            exits.inc();
            key
        });
        let arm =
            move || keys.map(|key| unsafe { libc::pthread_setspecific(key, ptr::dangling()) });
        let growth = growth(|| (0..3000).for_each(|_| _ = thread::spawn(arm).join().unwrap()));
        assert_eq!(exits.get(), 6002);
        assert!(growth < MIB, "{growth} bytes");
    });
}

/// Runs `work` while the C library has no memory to give.
fn with_no_memory(work: impl FnOnce()) {
    let limit = |most| {
        let limit = libc::rlimit { rlim_cur: most, rlim_max: libc::RLIM_INFINITY };
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
    };
    let mut hoard = Vec::with_capacity(1 << 20);
    limit(process_status("VmSize"));
    for size in [1 << 20, 1 << 12, 64] {
        hoard.extend(iter::from_fn(|| NonNull::new(unsafe { libc::malloc(size) })));
    }
    work();
    limit(libc::RLIM_INFINITY);
    hoard.into_iter().for_each(|block| unsafe { libc::free(block.as_ptr()) });
}

#[test]
fn with_no_memory_counters_still_count_and_lost_samples_are_reported() {
    in_own_process(|| {
        let (registry, log) = reporting(Registry::builder().clock(Clock::mock().0));
        let (step, far) = (registry.timer("step", &[]), counters(&registry, 2000).remove(1999));
        // First the thread has no shard, and then one that lacks a page and a histogram's bins.
        for round in 1..=2 {
            with_no_memory(|| {
                far.add(5);
                step.record(SECOND);
            });
            step.record(MS);
            assert_eq!(far.get(), 5 * round);
            assert_timer(&registry, "step", &[], round, round as u32 * MS);
        }
        far.inc();
        assert_eq!((far.get(), error_count(&registry, "sample")), (11, 2));
        assert_eq!(log.text().matches("has counted").count(), 1);
        let lost = "`step` refused 1 value(s): there was no memory";
        assert_mentions(log.text(), &[lost, "`ticks{n=1999}` has counted", "out of memory"]);
    });
}

#[test]
fn the_histograms_of_a_burst_of_threads_are_given_back() {
    in_own_process(|| {
        let (registry, all_alive) = (mocked().0, Barrier::new(256));
        let timer = |n: u32| registry.timer("requests", &[("n", &n.to_string())]);
        // Even 50 timers would pass the bound below twice over, if their histograms were kept.
        let timers: Vec<_> = (0..rounds(200).max(50)).map(timer).collect();
        let work = || {
            timers.iter().for_each(|timer| (timer.record(10 * NS), timer.record(100 * MS)).0);
            all_alive.wait();
        };
        let growth = growth(|| {
            thread::scope(|scope| {
                let threads: Vec<_> = (0..256).map(|_| scope.spawn(work)).collect();
                threads.into_iter().for_each(|thread| thread.join().unwrap());
            });
            registry.collect();
        });
        assert!(growth < 24 * MIB, "{growth} bytes");
        assert_timer(&registry, "requests", &[("n", "7")], 512, 256 * (10 * NS + 100 * MS));
    });
}

#[test]
fn the_counter_pages_of_a_burst_of_threads_are_given_back() {
    in_own_process(|| {
        let (registry, all_alive) = (mocked().0, Barrier::new(200));
        let counters = counters(&registry, 100_000);
        counters.iter().for_each(Counter::inc);
        let work = || (counters.iter().step_by(100).for_each(Counter::inc), all_alive.wait());
        registry.collect();
        let growth = growth(|| {
            thread::scope(|scope| {
                let threads: Vec<_> = (0..200).map(|_| scope.spawn(work)).collect();
                threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
            });
            registry.collect();
        });
        // The threads wrote to 160 MB of pages.
        assert!(growth < 12 * MIB, "{growth} bytes");
        assert_counter(&registry, "ticks", &[("n", "99900")], 201);
    });
}
