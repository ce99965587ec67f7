//! A thread's own table of string tags.

use std::thread;

use shardmeter::{
    Counter, Family, Meters, Registry, Tagged, Tags, cores, tags::LocalFamily, testing::*,
};

use crate::support::*;

static_assertions::assert_not_impl_any!(LocalFamily<Counter, 1>: Send, Sync);

fn events(registry: &Registry) -> Family<Counter, 2> {
    Counter::builder("events").register_family(registry, ["venue", "kind"]).unwrap()
}

#[test]
fn each_threads_table_leads_to_the_familys_series() {
    let registry = Registry::new();
    let events = events(&registry);
    let count = || {
        let local = events.local();
        for kind in ["fill", "a kind that is too long for two words"].repeat(50) {
            local.with(["XNAS", kind]).inc();
            events.with(["XNAS", kind]).inc();
        }
    };
    thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(count))));
    assert_counter(&registry, "events", &[("kind", "fill")], 300);
    assert_cardinality(&registry, "events", &[], 2);
}

#[test]
fn it_notices_removal_and_expiry_and_spares_a_member_in_use() {
    let (registry, mock) = mocked_with(Registry::builder().expire_idle_after(SECOND));
    let local = events(&registry).local();
    let held = local.with(["XNAS", "fill"]);
    held.add(100);
    registry.clear();
    local.with(["XNAS", "fill"]).inc();
    assert_counter(&registry, "events", &[], 1);

    mock.advance(SECOND);
    assert_absent(&registry, "events", &[]);
    (0..1000).for_each(|kind| local.with(["XLON", &kind.to_string()]).inc());
    assert!(local.with(["XNAS", "fill"]).is_live());
    assert_eq!((held.is_live(), held.get()), (false, 100));
}

#[test]
fn it_goes_on_counting_after_its_thread_is_pinned_anew() {
    let registry = Registry::new();
    let local = events(&registry).local();
    for &core in cores::allowed().iter().take(2) {
        local.with(["XNAS", "fill"]).inc();
        cores::pin(core).unwrap();
        local.with(["XNAS", "fill"]).inc();
    }
    assert_counter(&registry, "events", &[], 2 * cores::allowed().len().min(2) as u64);
}

#[test]
fn a_local_struct_has_one_and_it_can_still_be_sent_to_another_thread() -> TestResult {
    #[derive(Tags)]
    struct Venue<'a> {
        venue: &'a str,
    }

    #[derive(Meters)]
    struct Book {
        fills: Tagged<Counter, Venue<'static>>,
    }

    let registry = Registry::new();
    let fills = Book::register(&registry)?.local().fills;
    let count =
        || ["XNAS", "XLON"].repeat(10).iter().for_each(|venue| fills.with(Venue { venue }).inc());
    count();
    thread::scope(|scope| {
        scope.spawn(count);
        count();
    });
    assert_counter(&registry, "fills", &[("venue", "XLON")], 30);
    Ok(())
}
