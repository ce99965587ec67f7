//! Pinning, and one series for each core.
#![cfg(target_os = "linux")]

use std::thread;

use shardmeter::{Collector, Counter, Gauge, Registry, Timer, cores, testing::*};

use crate::support::*;

/// The cores that the kernel lets this thread use.
fn kernel_cores() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap().into_iter().map(|core| core.id).collect()
}

#[test]
fn workers_run_on_the_real_cpu_numbers() -> TestResult {
    assert_eq!(cores::allowed(), kernel_cores());
    let seen = cores::run_on_each(|core| (core, kernel_cores(), cores::allowed()))?;
    assert!(seen.iter().map(|worker| worker.0).eq(kernel_cores()));
    assert!(
        seen.iter().all(|(core, pinned, allowed)| *pinned == [*core] && *allowed == kernel_cores())
    );
    Ok(())
}

#[test]
fn a_core_outside_the_cpuset_is_an_error() {
    for core in [1023, 1 << 20, usize::MAX] {
        assert_mentions(cores::pin(core).unwrap_err(), &[&format!("core {core}"), "may use"]);
    }
}

#[test]
fn a_collector_runs_where_it_is_told_and_not_where_its_starter_is_pinned() {
    in_own_process(|| {
        let cores_of_collector = |pin_to: Option<usize>| {
            let registry = Registry::new();
            let lowest = || kernel_cores()[0] as f64;
            Gauge::builder("core").register_fn(&registry, lowest).unwrap();
            let builder = Collector::builder(&registry);
            let builder = if let Some(core) = pin_to { builder.pin_to(core) } else { builder };
            builder.start().unwrap().stop().unwrap().find("core").gauge().unwrap() as usize
        };
        let first = cores::housekeeping()[0];
        let second = cores::housekeeping().get(1).copied();
        cores::pin(first).unwrap();
        assert_eq!(cores_of_collector(None), second.unwrap_or(first));
        assert_eq!(cores_of_collector(Some(first)), first);
    });
}

#[test]
fn a_per_core_meter_follows_threads_as_they_are_pinned() -> TestResult {
    let (registry, _) = mocked();
    let ticks = Counter::builder("ticks").tag("zone", "a").per_core().register(&registry)?;
    let step = Timer::builder("step").per_core().register(&registry)?;
    cores::run_on_each(|core| step.local().record((core as u32 + 1) * MS))?;
    let wanderer = || {
        ticks.add(100);
        for &core in cores::allowed() {
            cores::pin(core).unwrap();
            ticks.inc();
        }
    };
    thread::scope(|scope| scope.spawn(wanderer).join().unwrap());

    // With one core allowed, every thread is pinned.
    let unpinned = if cores::allowed().len() > 1 { 100 } else { 0 };
    assert_eq!(
        registry.collect().find("ticks").tag("core", "unpinned").counter().unwrap_or(0),
        unpinned
    );
    for &core in cores::allowed() {
        assert_counter(
            &registry,
            "ticks",
            &[("core", &core.to_string()), ("zone", "a")],
            101 - unpinned,
        );
        assert_timer(&registry, "step", &[("core", &core.to_string())], 1, (core as u32 + 1) * MS);
    }
    assert_mentions(
        Counter::builder("x").tag("core", "1").per_core().register(&registry).unwrap_err(),
        &["core"],
    );
    Ok(())
}

#[test]
fn local_handles_and_each_core_have_their_own_exemplars() -> TestResult {
    let registry = shardmeter::Registry::new();
    let count = shardmeter::Counter::builder("count").per_core().register(&registry)?;
    let time = shardmeter::Timer::builder("time").per_core().register(&registry)?;
    let size = shardmeter::Summary::builder("size").per_core().register(&registry)?;
    let cores = cores::run_on_each(|core| {
        let trace = core.to_string();
        count.local().add_with_exemplar(2, &trace);
        time.local().record_with_exemplar(2 * SECOND, &trace);
        size.local().record_with_exemplar(2.0, &trace);
    })?;
    let snapshot = registry.collect();
    assert_eq!(snapshot.len(), 3 * cores.len());
    for series in snapshot.iter() {
        let [exemplar] = series.exemplars() else { panic!("{series:?}") };
        assert_eq!((Some(exemplar.trace_id()), exemplar.value()), (series.id().tag("core"), 2.0));
    }
    Ok(())
}
