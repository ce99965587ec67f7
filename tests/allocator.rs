//! The counting allocator. It is alone, so that nothing else allocates.

mod support;

use std::{alloc::System, hint::black_box, thread};

use shardmeter::{Binder, Registry, binder::Allocator};
use support::*;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new(System);

const MIB: usize = 1 << 20;
/// What collections and threads take themselves.
const NOISE: f64 = 100_000.0;

struct FreesLate(#[expect(dead_code)] Vec<u8>);

thread_local!(static LATE: FreesLate = FreesLate(vec![1; MIB]));

#[test]
fn every_block_counts_from_before_binding_to_a_threads_last_destructor() -> TestResult {
    let early = black_box(vec![0_u8; 64 * MIB]);
    let registry = Registry::new();
    ALLOCATOR.bind(&registry)?;
    ALLOCATOR.bind(&Registry::new())?;
    let live = || registry.collect().find("allocator.live").gauge().unwrap();
    let assert_live =
        |expected: f64| assert!((live() - expected).abs() < NOISE, "{} is not {expected}", live());
    let base = live() - (64 * MIB) as f64;
    assert!((0.0..MIB as f64).contains(&base), "{base}");

    let mut grown = early;
    grown.reserve_exact(32 * MIB);
    assert_live(base + (96 * MIB) as f64);
    // With 32 bits, the greatest block that can be asked for may be granted.
    if cfg!(target_pointer_width = "64") {
        assert!(grown.try_reserve_exact(isize::MAX as usize - 128 * MIB).is_err());
        assert!(black_box(&mut Vec::<u8>::new()).try_reserve_exact(isize::MAX as usize).is_err());
    }
    assert_live(base + (96 * MIB) as f64);
    thread::spawn(|| drop(grown)).join().unwrap();
    assert_live(base);

    let before = registry.collect();
    for _ in 0..25 {
        let work = || {
            LATE.with(|late| _ = black_box(late));
            (0..10_000).for_each(|_| drop(black_box(Box::new([0_u8; 1000]))));
        };
        let threads = [(); 4].map(|()| thread::spawn(work));
        live();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    }
    let news = registry.collect().since(&before);
    let count = |name| news.find(name).counter().unwrap() as f64;
    for (calls, bytes) in
        [("allocator.allocations", "allocator.allocated"), ("allocator.frees", "allocator.freed")]
    {
        assert!((1e6..1.01e6).contains(&count(calls)), "{}", count(calls));
        assert_within(count(bytes), 1e9 + (100 * MIB) as f64, 0.002);
    }
    assert_live(base);
    Ok(())
}

#[cfg(target_os = "linux")]
#[test]
fn a_pin_by_another_library_counts_though_the_thread_has_allocated() {
    in_own_process(|| {
        let registry = Registry::new();
        ALLOCATOR.bind(&registry).unwrap();
        let ticks = shardmeter::Counter::builder("ticks").per_core().register(&registry).unwrap();
        let id = *shardmeter::cores::allowed().last().unwrap();
        let work = move || {
            let block = black_box(vec![0_u8; MIB]);
            assert!(core_affinity::set_for_current(core_affinity::CoreId { id }));
            ticks.inc();
            drop(block);
        };
        let before = registry.collect();
        thread::spawn(work).join().unwrap();
        let news = registry.collect().since(&before);
        assert_eq!(news.find("ticks").tag("core", &id.to_string()).counter().unwrap(), 1);
        for bytes in ["allocator.allocated", "allocator.freed"] {
            assert!((news.find(bytes).counter().unwrap() as f64 - MIB as f64).abs() < NOISE);
        }
    });
}
