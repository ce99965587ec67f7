//! What the collector owes its exporters.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread,
};

use shardmeter::{
    Collector, Counter, Registry, Snapshot,
    export::{Export, ExportError, Exporter, Temporality},
};

use crate::support::*;

struct Calling<F>(&'static str, F);

impl<F: FnMut(&Snapshot) -> Result<(), ExportError> + Send + 'static> Exporter for Calling<F> {
    fn name(&self) -> &str {
        self.0
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        (self.1)(snapshot)
    }
}

fn calling(
    name: &'static str,
    export: impl FnMut(&Snapshot) -> Result<(), ExportError> + Send + 'static,
) -> Export {
    Export::new(Calling(name, export))
}

fn jobs(snapshot: &Snapshot) -> u64 {
    snapshot.find("jobs").merged().counter().unwrap_or(0)
}

/// An exporter of deltas that adds up `jobs`, and fails whenever `fails` says.
fn ledger(mut fails: impl FnMut() -> bool + Send + 'static) -> (Export, Arc<AtomicU64>) {
    let sum = Arc::new(AtomicU64::new(0));
    let adding = sum.clone();
    let export = calling("ledger", move |interval| match fails() {
        true => Err("it is down".into()),
        false => Ok(_ = adding.fetch_add(jobs(interval), Relaxed)),
    });
    (export.temporality(Temporality::Delta), sum)
}

#[test]
fn wherever_a_stop_falls_deltas_add_up() -> TestResult {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..30 {
        let (registry, (export, sum)) = (Registry::new(), ledger(|| false));
        let counter = registry.counter("jobs", &[]);
        counter.add(5);
        let collector = patient_collector(&registry).every(MS).export(export).start()?;
        let rounds = rng.u64(0..20);
        for _ in 0..rounds {
            counter.inc();
            thread::sleep(rng.u32(0..400_000) * NS);
        }
        if rng.bool() {
            drop(collector.stop()?)
        } else {
            drop(collector)
        }
        assert_eq!(sum.load(Relaxed), 5 + rounds);
    }
    Ok(())
}

#[test]
fn what_was_not_delivered_goes_out_later_even_for_removed_series() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let is_down = Arc::new(AtomicBool::new(true));
    let outage = is_down.clone();
    let (export, sum) = ledger(move || outage.load(Relaxed));
    let collector = patient_collector(&registry).every(MS).export(export).start()?;
    for round in 0..40 {
        let counter = registry.counter("jobs", &[("kind", &(round % 3).to_string())]);
        counter.add(10);
        if round % 2 == 0 {
            registry.remove(counter.id());
        }
        thread::sleep(MS / 2);
    }
    eventually("a failure is reported", || errors.text().contains("ledger: it is down"));
    is_down.store(false, Relaxed);
    let last = collector.stop()?;
    assert_eq!(sum.load(Relaxed), 400);
    assert!(last.find("shardmeter.export.failures").tag("exporter", "ledger").counter()? > 0);
    assert!(last.find("shardmeter.collector.duration").timer()?.count() > 0);
    assert!(last.find("shardmeter.collector.series").gauge()? >= 3.0);
    Ok(())
}

#[test]
fn a_cumulative_exporter_gets_the_last_total_of_a_removed_series() -> TestResult {
    let (registry, log) = (Registry::new(), Log::default());
    let seen = log.clone();
    let export = calling("log", move |snapshot| {
        seen.push(jobs(snapshot));
        Ok(())
    });
    let collector = patient_collector(&registry).every(3600 * SECOND).export(export).start()?;
    registry.counter("jobs", &[]).add(7);
    registry.remove_name("jobs");
    registry.collect();
    collector.stop()?;
    assert_eq!(log.take(), ["7"]);
    Ok(())
}

#[test]
fn a_weak_total_is_delivered_though_its_id_is_taken_in_the_middle_of_a_collection() -> TestResult {
    let (registry, source, (export, sum)) = (Registry::new(), Arc::new(10), ledger(|| false));
    let (taker, followed) = (registry.clone(), Arc::downgrade(&source));
    Counter::builder("jobs").register_weak(&registry, followed.clone(), |total| *total)?;
    shardmeter::Gauge::builder("later").register_fn(&registry, move || {
        (followed.strong_count() == 0).then(|| taker.counter("jobs", &[]));
        0.0
    })?;
    let collector = patient_collector(&registry).every(3600 * SECOND).export(export).start()?;
    registry.collect();
    drop(source);
    registry.collect();
    collector.stop()?;
    assert_eq!(sum.load(Relaxed), 10);
    registry.close();
    Ok(())
}

#[test]
fn a_function_that_falls_or_fails_gives_deltas_that_add_up() -> TestResult {
    for (readings, total) in [([Ok(100), Ok(0), Ok(5)], 105), ([Ok(100), Err("no"), Ok(110)], 110)]
    {
        let ((registry, _), (export, sum)) = (reporting(Registry::builder()), ledger(|| false));
        let mut turn = 0;
        Counter::builder("jobs").register_try_fn(&registry, move || {
            turn += 1;
            readings[(turn - 1).min(2)]
        })?;
        let collector = patient_collector(&registry).every(MS).export(export).start()?;
        collector.subscribe().into_iter().take(3).for_each(drop);
        collector.stop()?;
        assert_eq!(sum.load(Relaxed), total);
    }
    Ok(())
}

#[test]
fn a_stuck_and_a_panicking_exporter_hold_up_nobody_and_are_named() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let (_release, stuck) = std::sync::mpsc::channel::<()>();
    let (healthy, sum) = ledger(|| false);
    let collector = Collector::builder(&registry)
        .every(MS)
        .stop_timeout(SECOND)
        .export(calling("stuck", move |_| Ok(stuck.recv()?)))
        .export(calling("broken", |_| panic_quietly("out of cheese")))
        .export(healthy)
        .start()?;
    for round in 1..=5 {
        registry.counter("jobs", &[]).inc();
        eventually("the healthy one delivers", || sum.load(Relaxed) == round);
    }
    eventually("the panic is reported", || {
        errors.text().contains("broken: it panicked: out of cheese")
    });
    let error = collector.stop().unwrap_err().to_string();
    assert_mentions(
        &error,
        &["stuck: it did not finish within the stop timeout", "broken: it panicked"],
    );
    assert!(!error.contains("ledger"));
    Ok(())
}

#[test]
fn each_exporter_has_its_own_interval_and_series() -> TestResult {
    let registry = Registry::new();
    registry.counter("jobs", &[]).inc();
    registry.counter("other", &[]).inc();
    let seen: [Arc<Mutex<Vec<usize>>>; 2] = Default::default();
    let [often, rarely] = seen.clone().map(|sizes| {
        calling("sizes", move |all| {
            sizes.lock().unwrap().push(all.len());
            Ok(())
        })
    });
    let often = often.every(MS).only(|id| id.name() == "jobs");
    let collector =
        patient_collector(&registry).every(3600 * SECOND).export(often).export(rarely).start()?;
    eventually("the frequent one runs", || seen[0].lock().unwrap().len() >= 5);
    assert_eq!(
        collector
            .stop()?
            .find("shardmeter.export.failures")
            .tag("exporter", "sizes-2")
            .counter()?,
        0
    );
    assert!(seen[0].lock().unwrap().iter().all(|&size| size == 1));
    assert_eq!(*seen[1].lock().unwrap(), [6]);
    Ok(())
}

#[test]
fn an_interval_of_zero_names_its_exporter() {
    let export = calling("eager", |_| Ok(())).every(std::time::Duration::ZERO);
    let error = patient_collector(&Registry::new()).export(export).start().unwrap_err();
    assert_mentions(error, &["eager", "zero"]);
}

#[test]
fn a_choice_that_panics_is_reported_and_its_series_counted_once() -> TestResult {
    let ((registry, errors), (export, sum)) = (reporting(Registry::builder()), ledger(|| false));
    let (counter, turn) = (registry.counter("jobs", &[]), AtomicU64::new(0));
    let export = export.only(move |id| {
        if id.name() == "jobs" {
            assert!(![1, 3].contains(&turn.fetch_add(1, Relaxed)), "cannot choose");
        }
        true
    });
    counter.add(100);
    let collector = patient_collector(&registry).every(MS).export(export).start()?;
    eventually("both panics are reported", || {
        counter.inc();
        errors.text().matches("its choice of series failed: it panicked: cannot choose").count()
            == 2
    });
    collector.stop()?;
    assert_eq!(sum.load(Relaxed), counter.get());
    Ok(())
}

#[test]
fn counts_that_a_change_of_kind_leaves_no_place_for_are_reported() -> TestResult {
    let ((registry, errors), (export, _)) = (reporting(Registry::builder()), ledger(|| false));
    let collector = patient_collector(&registry).every(3600 * SECOND).export(export).start()?;
    registry.counter("jobs", &[]).inc();
    registry.remove_name("jobs");
    registry.gauge("jobs", &[]);
    collector.stop()?;
    assert_mentions(errors.text(), &["`jobs` changed its kind"]);
    Ok(())
}

#[test]
fn a_new_collector_goes_on_from_the_last_even_after_its_failure() -> TestResult {
    let (registry, mut sums) = (reporting(Registry::builder()).0, Vec::new());
    for fails in [false, false, true, true, false, false] {
        let (export, sum) = ledger(move || fails);
        let collector = patient_collector(&registry).export(export).start()?;
        registry.counter("jobs", &[]).inc();
        assert_eq!(collector.stop().is_err(), fails);
        sums.push(sum.load(Relaxed));
    }
    assert_eq!(sums, [1, 1, 0, 0, 3, 1]);

    let newcomer = calling("newcomer", |interval| Err(jobs(interval).to_string().into()));
    let collector = patient_collector(&registry).export(newcomer.temporality(Temporality::Delta));
    assert_mentions(collector.start()?.stop().unwrap_err(), &["newcomer: 6"]);
    Ok(())
}

#[test]
fn a_flush_delivers_now_and_the_collector_goes_on() -> TestResult {
    let (registry, mut outcomes) = (Registry::new(), [false, true, false, false].into_iter());
    let (export, sum) = ledger(move || outcomes.next().unwrap());
    let collector = patient_collector(&registry).every(3600 * SECOND).export(export).start()?;
    let snapshots = collector.subscribe();
    for (recorded, delivered) in [(1, 1), (2, 1), (3, 3)] {
        registry.counter("jobs", &[]).inc();
        assert_eq!(collector.flush().is_ok(), recorded == delivered);
        assert_eq!((jobs(&*snapshots.try_recv()?), sum.load(Relaxed)), (recorded, delivered));
    }
    collector.stop()?;
    assert_eq!(sum.load(Relaxed), 3);
    Ok(())
}

#[test]
fn a_flush_names_a_stuck_exporter_and_still_serves_the_others() -> TestResult {
    let (registry, (export, sum)) = (reporting(Registry::builder()).0, ledger(|| false));
    let (_release, released) = std::sync::mpsc::channel::<()>();
    let stuck = calling("stuck", move |_| Ok(released.recv()?));
    let collector = Collector::builder(&registry).stop_timeout(200 * MS);
    let collector = collector.export(stuck).export(export).start()?;
    registry.counter("jobs", &[]).inc();
    assert_mentions(collector.flush().unwrap_err(), &["stuck: it did not finish"]);
    eventually("the other has it", || sum.load(Relaxed) == 1);
    Ok(())
}

#[test]
fn a_collector_that_replaces_a_running_one_delivers_nothing_twice() -> TestResult {
    let registry = Registry::new();
    let start = || {
        let (export, sum) = ledger(|| false);
        let collector = patient_collector(&registry).every(3600 * SECOND).export(export);
        (collector.start().unwrap(), sum)
    };
    let count = |jobs| registry.counter("jobs", &[]).add(jobs);
    let ((old, of_old), (new, of_new)) = (start(), start());
    count(1);
    old.stop()?;
    count(10);
    new.flush()?;
    let (beside, of_beside) = start();
    count(100);
    beside.flush()?;
    new.stop()?;
    count(1000);
    beside.stop()?;
    let (last, of_last) = start();
    last.stop()?;
    assert_eq!(
        [of_old, of_new, of_beside, of_last].map(|sum| sum.load(Relaxed)),
        [1, 110, 1100, 0]
    );
    Ok(())
}

#[test]
fn an_exporter_that_outlasts_its_collector_leaves_the_rest_to_its_successor() -> TestResult {
    let (registry, (release, released)) = (Registry::new(), std::sync::mpsc::channel::<()>());
    let (stuck, of_stuck) = ledger(move || released.recv().is_ok());
    let old = Collector::builder(&registry).stop_timeout(200 * MS).export(stuck).start()?;
    registry.counter("jobs", &[]).add(1);
    assert!(old.flush().is_err() && old.stop().is_err());
    let (export, sum) = ledger(|| false);
    let new = patient_collector(&registry).export(export).start()?;
    registry.counter("jobs", &[]).add(10);
    new.flush()?;
    release.send(())?;
    drop(release);
    eventually("the old exporter is dropped", || Arc::strong_count(&of_stuck) == 1);
    new.stop()?;
    assert_eq!((of_stuck.load(Relaxed), sum.load(Relaxed)), (0, 11));
    Ok(())
}

#[test]
fn a_flush_from_an_exporter_is_an_error_at_once() -> TestResult {
    let (slot, answers) = (Arc::new(std::sync::OnceLock::<Collector>::new()), Log::default());
    let (collector, log) = (Arc::downgrade(&slot), answers.clone());
    let flushing = calling("flushing", move |_| {
        let answer = collector.upgrade().and_then(|slot| slot.get()?.flush().err());
        answer.into_iter().for_each(|error| log.push(error));
        Ok(())
    });
    slot.set(patient_collector(&Registry::new()).export(flushing).start()?).unwrap();
    slot.get().unwrap().flush()?;
    assert_mentions(answers.text(), &["its own flush"]);
    Ok(())
}
