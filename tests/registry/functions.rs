//! Meters that are read at collection.

use std::sync::{Arc, Mutex};

use shardmeter::{
    Counter, Gauge, Registry, Snapshot, Timer, filter, meter::*, snapshot::Statistic, testing::*,
};

use crate::support::*;

/// The delta of each collection, for a counter whose source gives these readings.
fn deltas(readings: &[Option<u64>]) -> Vec<u64> {
    let (registry, _) = mocked();
    let mut source = Vec::from(readings).into_iter();
    Counter::builder("reads")
        .register_fn(&registry, move || source.next().flatten().expect("on purpose"))
        .unwrap();
    let mut before = Arc::new(Snapshot::default());
    let delta = |_| {
        let before = std::mem::replace(&mut before, registry.collect());
        registry.snapshot().since(&before).find("reads").counter().unwrap()
    };
    readings.iter().map(delta).collect()
}

#[test]
fn a_function_counter_survives_restarts_and_failures_of_its_source() {
    assert_eq!(deltas(&[Some(100), Some(0), Some(5)]), [100, 0, 5]);
    assert_eq!(deltas(&[Some(100), None, Some(110)]), [100, 0, 10]);
}

#[test]
fn float_and_timer_functions_survive_them_too() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let mut costs = [2.5, f64::NAN, 1.0].into_iter();
    FloatCounter::builder("cost").register_fn(&registry, move || costs.next().unwrap())?;
    let mut pauses = [Ok((2, 4 * MS)), Err("no data"), Ok((3, MS))].into_iter();
    Timer::builder("gc").register_try_fn(&registry, move || pauses.next().unwrap())?;
    for (cost, count, total) in [(2.5, 2, 4 * MS), (2.5, 2, 4 * MS), (3.5, 5, 5 * MS)] {
        let snapshot = registry.collect();
        let gc = snapshot.find("gc").timer()?;
        assert_eq!(
            (snapshot.find("cost").float_counter()?, gc.count(), gc.total()),
            (cost, count, total)
        );
    }
    assert_mentions(errors.text(), &["`cost`", "NaN", "`gc`", "no data"]);
    Ok(())
}

#[test]
fn a_gauge_owns_its_source_unless_it_is_given_a_weak() -> TestResult {
    let (registry, _) = mocked();
    let (owned, followed) = (Arc::new(vec![1]), Arc::new(vec![1, 2]));
    Gauge::builder("owned").register_fn(&registry, move || owned.len() as f64)?;
    Gauge::builder("followed")
        .register_weak(&registry, Arc::downgrade(&followed), |list| list.len() as f64)?;
    assert_gauge(&registry, "followed", &[], 2.0);
    drop(followed);
    assert_absent(&registry, "followed", &[]);
    assert_gauge(&registry, "owned", &[], 1.0);
    assert_eq!(registry.names(), ["owned"]);
    Ok(())
}

#[test]
fn a_second_function_is_refused_unless_it_replaces_the_first() -> TestResult {
    let (registry, _) = mocked();
    Gauge::builder("answer").register_fn(&registry, || 1.0)?;
    assert_mentions(
        Gauge::builder("answer").register_fn(&registry, || 2.0).unwrap_err(),
        &["answer", "replace"],
    );
    assert_mentions(Gauge::builder("answer").register(&registry).unwrap_err(), &["function"]);
    assert_gauge(&registry, "answer", &[], 1.0);
    Gauge::builder("answer").replace().register_fn(&registry, || 3.0)?;
    assert_gauge(&registry, "answer", &[], 3.0);

    registry.gauge("set", &[]).set(4.0);
    assert_mentions(
        Gauge::builder("set").replace().register_fn(&registry, || 0.0).unwrap_err(),
        &["handle"],
    );
    assert_gauge(&registry, "set", &[], 4.0);
    Ok(())
}

#[test]
fn of_threads_that_race_to_register_a_function_one_wins() {
    let (registry, _) = mocked();
    let winners: Vec<f64> = std::thread::scope(|scope| {
        let registry = &registry;
        let race = |value: f64| {
            scope.spawn(move || {
                Gauge::builder("g").register_fn(registry, move || value).map(|_| value)
            })
        };
        [1.0, 2.0, 3.0, 4.0]
            .map(race)
            .into_iter()
            .filter_map(|racer| racer.join().unwrap().ok())
            .collect()
    });
    assert_eq!(winners, [registry.collect().find("g").gauge().unwrap()]);
}

#[test]
fn rows_come_and_go_and_pass_through_filters() -> TestResult {
    let filters = Registry::builder()
        .filter(filter::ignore_tags(["user"]))
        .filter(filter::deny_if(|id| id.tag("state") == Some("secret")));
    let (registry, errors) = reporting(filters);
    let row = |state, user, value| GaugeRow::new(&[("state", state), ("user", user)], value);
    let rows = Arc::new(Mutex::new(vec![
        row("new", "a", 1.0),
        row("new", "b", 2.0),
        row("secret", "a", 9.0),
    ]));
    let source = rows.clone();
    MultiGauge::builder("jobs").register_fn(&registry, move || source.lock().unwrap().clone())?;
    assert_gauge(&registry, "jobs", &[], 3.0);

    *rows.lock().unwrap() = vec![row("done", "a", 4.0), row("held", "a", 5.0)];
    registry.gauge("jobs", &[("state", "held")]).set(6.0);
    assert_absent(&registry, "jobs", &[("state", "new")]);
    assert_gauge(&registry, "jobs", &[("state", "done")], 4.0);
    assert_gauge(&registry, "jobs", &[("state", "held")], 6.0);
    assert_mentions(errors.text(), &["state=held", "two meters"]);
    Ok(())
}

#[test]
fn time_gauges_info_and_custom_meters_are_read() -> TestResult {
    let registry = every_kind();
    Info::builder("build").tag("version", "1.2").register(&registry)?;
    let snapshot = registry.collect();
    assert_eq!(
        (snapshot.find("age").gauge()?, snapshot.find("age").series()?.metadata().unit()),
        (90.0, Some("seconds"))
    );
    assert_eq!(snapshot.find("build").series()?.id().tag("version"), Some("1.2"));
    let measured: Vec<_> = snapshot.find("pool").reading()?.measurements().iter().collect();
    assert_eq!(measured, [(Statistic::Count, 5.0), (Statistic::Max, 9.0)]);
    Ok(())
}

#[test]
fn a_function_that_is_removed_during_its_call_may_fail_in_silence() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let remover = registry.clone();
    Gauge::builder("ending").register_try_fn(&registry, move || {
        remover.remove_name("ending");
        Err::<f64, _>("its thread has ended")
    })?;
    // Only with an exporter is a removed meter read once more.
    let exporter = shardmeter::export::json::JsonLines::new(std::io::sink());
    patient_collector(&registry).every(3600 * SECOND).export(exporter).start()?.stop()?;
    assert_eq!(errors.take(), [""; 0]);
    Ok(())
}
