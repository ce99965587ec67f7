//! Idle series while nothing collects, in real time.

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread::sleep,
};

use shardmeter::{
    Counter, Registry, RegistryBuilder, Timer,
    filter::{self, Decision, Filter, IdDraft},
};

use crate::support::*;

fn expiring(builder: RegistryBuilder) -> Registry {
    builder.expire_idle_after(200 * MS).on_error(|_| {}).build()
}

#[derive(Default)]
struct OwnCap(AtomicUsize);

impl Filter for OwnCap {
    fn accept(&self, _: &IdDraft<'_>) -> Decision<'_> {
        match self.0.fetch_update(Relaxed, Relaxed, |taken| (taken < 50).then_some(taken + 1)) {
            Ok(_) => Decision::Neutral,
            Err(_) => Decision::OverLimit { limit: "ours", max: 50 },
        }
    }

    fn release(&self, _: &IdDraft<'_>) {
        self.0.fetch_sub(1, Relaxed);
    }
}

#[test]
fn idle_series_make_room_at_every_sort_of_limit() -> TestResult {
    let users = || filter::max_tag_values("", "user", 50);
    for builder in [
        Registry::builder().max_series(50),
        Registry::builder().max_distributions(50),
        Registry::builder().filter(filter::max_series("calls", 50)),
        Registry::builder().filter(users()),
        Registry::builder().filter(users().fold_into("other")),
        Registry::builder().filter(OwnCap::default()),
    ] {
        let registry = expiring(builder);
        let calls = Timer::builder("calls").register_family(&registry, ["user"])?;
        (0..50).for_each(|user| calls.with([&user.to_string()]).record(MS));
        for user in (50..90).map(|user| user.to_string()) {
            eventually("there is room", || calls.with([&user]).id().tag("user") == Some(&user));
        }
    }
    Ok(())
}

#[test]
fn a_late_scrape_sees_what_was_in_nobodys_way() -> TestResult {
    let registry = expiring(Registry::builder().filter(filter::max_series("capped", 1)));
    ["capped", "free"].iter().for_each(|name| registry.counter(name, &[]).add(3));
    eventually("the cap has room", || registry.names() == ["free"]);
    sleep(400 * MS);
    assert_eq!(registry.collect().find("free").counter()?, 3);
    eventually("it goes once it has been shown", || registry.names().is_empty());
    Ok(())
}

#[test]
fn exporters_get_the_counts_of_series_that_made_room() -> TestResult {
    let registry = expiring(Registry::builder().filter(filter::max_series("jobs", 1)));
    let (ledger, sum) = crate::ledger();
    let collector = patient_collector(&registry).every(3600 * SECOND).export(ledger).start()?;
    for user in ["a", "b", "c"] {
        let jobs = || Counter::builder("jobs").tag("user", user).register(&registry);
        eventually("there is room", || jobs().map(|jobs| jobs.inc()).is_ok());
    }
    collector.stop()?;
    assert_eq!(sum(), 3);
    Ok(())
}

#[test]
fn a_collection_that_waited_for_a_function_does_not_put_expiry_off() {
    let registry = expiring(Registry::builder().max_series(2).function_timeout(4 * SECOND));
    let (_release, released) = std::sync::mpsc::channel::<f64>();
    shardmeter::Gauge::builder("stuck")
        .register_try_fn(&registry, move || released.recv())
        .unwrap();
    registry.collect();
    registry.counter("old", &[]).inc();
    eventually("there is room", || Counter::builder("new").register(&registry).is_ok());
}
