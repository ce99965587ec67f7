//! Measures recording into one counter and one timer that all threads share, in each library.

use std::{
    hint::black_box,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use shardmeter::{
    Registry, Timer,
    meter::{ConcurrentGauge, FloatCounter, LongTaskTimer},
};

use crate::{harness::Table, libraries::*};

pub fn run() {
    let registry = Registry::new();
    let (ours, timer, summary) =
        (registry.counter("c", &[]), registry.timer("t", &[]), registry.summary("s", &[]));
    let bounded = Timer::builder("b").buckets(time_bounds()).register(&registry).unwrap();
    let (facade, otel, clock) = (facade_recorder(), OpenTelemetry::new(), quanta::Clock::new());
    let (atomic, prometheus, prometheus_buckets) =
        (AtomicU64::new(0), prometheus_counter("c"), prometheus_histogram("h"));
    let (client, client_buckets) =
        (prometheus_client::metrics::counter::Counter::<u64>::default(), client_histogram());
    let (fast, fast_set) =
        (fast_telemetry::Counter::new(SHARDS), fast_telemetry::CounterSet::new(SHARDS, 1));
    let fast_octaves = fast_telemetry::Distribution::new(SHARDS);
    let (metriken, metriken_buckets) = (metriken::Counter::new(), metriken_histogram());
    let (measured, measured_buckets) = (measured::Counter::new(), measured_histogram());
    let fastmetrics = fastmetrics::metrics::counter::Counter::<u64>::default();
    let fastmetrics_buckets = fastmetrics_histogram();

    let mut table = Table::default();
    table.upkeep = Some(Box::new(|| facade.handle().run_upkeep()));
    table.case("counter: `u64 += 1` in memory", || 0_u64, |count, _| *count += 1);
    table.case("counter: shardmeter `batch()`", || ours.batch(), |batch, _| batch.inc());
    table.case("counter: shardmeter `local()`", || ours.local(), |local, _| local.inc());
    table.case("counter: shardmeter shared", || ours.clone(), |shared, _| shared.inc());
    table.case(
        "counter: one `fetch_add`",
        || &atomic,
        |atomic, _| _ = atomic.fetch_add(1, Relaxed),
    );
    table.case("counter: prometheus shared", || prometheus.clone(), |shared, _| shared.inc());
    table.case(
        "counter: prometheus local, stale until flushed",
        || prometheus.local(),
        |local, _| local.inc(),
    );
    table.case("counter: prometheus-client", || client.clone(), |shared, _| _ = shared.inc());
    table.case("counter: metrics", || facade_counter(&facade, "c"), |held, _| held.increment(1));
    table.case("counter: opentelemetry_sdk bound", || otel.counter("c"), |bound, _| bound.add(1));
    table.case("counter: fast-telemetry", || &fast, |shared, _| shared.inc());
    table.case(
        "counter: fast-telemetry buffer, stale until flushed",
        || fast_telemetry::CounterSetBuffer::new(&fast_set, 1024),
        |buffer, _| {
            buffer.inc(0);
            buffer.finish_op();
        },
    );
    table.case("counter: metriken", || &metriken, |shared, _| _ = shared.increment());
    table.case("counter: measured", || &measured, |shared, _| shared.inc());
    table.case("counter: fastmetrics", || fastmetrics.clone(), |shared, _| shared.inc());
    table.case("counter: nm, stale until pushed", || nm_counter("c"), |own, _| own.observe_once());

    table.sampled(
        "histogram: shardmeter `batch()`",
        || timer.batch(),
        |batch, nanos| batch.record_nanos(nanos),
    );
    table.sampled(
        "histogram: shardmeter `local()`",
        || timer.local(),
        |local, nanos| local.record_nanos(nanos),
    );
    table.sampled(
        "histogram: shardmeter shared",
        || timer.clone(),
        |shared, nanos| shared.record_nanos(nanos),
    );
    table.sampled(
        "histogram: shardmeter shared, 20 bounds",
        || bounded.clone(),
        |shared, nanos| shared.record_nanos(nanos),
    );
    table.sampled(
        "histogram: shardmeter shared summary",
        || summary.clone(),
        |shared, nanos| shared.record(nanos as f64),
    );
    table.case(
        "histogram: shardmeter shared, one value only",
        || timer.clone(),
        |shared, _| shared.record_nanos(black_box(1000)),
    );
    let unshared = || hdrhistogram::Histogram::<u64>::new_with_max(86_400_000_000_000, 2).unwrap();
    table.sampled("histogram: hdrhistogram, unshared", unshared, |own, nanos| {
        own.saturating_record(nanos)
    });
    table.sampled(
        "histogram: metriken",
        || &metriken_buckets,
        |shared, nanos| _ = shared.increment(nanos),
    );
    table.sampled(
        "histogram: fast-telemetry, a bucket an octave",
        || &fast_octaves,
        |shared, nanos| shared.record(nanos),
    );
    table.sampled(
        "histogram: prometheus shared, 20 bounds",
        || prometheus_buckets.clone(),
        |shared, nanos| shared.observe(nanos as f64),
    );
    table.sampled(
        "histogram: prometheus local, stale until flushed",
        || prometheus_buckets.local(),
        |local, nanos| local.observe(nanos as f64),
    );
    table.sampled(
        "histogram: prometheus-client, 20 bounds",
        || client_buckets.clone(),
        |shared, nanos| shared.observe(nanos as f64),
    );
    table.sampled(
        "histogram: metrics, without its upkeep",
        || facade_histogram(&facade, "h"),
        |held, nanos| held.record(nanos as f64),
    );
    table.sampled(
        "histogram: opentelemetry_sdk bound, 20 bounds",
        || otel.histogram("h"),
        |bound, nanos| bound.record(nanos),
    );
    table.sampled(
        "histogram: measured, 20 bounds",
        || &measured_buckets,
        |shared, nanos| shared.observe(nanos as f64),
    );
    table.sampled(
        "histogram: fastmetrics, 20 bounds",
        || fastmetrics_buckets.clone(),
        |shared, nanos| shared.observe(nanos as f64),
    );
    table.sampled(
        "histogram: nm, 20 bounds, stale until pushed",
        || nm_histogram("h"),
        |own, nanos| own.observe(nanos),
    );

    table.case(
        "timing: two raw `quanta` reads",
        || clock.clone(),
        |clock, _| _ = black_box((clock.raw(), clock.raw())),
    );
    table.case(
        "timing: shardmeter `local().time(..)`",
        || timer.local(),
        |local, _| local.time(|| ()),
    );
    table.case(
        "other: float counter",
        || registry.meter::<FloatCounter>("f", &[]),
        |shared, _| shared.add(0.5),
    );
    table.case(
        "other: gauge `set`",
        || registry.gauge("g", &[]),
        |shared, number| shared.set(number as f64),
    );
    table.case(
        "other: concurrent gauge `inc`",
        || registry.meter::<ConcurrentGauge>("n", &[]),
        |shared, _| shared.inc(),
    );
    table.case(
        "other: long task, start and end",
        || registry.meter::<LongTaskTimer>("l", &[]),
        |shared, _| shared.time(|| ()),
    );

    table.run("Recording");
}
