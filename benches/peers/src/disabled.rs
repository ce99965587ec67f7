//! Compares disabled handles with a live counter, and a ranged integer tag with an enum tag.

use std::hint::black_box;

use shardmeter::{Counter, Family, Gauge, Registry, Summary, TagValue, Tagged, Tags, Timer};

use crate::harness::Table;

#[derive(Clone, Copy, TagValue)]
enum Named {
    A,
    B,
    C,
    D,
}

#[derive(Tags)]
struct Numbered {
    #[tag(range = 0..4)]
    queue: u16,
}

pub fn run() {
    let (registry, mut table) = (&Registry::new(), Table::default());
    let named = |random: u64| [Named::A, Named::B, Named::C, Named::D][random as usize % 4];
    table.case("a live counter", || registry.counter("live", &[]), |counter, _| counter.inc());
    table.case("`counter.inc()`", Counter::default, |counter, _| counter.inc());
    table.sampled("`gauge.set()`", Gauge::default, |gauge, value| gauge.set(value as f64));
    table.sampled("`summary.record()`", Summary::default, |summary, value| {
        summary.record(value as f64)
    });
    table.sampled("`timer.record_nanos()`", Timer::default, |timer, nanos| {
        timer.record_nanos(nanos)
    });
    table.case("`timer.time()`", Timer::default, |timer, _| timer.time(|| black_box(())));
    table.case("`timer.start()`", Timer::default, |timer, _| drop(timer.start()));
    table.sampled("an enum tag", Tagged::<Counter, Named>::default, move |tagged, random| {
        tagged.with(named(random)).inc()
    });
    table.case("a string tag", Family::<Counter, 1>::default, |family, _| {
        family.with([black_box("buy")]).inc()
    });
    let results = table.run("Handles that do nothing");
    results
        .others("a live counter")
        .for_each(|name| results.ratio(name, "a live counter", [1.0; 2]));

    let mut table = Table::default();
    let by_name = || Counter::builder("named").register_tagged::<Named>(registry).unwrap();
    let by_number = || Counter::builder("numbered").register_tagged::<Numbered>(registry).unwrap();
    // The compiler must not know that the number is in range.
    let queue = |random: u64| Numbered { queue: black_box(random as u16 % 4) };
    table.sampled("an enum", by_name, move |tagged, random| {
        tagged.with(black_box(named(random))).inc()
    });
    table.sampled("a range", by_number, move |tagged, random| tagged.with(queue(random)).inc());
    table.sampled(
        "an enum, local",
        move || by_name().local(),
        move |tagged, random| tagged.with(black_box(named(random))).inc(),
    );
    table.sampled(
        "a range, local",
        move || by_number().local(),
        move |tagged, random| tagged.with(queue(random)).inc(),
    );
    table.run("A tag that is an index");
}
