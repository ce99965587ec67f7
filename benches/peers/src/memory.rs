//! Measures the resident memory of meters, as Linux reports it. Each figure comes from a new
//! process.

use std::{env, fs, hint::black_box, io, time::Duration};

use shardmeter::{
    Builder, Clock, Counter, Registry, Timer,
    export::prometheus::{Encoder, Format},
};

use crate::{
    collection::{counters, with_threads},
    harness::{SAMPLES, at_most, sample},
    libraries::time_bounds,
};

const VARIABLE: &str = "MEASURE_MEMORY";

pub fn run() {
    if let Ok(case) = env::var(VARIABLE) {
        let (kind, threads) = case.split_once(' ').unwrap();
        let threads = threads.parse().unwrap();
        let bytes = match kind {
            "counter" => of_counter(threads),
            "scraped" => of_scraped_timer(threads, |timer| timer),
            "scraped-buckets" => of_scraped_timer(threads, |timer| timer.buckets_only()),
            _ => of_timer(threads, kind),
        };
        return print!("{bytes}");
    }
    let measure = |kind: &str, threads: usize| -> f64 {
        let output =
            crate::again("memory").env(VARIABLE, format!("{kind} {threads}")).output().unwrap();
        String::from_utf8(output.stdout).unwrap().parse().unwrap()
    };
    let rows = [1, 2, 8, 64, 256].map(|threads| {
        (threads, ["counter", "timer", "totals"].map(|kind| measure(kind, threads)))
    });
    println!(
        "\n| Threads | A counter with two tags and its snapshot, bytes | A timer over three decades, KiB a thread | A timer of totals, KiB a thread |\n|--:|--:|--:|--:|"
    );
    for (threads, [counter, timer, totals]) in rows {
        println!("| {threads} | {counter:.0} | {:.1} | {:.1} |", timer / 1024.0, totals / 1024.0);
    }
    for (threads, [counter, timer, _]) in rows {
        at_most(
            &format!("bytes a counter, {threads} thread(s)"),
            counter,
            400.0 + 16.0 * threads as f64,
        );
        at_most(&format!("KiB a timer and thread, {threads} thread(s)"), timer / 1024.0, 20.0);
    }
    at_most(
        "KiB a timer and thread, once a bucket has passed 65,535",
        measure("busy", 2) / 1024.0,
        20.0,
    );
    for threads in [1, 2, 64] {
        let label = format!("KiB a `buckets_only` timer and thread, {threads} thread(s)");
        at_most(&label, measure("buckets", threads) / 1024.0, 1.0);
    }
    let whole = measure("scraped-buckets", 10_000) / 1024.0;
    println!("- KiB in all of a `buckets_only` timer, after 75 s: {whole:.1}");
    for rate in [100, 1000, 10_000, 100_000] {
        let whole = measure("scraped", rate) / 1024.0;
        println!("- KiB in all of a timer at {rate} samples a second, after 75 s: {whole:.1}");
    }
}

fn resident() -> f64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0
}

/// The bytes per counter, including the handles that the program holds and the threads' stacks.
fn of_counter(threads: usize) -> f64 {
    let (before, registry) = (resident(), Registry::new());
    let counters = counters(&registry, 100_000, 100);
    let collect = || (registry.collect(), registry.collect(), resident()).2;
    (with_threads(threads, || counters.iter().for_each(Counter::inc), collect) - before)
        / counters.len() as f64
}

fn of_timer(threads: usize, kind: &str) -> f64 {
    let registry = Registry::new();
    // Use enough timers that a thread's own memory is small by comparison.
    let timers: Vec<Timer> = (0..if threads <= 8 { 4000 } else { 500 })
        .map(|number| Timer::builder("latency").tag("n", number.to_string()))
        .map(|timer| match kind {
            "totals" => timer.totals_only(),
            "buckets" => timer.buckets(time_bounds()).buckets_only(),
            _ => timer,
        })
        .map(|timer| timer.register(&registry).unwrap())
        .collect();
    let mut samples: Vec<u64> =
        SAMPLES.iter().copied().filter(|nanos| (1000..1_000_000).contains(nanos)).collect();
    samples.extend(vec![5000; if kind == "busy" { 1 << 16 } else { 0 }]);
    let work = || {
        timers.iter().for_each(|timer| samples.iter().for_each(|&nanos| timer.record_nanos(nanos)))
    };
    let before = resident();
    (with_threads(threads, work, resident) - before) / (timers.len() * threads) as f64
}

/// The total bytes per busy timer, recorded on one thread at `rate` samples per second. The timers
/// are collected every second and scraped every 15 seconds, until their recent window is full.
fn of_scraped_timer(rate: usize, set_up: fn(Builder<'_, Timer>) -> Builder<'_, Timer>) -> f64 {
    let mut random = fastrand::Rng::with_seed(6);
    let samples: Vec<u64> = (0..1 << 21).map(|_| sample(&mut random)).collect();
    let (before, (clock, time)) = (resident(), Clock::mock());
    let registry = Registry::builder().clock(clock).build();
    let timers: Vec<Timer> = (0..500)
        .map(|number| Timer::builder("latency").tag("n", number.to_string()).buckets(time_bounds()))
        .map(|timer| set_up(timer).register(&registry).unwrap())
        .collect();
    for second in 1..=75 {
        for timer in &timers {
            let start = random.usize(..samples.len() - rate);
            samples[start..][..rate].iter().for_each(|&nanos| timer.record_nanos(nanos));
        }
        time.advance(Duration::from_secs(1));
        let snapshot = registry.collect();
        if second % 15 == 0 {
            Encoder::new().write(&snapshot, Format::Text, io::sink()).unwrap();
        }
    }
    let bytes = (resident() - before) / timers.len() as f64;
    black_box(samples);
    bytes
}
