//! Measures how each library's scrapes and registrations affect the tail latency of recording, and
//! how a collector affects a hot loop's throughput.

use std::{
    hint::black_box,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use hdrhistogram::Histogram;
use shardmeter::{Collector, Registry, cores, export::prometheus::text};

use crate::{harness::*, libraries::*};

const RECORDS: usize = 500_000;
/// Registration cycles through this many names, so that no registry grows without end.
const NAMES: usize = 100;

pub fn run() {
    pin(0);
    one_record();
    throughput();
}

/// Times individual calls of `record` on this core, while the other core calls `disturb` in a loop.
fn measure(times: &mut Histogram<u64>, record: impl Fn(u64), disturb: impl Fn(&str) + Sync) {
    let (clock, is_done, mut ticks) =
        (quanta::Clock::new(), AtomicBool::new(false), vec![1_u32; RECORDS]);
    thread::scope(|scope| {
        scope.spawn(|| {
            pin(1);
            (0..)
                .take_while(|_| !is_done.load(Relaxed))
                .for_each(|n| disturb(&format!("m{}", n % NAMES)));
        });
        thread::sleep(Duration::from_millis(2));
        for (ticks, &nanos) in ticks.iter_mut().zip(SAMPLES.iter().cycle()) {
            let start = clock.raw();
            record(black_box(nanos));
            *ticks = (clock.raw() - start) as u32;
        }
        is_done.store(true, Relaxed);
    });
    ticks.into_iter().for_each(|ticks| *times += clock.delta_as_nanos(0, ticks.into()));
}

fn one_record() {
    let names = [
        "nothing, the clock alone",
        "shardmeter",
        "prometheus",
        "prometheus-client",
        "metrics",
        "opentelemetry_sdk",
        "fast-telemetry",
        "metriken",
    ];
    let mut times = names.map(|_| Histogram::<u64>::new(3).unwrap());

    let registry = Registry::new();
    let ours = registry.timer("hot", &[]);
    let (theirs, prometheus) = (prometheus::Registry::new(), prometheus_histogram("hot"));
    theirs.register(Box::new(prometheus.clone())).unwrap();
    let (clients, client) =
        (Mutex::new(prometheus_client::registry::Registry::default()), client_histogram());
    let family = prometheus_client::metrics::family::Family::<
        [(&str, String); 1],
        prometheus_client::metrics::counter::Counter,
    >::default();
    clients.lock().unwrap().register("hot", "help", client.clone());
    clients.lock().unwrap().register("others", "help", family.clone());
    let (facade, otel) = (facade_recorder(), OpenTelemetry::new());
    let (held, bound) = (facade_histogram(&facade, "hot"), otel.histogram("hot"));
    let (fast, metriken) = (fast_telemetry::Distribution::new(SHARDS), metriken_histogram());

    for _ in 0..20 {
        measure(&mut times[0], |_| (), |_| ());
        measure(
            &mut times[1],
            |nanos| ours.record_nanos(nanos),
            |name| {
                registry.remove(registry.counter(name, &[]).id());
                registry.counter(name, &[]).inc();
                black_box(text(&registry.collect()));
            },
        );
        measure(
            &mut times[2],
            |nanos| prometheus.observe(nanos as f64),
            |name| {
                let _ = theirs.register(Box::new(prometheus_counter(name)));
                black_box(
                    prometheus::TextEncoder::new().encode_to_string(&theirs.gather()).unwrap(),
                );
            },
        );
        measure(
            &mut times[3],
            |nanos| client.observe(nanos as f64),
            |name| {
                family.get_or_create(&[("name", name.to_owned())]).inc();
                prometheus_client::encoding::text::encode(
                    &mut String::new(),
                    &clients.lock().unwrap(),
                )
                .unwrap();
            },
        );
        measure(
            &mut times[4],
            |nanos| held.record(nanos as f64),
            |name| {
                facade_counter(&facade, name).increment(1);
                black_box(facade.handle().render());
            },
        );
        measure(
            &mut times[5],
            |nanos| bound.record(nanos),
            |name| {
                otel.counter(name).add(1);
                otel.collect();
            },
        );
        // The next two libraries have no registry at run time. Their reads are spaced by a pause
        // about as long as a scrape.
        let pause = || (0..20_000).for_each(|step| _ = black_box(step));
        measure(
            &mut times[6],
            |nanos| fast.record(nanos),
            |_| _ = black_box((fast.buckets_snapshot(), pause())),
        );
        measure(
            &mut times[7],
            |nanos| _ = metriken.increment(nanos),
            |_| _ = black_box((metriken.load(), pause())),
        );
    }

    println!(
        "\n| One record during scrapes and registration, ns | p50 | p99.9 | p99.99 | max |\n|---|--:|--:|--:|--:|"
    );
    for (name, times) in names.iter().zip(&times) {
        let [median, rare, rarer, max] =
            [0.5, 0.999, 0.9999, 1.0].map(|quantile| times.value_at_quantile(quantile));
        println!("| {name} | {median} | {rare} | {rarer} | {max} |");
    }
}

fn throughput() {
    let registry = Registry::new();
    let meters: Vec<_> = (0..50)
        .map(|n| (registry.counter(&format!("c{n}"), &[]), registry.timer(&format!("t{n}"), &[])))
        .collect();
    let hot_loop = || {
        for (&nanos, (counter, timer)) in
            SAMPLES.iter().cycle().zip(meters.iter().cycle()).take(25_000_000)
        {
            counter.inc();
            timer.record_nanos(nanos);
        }
    };
    let slowdowns = (0..61).map(|_| {
        let alone = seconds(hot_loop);
        let collector = Collector::builder(&registry).every(Duration::from_millis(10));
        let _collector = collector.pin_to(cores::allowed()[1]).start().unwrap();
        seconds(hot_loop) / alone
    });
    let kept = 1.0 / median(slowdowns);
    println!("- throughput with a collector at 10 ms / with none, 100 meters: {kept:.3}");
}
