//! Default handles, and the disabled registry.

use std::time::Duration;

use shardmeter::{
    Binder, Counter, Family, Gauge, LoopWatch, Meters, Registry, Sample, Summary, TagValue, Tagged,
    Tags, Timer,
    binder::{PauseDetector, SlowGauges},
    meter::{ConcurrentGauge, CounterBatch, LocalTimer, LongTaskTimer},
};

use crate::support::*;

#[derive(TagValue)]
enum Side {
    Buy,
}

#[derive(Tags)]
struct Client<'a> {
    name: &'a str,
}

#[derive(Default, Meters)]
struct Pool {
    leases: Counter,
    waits: Timer,
    sizes: Summary,
    depth: Gauge,
    users: ConcurrentGauge,
    tasks: LongTaskTimer,
    by_side: Tagged<Counter, Side>,
    by_client: Tagged<Timer, Client<'static>>,
    #[meter(keys = ["a", "b"])]
    by_text: Family<Counter, 2>,
}

#[test]
fn default_handles_and_those_of_a_disabled_registry_work_and_measure_nothing() -> TestResult {
    let off = Registry::disabled();
    assert!(off.scope("db", &[]).is_disabled() && !Registry::new().is_disabled());
    for pool in [Pool::default(), Pool::register(&off)?] {
        let (guard, owned, task) =
            (pool.waits.start(), pool.waits.start_owned(), pool.tasks.start());
        let mut sample = Sample::start(off.clock());
        std::thread::sleep(MS);
        assert_eq!(
            [guard.stop(), owned.stop(), task.stop(), sample.lap(&pool.waits)],
            [Duration::ZERO; 4]
        );
        assert_eq!(pool.by_client.with(Client { name: "a" }).time(|| 7), 7);
        pool.depth.set(3.0);
        pool.sizes.record(-1.0);
        drop(pool.users.track());
        let local = pool.local();
        local.leases.inc();
        local.by_side.with(Side::Buy).inc();
        assert!(
            !pool.by_side.with(Side::Buy).is_live() && !local.by_text.with(["1", "2"]).is_live()
        );
        assert_eq!((pool.depth.get(), pool.waits.count()), (0.0, 0));
    }
    CounterBatch::default().inc();
    assert_eq!(LocalTimer::default().time(|| 7), 7);
    off.counter("", &[]).inc();
    assert!(off.collect().is_empty());
    Ok(())
}

#[test]
#[cfg(target_os = "linux")]
fn a_disabled_registry_starts_no_thread_and_calls_no_function() {
    in_own_process(|| {
        let (before, off) = (process_status("Threads"), Registry::disabled());
        Gauge::builder("level").register_fn(&off, || std::process::abort()).unwrap();
        PauseDetector::new().correct(&off.timer("t", &[])).bind(&off).unwrap();
        let _slow = SlowGauges::start(&off, 2).unwrap();
        let _watch = LoopWatch::builder("engine").explain().on_stall(|_| ()).start(&off).unwrap();
        assert!(off.collect().is_empty());
        assert_eq!(process_status("Threads"), before);
    });
}
