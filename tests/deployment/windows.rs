//! Recent windows under scrapes that come seldom, in real time.

use std::thread::sleep;

use shardmeter::{Registry, Timer, export::http::Server, meter::RateMeter};

use crate::{scrape, support::*};

const WINDOW: std::time::Duration = SECOND;

/// The timer is registered second, so that its window is news to the server.
fn served_timer() -> (Timer, Server) {
    let registry = Registry::new();
    let server = Server::builder(&registry).bind("127.0.0.1:0").unwrap();
    (Timer::builder("step").window(WINDOW).register(&registry).unwrap(), server)
}

#[test]
fn old_samples_leave_the_window_whoever_scrapes() {
    let (alone, shared) = (served_timer(), served_timer());
    let max = |server| scrape(server, "step_seconds_max").unwrap();
    [&alone, &shared].iter().for_each(|served| served.0.record(5 * SECOND));
    for _ in 0..12 {
        sleep(WINDOW / 4);
        max(&shared.1);
    }
    for (timer, server) in [&alone, &shared] {
        timer.record(SECOND);
        assert_within(max(server), 1.0, 0.01);
    }
}

#[test]
fn a_collector_keeps_time_between_its_turns_for_every_kind() -> TestResult {
    let registry = Registry::new();
    let step = Timer::builder("step").window(WINDOW).per_core().register(&registry)?;
    let size = shardmeter::Summary::builder("size").window(WINDOW).register(&registry)?;
    let hits: RateMeter = registry.meter("hits", &[]);
    let _collector = patient_collector(&registry).every(3600 * SECOND).start()?;
    step.record(SECOND);
    size.record(1.0);
    hits.add(500);
    sleep(7 * SECOND);
    hits.add(1_000_000);

    let snapshot = registry.collect();
    assert_eq!(snapshot.find("step").merged().timer()?.recent().count(), 0);
    assert_eq!(snapshot.find("size").summary()?.recent().count(), 0);
    assert!(snapshot.find("hits").rate_meter()?.one_minute() <= 100.0);
    Ok(())
}

#[test]
fn with_no_server_or_collector_a_sample_counts_from_when_it_is_seen() -> TestResult {
    let registry = Registry::new();
    let step = Timer::builder("step").window(40 * MS).register(&registry)?;
    drop(patient_collector(&registry).start()?);
    sleep(100 * MS);
    step.record(SECOND);
    sleep(200 * MS);
    assert_eq!(registry.collect().find("step").timer()?.recent().count(), 1);
    Ok(())
}

#[test]
fn series_that_leave_between_collections_are_exported_once() -> TestResult {
    let (registry, (ledger, sum)) = (Registry::new(), crate::ledger());
    Timer::builder("quick").window(4 * MS).register(&registry)?;
    let collector = patient_collector(&registry).every(3600 * SECOND).export(ledger).start()?;
    for round in 0..30 {
        let jobs = registry.counter("jobs", &[("kind", &(7 * round % 5).to_string())]);
        jobs.inc();
        if round % 4 == 0 {
            collector.flush()?;
        }
        jobs.inc();
        if round % 3 != 0 {
            registry.remove(jobs.id());
        }
        sleep(7 * MS);
    }
    let last = collector.stop()?;
    assert!(last.iter().map(|series| series.id()).eq(&registry.ids()));
    assert_eq!(sum(), 60);
    Ok(())
}
