//! Measures recording into many meters in random order, where cache misses dominate the time.

use shardmeter::{Registry, Timer};

use crate::{
    harness::{SAMPLES, Table},
    libraries::*,
};

const TURNS: usize = 1 << 17;

pub fn many<M>(count: usize, meter: impl Fn(&str) -> M) -> &'static [M] {
    (0..count).map(|number| meter(&format!("m{number}"))).collect::<Vec<_>>().leak()
}

fn add<M: Sync>(
    table: &mut Table<'static>,
    name: &'static str,
    meters: &'static [M],
    record: impl Fn(&M, u64) + Copy + Sync + 'static,
) {
    add_own(table, name, move || meters, record);
}

/// Adds a case in which each thread calls `meters` to get the meters that it records into.
fn add_own<M: 'static>(
    table: &mut Table<'static>,
    name: &'static str,
    meters: impl Fn() -> &'static [M] + Sync + 'static,
    record: impl Fn(&M, u64) + Copy + Sync + 'static,
) {
    // Each thread has its own random order, so that threads do not hit the same meters in lockstep.
    let prepare = move || -> (&[M], Box<[u16; TURNS]>, usize) {
        let meters = meters();
        let order: Box<[u16]> = (0..TURNS).map(|_| fastrand::u16(..meters.len() as u16)).collect();
        (meters, order.try_into().unwrap(), 0)
    };
    let samples = &*SAMPLES;
    table.case(name, prepare, move |(meters, order, turn), _| {
        // Shift the samples by one on each pass through the order, so that no round repeats the one
        // before.
        *turn += 1;
        let sample = samples[(*turn + *turn / TURNS) % samples.len()];
        record(&meters[usize::from(order[*turn % TURNS])], sample);
    });
}

pub fn run() {
    let (registry, otel) = (Registry::new(), OpenTelemetry::new());
    let facade = &*Box::leak(Box::new(facade_recorder()));
    let (mut table, n) = (Table::default(), 10_000);
    add(&mut table, "shardmeter", many(n, |name| registry.counter(name, &[])), |it, _| it.inc());
    add(&mut table, "prometheus", many(n, prometheus_counter), |it, _| it.inc());
    let client = |_: &str| prometheus_client::metrics::counter::Counter::<u64>::default();
    add(&mut table, "prometheus-client", many(n, client), |it, _| _ = it.inc());
    add(&mut table, "metrics", many(n, |name| facade_counter(facade, name)), |it, _| {
        it.increment(1)
    });
    add(&mut table, "opentelemetry_sdk", many(n, |name| otel.counter(name)), |it, _| it.add(1));
    add(&mut table, "fast-telemetry", many(n, |_| fast_telemetry::Counter::new(2)), |it, _| {
        it.inc()
    });
    add(&mut table, "metriken", many(n, |_| metriken::Counter::new()), |it, _| _ = it.increment());
    add(&mut table, "measured", many(n, |_| measured::Counter::new()), |it, _| it.inc());
    let fastmetrics = |_: &str| fastmetrics::metrics::counter::Counter::<u64>::default();
    add(&mut table, "fastmetrics", many(n, fastmetrics), |it, _| it.inc());
    add_own(
        &mut table,
        "nm, stale until pushed",
        move || many(n, nm_counter),
        |it, _| it.observe_once(),
    );
    report(table, "10,000 counters");

    let (registry, otel) = (Registry::new(), OpenTelemetry::new());
    let (mut table, n) = (Table::default(), 1000);
    table.upkeep = Some(Box::new(|| facade.handle().run_upkeep()));
    add(&mut table, "shardmeter", many(n, |name| registry.timer(name, &[])), |it, nanos| {
        it.record_nanos(nanos)
    });
    let coarse = |name: &str| {
        let timer = Timer::builder(format!("{name}.coarse")).buckets(time_bounds());
        timer.buckets_only().register(&registry).unwrap()
    };
    add(&mut table, "shardmeter, `buckets_only`", many(n, coarse), |it, nanos| {
        it.record_nanos(nanos)
    });
    add(&mut table, "prometheus", many(n, prometheus_histogram), |it, nanos| {
        it.observe(nanos as f64)
    });
    add(&mut table, "prometheus-client", many(n, |_| client_histogram()), |it, nanos| {
        it.observe(nanos as f64)
    });
    add(&mut table, "metrics", many(n, |name| facade_histogram(facade, name)), |it, nanos| {
        it.record(nanos as f64)
    });
    add(&mut table, "opentelemetry_sdk", many(n, |name| otel.histogram(name)), |it, nanos| {
        it.record(nanos)
    });
    add(
        &mut table,
        "fast-telemetry",
        many(n, |_| fast_telemetry::Distribution::new(2)),
        |it, nanos| it.record(nanos),
    );
    add(&mut table, "metriken", many(n, |_| metriken_histogram()), |it, nanos| {
        _ = it.increment(nanos)
    });
    add(&mut table, "measured", many(n, |_| measured_histogram()), |it, nanos| {
        it.observe(nanos as f64)
    });
    add(&mut table, "fastmetrics", many(n, |_| fastmetrics_histogram()), |it, nanos| {
        it.observe(nanos as f64)
    });
    let events = move || many(n, |name| nm_histogram(&format!("timer_{name}")));
    add_own(&mut table, "nm, stale until pushed", events, |it, nanos| it.observe(nanos));
    report(table, "1,000 timers");
}

fn report(mut table: Table<'_>, title: &str) {
    table.needs_warming = true;
    table.run(title);
}
