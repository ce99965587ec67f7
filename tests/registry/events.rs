//! The order in which listeners hear of one id.

use std::{
    sync::{Arc, Barrier},
    thread,
};

use shardmeter::{Counter, Event, Registry};

use crate::support::*;

fn name_of(event: Event<'_>) -> &'static str {
    match event {
        Event::Added(_) => "added",
        Event::Removed(_) => "removed",
        _ => "other",
    }
}

#[test]
fn a_removal_is_heard_after_the_return_that_it_overtook() {
    let (heard, gate) = (Log::default(), Arc::new(Barrier::new(2)));
    let (log, in_listener) = (heard.clone(), gate.clone());
    let builder = Registry::builder().expire_idle_after(SECOND).listener(move |event| {
        if name_of(event) == "added" && log.text() == "added\nremoved" {
            in_listener.wait();
            in_listener.wait();
        }
        log.push(name_of(event));
    });
    let (registry, mock) = mocked_with(builder);
    let jobs = registry.counter("jobs", &[]);
    registry.collect();
    mock.advance(SECOND);
    registry.collect();
    jobs.inc();
    thread::scope(|scope| {
        scope.spawn(|| registry.collect());
        gate.wait();
        assert!(registry.remove(jobs.id()));
        gate.wait();
    });
    assert_eq!(heard.take(), ["added", "removed", "added", "removed"]);
}

#[test]
fn events_alternate_while_threads_race_to_add_remove_and_expire_one_id() {
    let heard = Log::default();
    let log = heard.clone();
    let builder = Registry::builder().expire_idle_after(SECOND);
    let (registry, mock) = mocked_with(builder.listener(move |event| {
        thread::yield_now();
        log.push(name_of(event));
    }));
    thread::scope(|scope| {
        scope.spawn(|| (0..2000).for_each(|_| drop((mock.advance(SECOND), registry.collect()))));
        for _ in 0..2 {
            scope.spawn(|| {
                for _ in 0..2000 {
                    let jobs = registry.counter("jobs", &[]);
                    jobs.inc();
                    registry.remove(jobs.id());
                }
            });
        }
    });
    let heard = heard.take();
    assert!(!heard.is_empty() && heard.chunks(2).all(|pair| pair == ["added", "removed"]));
}

#[test]
fn a_thread_cannot_queue_events_faster_than_a_listener_takes_them() {
    let (heard, has_begun) = (Log::default(), Arc::new(Barrier::new(2)));
    let (log, in_listener) = (heard.clone(), has_begun.clone());
    let builder = Registry::builder().listener(move |event| {
        if log.text().is_empty() {
            in_listener.wait();
        }
        thread::sleep(MS);
        log.push(name_of(event));
    });
    let registry = builder.build();
    thread::scope(|scope| {
        scope.spawn(|| registry.counter("jobs", &[]));
        has_begun.wait();
        (0..50).for_each(|_| _ = registry.remove(registry.counter("jobs", &[]).id()));
        assert!(heard.text().lines().count() > 90);
    });
}

#[test]
fn a_listener_does_not_hear_of_a_failure_that_it_causes_while_hearing_of_one() {
    static REGISTRY: std::sync::OnceLock<Registry> = std::sync::OnceLock::new();
    let fail = || Counter::builder("").register(REGISTRY.get().unwrap()).unwrap_err();
    let heard = Log::default();
    let log = heard.clone();
    let builder = Registry::builder().listener(move |event| {
        log.push(matches!(event, Event::Failed(_)));
        if log.text().lines().count() < 10 {
            fail();
        }
    });
    REGISTRY.set(builder.build()).unwrap();
    for _ in 0..2 {
        fail();
        assert_eq!(heard.take(), ["true"]);
    }
}
