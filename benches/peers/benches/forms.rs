//! Each form of recording, and a collection. `src/` has the comparisons.

#![allow(missing_docs, reason = "criterion's macros make public items")]

use std::{hint::black_box, time::Duration};

use criterion::{Criterion, criterion_group, criterion_main};
use shardmeter::{Counter, Registry, Timer, export::prometheus};

/// Calls `record` with samples that are log-uniform from 100 ns to 10 ms.
fn bench<H>(criterion: &mut Criterion, name: &str, mut handle: H, record: impl Fn(&mut H, u64)) {
    let mut random = fastrand::Rng::with_seed(1);
    let samples: [u64; 4096] = std::array::from_fn(|_| (100.0 * 1e5_f64.powf(random.f64())) as u64);
    criterion.bench_function(name, |bencher| {
        let mut turn = 0;
        bencher.iter(|| {
            turn += 1;
            record(&mut handle, samples[turn % samples.len()]);
            black_box(&mut handle);
        });
    });
}

fn counters(criterion: &mut Criterion) {
    let registry = Registry::new();
    let counter = registry.counter("counter", &[]);
    bench(criterion, "counter/shared", counter.clone(), |shared, _| shared.inc());
    bench(criterion, "counter/local", counter.local(), |local, _| local.inc());
    bench(criterion, "counter/batch", counter.batch(), |batch, _| batch.inc());
    let family = Counter::builder("family").register_family(&registry, ["side"]).unwrap();
    bench(criterion, "counter/family", family, |family, _| family.with([black_box("buy")]).inc());
    bench(criterion, "gauge/set", registry.gauge("gauge", &[]), |gauge, nanos| {
        gauge.set(nanos as f64)
    });
}

fn distributions(criterion: &mut Criterion) {
    let registry = Registry::new();
    let (timer, summary) = (registry.timer("timer", &[]), registry.summary("summary", &[]));
    bench(criterion, "timer/shared", timer.clone(), |shared, nanos| shared.record_nanos(nanos));
    bench(criterion, "timer/local", timer.local(), |local, nanos| local.record_nanos(nanos));
    bench(criterion, "timer/batch", timer.batch(), |batch, nanos| batch.record_nanos(nanos));
    bench(criterion, "timer/time", timer.local(), |local, _| local.time(|| ()));
    let bounded = Timer::builder("bounded").default_buckets().register(&registry).unwrap();
    bench(criterion, "timer/buckets", bounded, |shared, nanos| shared.record_nanos(nanos));
    bench(criterion, "summary/shared", summary.clone(), |shared, nanos| {
        shared.record(nanos as f64)
    });
    bench(criterion, "summary/local", summary.local(), |local, nanos| local.record(nanos as f64));
    bench(criterion, "summary/batch", summary.batch(), |batch, nanos| batch.record(nanos as f64));
}

fn collection(criterion: &mut Criterion) {
    let registry = Registry::new();
    (0..10_000).for_each(|n| registry.counter("counter", &[("n", &n.to_string())]).inc());
    criterion
        .bench_function("10,000 counters/collect", |bencher| bencher.iter(|| registry.collect()));
    let snapshot = registry.collect();
    criterion.bench_function("10,000 counters/encode", |bencher| {
        bencher.iter(|| prometheus::text(&snapshot))
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = counters, distributions, collection
}
criterion_main!(benches);
