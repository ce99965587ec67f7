//! Finding, listing and removing meters, and scoped views.

use std::{sync::Arc, thread};

use shardmeter::{Counter, Event, Gauge, Id, Kind, Registry, Timer, filter, testing::*};

use crate::support::*;

#[test]
fn threads_that_race_to_register_an_id_share_its_series() {
    let (registry, _) = mocked();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                (0..500).for_each(|n| registry.counter("hits", &[("n", &n.to_string())]).inc())
            });
        }
    });
    let snapshot = registry.collect();
    assert!(
        snapshot.len() == 500
            && snapshot.iter().all(|s| *s.reading() == shardmeter::snapshot::Reading::Counter(4))
    );
}

#[test]
fn looking_up_creates_nothing() {
    let (registry, _) =
        mocked_with(Registry::builder().filter(filter::common_tags([("app", "x")])));
    let id = Id::new("hits", &[]);
    assert!(
        registry.get::<Counter>(&id).is_none()
            && registry.metadata(&id).is_none()
            && registry.ids().is_empty()
    );
    let hits: Counter = registry.get_or_create(&id);
    for id in [&id, hits.id()] {
        registry.get::<Counter>(id).unwrap().inc();
        assert_eq!(registry.metadata(id).unwrap().kind(), Kind::Counter);
        assert!(registry.get::<Timer>(id).is_none());
    }
    assert_counter(&registry, "hits", &[("app", "x")], 2);
}

#[test]
fn a_removed_meters_handles_never_reach_its_successors() {
    let (registry, _) = mocked();
    let (old, old_timer) = (registry.counter("old", &[]).local(), registry.timer("old.time", &[]));
    assert_eq!(registry.remove_if(|meter| meter.id().name().starts_with("old")), 2);
    registry.collect();
    for n in 0..100 {
        registry.counter("new", &[("n", &n.to_string())]);
        old.inc();
        old_timer.record(MS);
    }
    assert_eq!(registry.collect().find("new").merged().counter().unwrap(), 0);
    registry.gauge("old", &[]).set(1.0);
    assert_gauge(&registry, "old", &[], 1.0);
}

#[test]
fn listeners_hear_of_each_change_once() -> TestResult {
    let heard = Log::default();
    let log = heard.clone();
    let (registry, _) = mocked_with(Registry::builder().listener(move |event| match event {
        Event::Added(meter) => log.push(format!("+{}", meter.id())),
        Event::Removed(meter) => log.push(format!("-{}", meter.id())),
        _ => log.push("failed"),
    }));
    registry.counter("a", &[]);
    registry.counter("a", &[]);
    assert!(Gauge::builder("a").register(&registry).is_err());
    registry.clear();
    registry.clear();
    Gauge::builder("g").register_fn(&registry, || 1.0)?;
    Gauge::builder("g").replace().register_fn(&registry, || 2.0)?;
    assert_eq!(heard.take(), ["+a", "failed", "-a", "+g", "-g", "+g"]);
    Ok(())
}

#[test]
fn closing_drops_functions_and_refuses_new_meters() -> TestResult {
    let (registry, _) = mocked();
    let source = Arc::new(registry.clone());
    let watched = Arc::downgrade(&source);
    Gauge::builder("cycle").register_fn(&registry, move || source.names().len() as f64)?;
    registry.collect();
    registry.close();
    assert!(watched.upgrade().is_none() && registry.snapshot().is_empty());
    assert_mentions(Counter::builder("late").register(&registry).unwrap_err(), &["late", "closed"]);
    Ok(())
}

#[test]
fn a_view_adds_its_prefix_and_tags_and_reaches_only_its_own() {
    let (registry, _) = mocked();
    let db = registry
        .scope("vendor", &[("tier", "outer")])
        .scope("", &[])
        .scope("db", &[("tier", "db"), ("pool", "a")]);
    assert_eq!(db.counter("reads", &[]).id().to_string(), "vendor.db.reads{pool=a, tier=db}");
    db.counter("writes", &[]);
    let foreign = registry.counter("vendor.dbx", &[("tier", "db"), ("pool", "a")]);
    assert!(db.get::<Counter>(&Id::new("reads", &[])).is_some() && !db.remove(foreign.id()));
    assert_eq!(db.remove_name("reads"), 1);
    assert_eq!(db.names(), ["vendor.db.writes"]);
    db.clear();
    assert_eq!(registry.names(), ["vendor.dbx"]);
}

#[test]
fn a_view_removes_its_own_name_though_the_root_has_the_same() {
    let (registry, _) = mocked();
    let db = registry.scope("db", &[]);
    let _both = (registry.counter("reads", &[]), db.counter("reads", &[]));
    assert_eq!(db.remove_name("reads"), 1);
    assert_eq!(registry.names(), ["reads"]);
}

#[test]
fn a_name_keeps_its_kind_until_its_last_series_has_gone() {
    let (registry, _) = mocked();
    let as_gauge = || shardmeter::Gauge::builder("jobs").register(&registry);
    for counter in ["a", "b", "c"].map(|queue| registry.counter("jobs", &[("queue", queue)])) {
        assert_mentions(as_gauge().unwrap_err(), &["counter"]);
        assert!(registry.remove(counter.id()));
    }
    assert!(as_gauge().is_ok());
}
