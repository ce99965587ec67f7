//! Compares the cost of recording awkward samples, such as zeros, negative values and values out of
//! range, with the cost for ordinary samples.

use std::time::Duration;

use fastrand::Rng;
use shardmeter::{Registry, Summary, Timer};

use crate::harness::{CALLS, Table, sample};

const TRACE_ID: &str = "0af7651916cd43dd8448eb211c80319c";

/// Generates an input for each call of a round, which is too many for a branch predictor to learn.
fn inputs(mut input: impl FnMut(&mut Rng) -> u64) -> &'static [u32; CALLS] {
    let mut random = Rng::with_seed(4);
    let inputs: Box<[u32]> = (0..CALLS).map(|_| input(&mut random) as u32).collect();
    Box::leak(inputs.try_into().unwrap())
}

pub fn run() {
    let usual = inputs(sample);
    let half_zeros = inputs(|random| sample(random) * random.u64(..2));
    let counts = inputs(|random| random.u64(1..=100));

    let registry = Registry::new();
    let timer = |name| registry.timer(name, &[]);
    let narrow = Timer::builder("narrow")
        .expected_range(Duration::from_micros(2), Duration::from_micros(500))
        .register(&registry)
        .unwrap();
    let mut table = Table::default();
    for (name, timer, samples) in [
        ("timer: usual samples", timer("usual"), usual),
        ("timer: half zeros", timer("zeros"), half_zeros),
        ("timer: half outside `expected_range`", narrow, usual),
    ] {
        table.case(name, move || timer.clone(), |timer, n| timer.record_nanos(samples[n].into()));
    }
    table.case(
        "timer: each sample a new maximum",
        || (timer("rising"), 0),
        |(timer, nanos), _| {
            *nanos += 1;
            timer.record_nanos(*nanos);
        },
    );
    table.case(
        "timer: with an exemplar",
        || timer("traced"),
        |timer, n| timer.record_with_exemplar(Duration::from_nanos(usual[n].into()), TRACE_ID),
    );
    table.case(
        "counter: with an exemplar",
        || registry.counter("counted", &[]),
        |counter, _| counter.add_with_exemplar(1, TRACE_ID),
    );
    for (name, samples) in [("summary: usual samples", usual), ("summary: half zeros", half_zeros)]
    {
        let summary = registry.summary(name, &[]);
        table.case(name, move || summary.clone(), |summary, n| summary.record(samples[n].into()));
    }
    table.case(
        "summary: `record_many`, 1 to 100 times",
        || registry.summary("many", &[]),
        |summary, n| summary.record_many(usual[n].into(), counts[n].into()),
    );
    let pnl = Summary::builder("pnl").signed().register(&registry).unwrap();
    table.case(
        "signed summary: half negative",
        move || pnl.clone(),
        |pnl, n| pnl.record(f64::from(usual[n]) * [1.0, -1.0][counts[n] as usize % 2]),
    );

    table.run("Untidy samples");
}
