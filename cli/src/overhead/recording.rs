//! Defines a benchmark case for each way of recording, with a plain addition and clock reads as
//! baselines.

use std::{hint::black_box, time::Instant};

use shardmeter::{Counter, Error, LoopWatch, Registry, Sample, Tagged, Timer, tag_enum};

use super::harness::Table;

tag_enum! {
    enum Side as "side" { Buy = "buy", Sell = "sell" }
}

/// The values of the string tag. They are in a static, because an array literal would be copied to
/// the stack for each call. On some CPUs, reading that copy takes longer than the call being timed.
static SIDES: [&str; 2] = ["buy", "sell"];

pub fn cases(registry: &Registry) -> Result<Table<'_>, Error> {
    let (counter, timer) = (|| registry.counter("counter", &[]), || registry.timer("timer", &[]));
    let tagged: Tagged<Counter, Side> = Counter::builder("tagged").register_tagged(registry)?;
    let family = Counter::builder("family").register_family(registry, ["side"])?;
    let side = |random: u64| [Side::Buy, Side::Sell][random as usize % 2];
    let text = |random: u64| [SIDES[random as usize % 2]];

    let mut table = Table::default();
    table.case("an add, to compare", || 0_u64, |sum, _| *sum += 1);
    table.case(
        "a read of the clock, to compare",
        || registry.clock(),
        |clock, _| _ = black_box(clock.stamp()),
    );
    table.case("Instant::now(), to compare", || (), |(), _| _ = black_box(Instant::now()));
    table.case("counter.inc()", counter, |counter, _| counter.inc());
    table.case("local counter", move || counter().local(), |counter, _| counter.inc());
    table.case("batched counter", move || counter().batch(), |counter, _| counter.inc());
    table.sampled(
        "counter with an enum tag",
        move || tagged.clone(),
        move |tagged, random| tagged.with(side(random)).inc(),
    );
    let shared = family.clone();
    table.sampled(
        "counter with a string tag",
        move || shared.clone(),
        move |family, random| family.with(text(random)).inc(),
    );
    table.sampled(
        "local counter with a string tag",
        move || family.local(),
        move |family, random| family.with(text(random)).inc(),
    );
    table.sampled(
        "gauge.set(), which threads share",
        || registry.gauge("gauge", &[]),
        |gauge, value| gauge.set(value as f64),
    );
    table.sampled(
        "summary.record()",
        || registry.summary("summary", &[]),
        |summary, value| summary.record(value as f64),
    );
    table.sampled("timer.record_nanos()", timer, |timer, nanos| timer.record_nanos(nanos));
    table.sampled("local timer", move || timer().local(), |timer, nanos| timer.record_nanos(nanos));
    table.sampled(
        "batched timer",
        move || timer().batch(),
        |timer, nanos| timer.record_nanos(nanos),
    );
    table.case("timer.time(), with its two reads", timer, |timer, _| timer.time(|| black_box(())));
    let stages = move || (Sample::start(registry.clock()), timer().local());
    table.case("a lap, with its read", stages, |(sample, timer), _| _ = sample.lap(timer));
    let watch = || {
        let name = format!("{:?}", std::thread::current().id());
        LoopWatch::builder(name).start(registry).expect("each thread has a name of its own")
    };
    table.case("a watched loop's tick, with its read", watch, |watch, _| watch.tick(true));
    table.case("disabled counter", Counter::default, |counter, _| counter.inc());
    table.case("disabled timer.time()", Timer::default, |timer, _| timer.time(|| black_box(())));
    Ok(table)
}
