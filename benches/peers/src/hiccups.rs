//! Measures the features that help to find stalls, each beside its plain form: slowest samples,
//! laps, sampled timing, watched loops and peak gauges.

use std::{
    hint::black_box,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use shardmeter::{Builder, LoopWatch, Registry, Sample, Timer, filter, meter::PeakGauge};

use crate::harness::Table;

/// A short stage of a loop.
#[inline(never)]
fn work(state: &mut u64) {
    *state =
        (0..16).fold(*state, |state, _| (state ^ state >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15));
}

pub fn run() {
    let registry = &Registry::builder().filter(filter::deny_prefix("denied")).build();
    let timer = |builder: Builder<'_, Timer>| builder.register(registry).unwrap();
    let (plain, slowest) = (
        |name| timer(Timer::builder(name)),
        |name, count| timer(Timer::builder(name).slowest(count)),
    );
    let (loops, clock) = (AtomicUsize::new(0), quanta::Clock::new());
    let mut table = Table::default();
    // After a collection, every thread has to find its slowest samples again, so include that cost.
    table.upkeep = Some(Box::new(|| drop(registry.collect())));

    for (name, timer) in [
        ("timer", plain("steady")),
        ("`slowest(8)`", slowest("steady.8", 8)),
        ("`slowest(1000)`", slowest("steady.1000", 1000)),
    ] {
        table.sampled(name, move || timer.clone(), |timer, nanos| timer.record_nanos(nanos));
    }
    for (name, timer) in
        [("timer, rising", plain("rising")), ("`slowest(8)`, rising", slowest("rising.8", 8))]
    {
        let rise = |(timer, nanos): &mut (Timer, u64), number| {
            *nanos += 1;
            timer.record_with_context(Duration::from_nanos(*nanos), number as u64);
        };
        table.case(name, move || (timer.clone(), 0), rise);
    }

    table.case("raw clock read", || clock.clone(), |clock, _| _ = black_box(clock.raw()));
    let stages = || (Sample::start(registry.clock()), plain("stage").local());
    table.case("lap", stages, |(sample, timer), _| _ = sample.lap(timer));
    let watch =
        || LoopWatch::builder(loops.fetch_add(1, Relaxed).to_string()).start(registry).unwrap();
    table.sampled("tick", watch, |watch, random| watch.tick(random % 2 == 0));

    table.case("work", || 1, |state, _| work(state));
    table.case(
        "work and a raw clock read",
        || (1, clock.clone()),
        |(state, clock), _| {
            work(state);
            black_box(clock.raw());
        },
    );
    table.case(
        "work and a lap",
        || (1, stages()),
        |(state, (sample, timer)), _| {
            work(state);
            sample.lap(timer);
        },
    );
    table.sampled(
        "work and a tick",
        || (1, watch()),
        |(state, watch), random| {
            work(state);
            watch.tick(random % 2 == 0);
        },
    );

    let sampled = timer(Timer::builder("sampled").time_one_in(64));
    for (name, timer) in
        [("span", plain("span")), ("span, 1 in 64", sampled), ("span, denied", plain("denied"))]
    {
        table.case(name, move || timer.clone(), |timer, _| timer.time(|| black_box(())));
    }

    let guarded = || timer(Timer::builder("guarded").time_one_in(64));
    table.case("guard, 1 in 64", guarded, |timer, _| drop(timer.start()));

    table.case("`counter.inc()`", || registry.counter("count", &[]), |counter, _| counter.inc());
    let peak = || registry.meter::<PeakGauge>("peak", &[]);
    table.sampled("peak gauge", peak, |peak, depth| peak.record((depth as u32).into()));

    table.run("Laps and spans");
}
