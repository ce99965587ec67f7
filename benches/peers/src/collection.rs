//! Measures how the cost of collecting and of removing series grows with the numbers of series and
//! threads.

use std::{
    sync::{
        Barrier,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use shardmeter::{
    Counter, Registry, Timer,
    export::prometheus::{Encoder, Format},
};

use crate::harness::*;

pub const ROUNDS: usize = 21;

pub fn run() {
    pin(0);
    println!();
    idle_timers();
    growth();
    by_threads();
}

/// Measures collection before, during and after a burst of 200 threads, each of which increments
/// one counter.
pub fn run_burst() {
    const THREADS: usize = 200;
    pin(0);
    println!();
    let registry = Registry::new();
    let counters = counters(&registry, 20_000, 1);
    counters.iter().for_each(Counter::inc);
    let collect = || median((0..ROUNDS).map(|_| seconds(|| registry.collect())));
    let before = collect();
    let next = AtomicUsize::new(0);
    let count_one = || counters[next.fetch_add(97, Relaxed) % counters.len()].inc();
    let parked = with_threads(THREADS, count_one, collect);
    // A thread gives its shard back a moment after its scope has ended.
    thread::sleep(Duration::from_millis(100));
    let first = seconds(|| registry.collect());
    for (when, after) in [("parked", parked), ("ended", collect())] {
        compare(
            &format!("20,000 counters, 200 threads {when} / before"),
            [(before, after)],
            Some(3.0),
        );
    }
    println!("- the first collection after they ended: {:.3} ms", first * 1e3);
}

pub fn tag_values(number: usize) -> [String; 2] {
    [format!("host-{}", number / 100), format!("q{}", number % 100)]
}

pub fn counters(registry: &Registry, count: usize, names: usize) -> Vec<Counter> {
    let counter = |number| {
        let [host, queue] = tag_values(number);
        registry
            .counter(&format!("requests{}", number % names), &[("host", &host), ("queue", &queue)])
    };
    (0..count).map(counter).collect()
}

fn timers(registry: &Registry, count: usize) -> Vec<Timer> {
    (0..count).map(|number| registry.timer("latency", &[("n", &number.to_string())])).collect()
}

pub fn scrape(registry: &Registry, text: &mut Vec<u8>) -> f64 {
    text.clear();
    seconds(|| Encoder::new().write(&registry.collect(), Format::Text, text))
}

pub fn scrape_changed(registry: &Registry, counters: &[Counter], text: &mut Vec<u8>) -> f64 {
    counters.iter().for_each(|counter| counter.add(1001));
    scrape(registry, text)
}

/// Compares collecting idle timers with collecting changed ones. The recording threads stay alive,
/// so that no round pays for threads that have exited.
fn idle_timers() {
    let registry = Registry::new();
    let (timers, meeting) = (&timers(&registry, 5000), &Barrier::new(3));
    thread::scope(|scope| {
        for nth in 0..2 {
            scope.spawn(move || {
                pin(nth);
                for _ in 0..ROUNDS {
                    for (timer, samples) in timers.iter().zip(SAMPLES.chunks(8).cycle().skip(nth)) {
                        samples.iter().for_each(|&nanos| timer.record_nanos(nanos));
                    }
                    meeting.wait();
                    meeting.wait();
                }
            });
        }
        let rounds = (0..ROUNDS).map(|_| {
            meeting.wait();
            let times = (seconds(|| registry.collect()), seconds(|| registry.collect()));
            meeting.wait();
            times
        });
        compare("5,000 timers on 2 threads, idle / all changed", rounds, None);
    });
}

fn growth() {
    let [small, large] = [50_000, 500_000].map(|count| {
        let registry = Registry::new();
        (counters(&registry, count, 100), registry)
    });
    let text = &mut Vec::new();
    let rounds = (0..ROUNDS).map(|_| {
        (scrape_changed(&small.1, &small.0, text), scrape_changed(&large.1, &large.0, text))
    });
    compare("collect and encode, 500,000 / 50,000 series", rounds, None);

    for count in [1000, 999_000] {
        let registry = Registry::new();
        let ids: Vec<_> = counters(&registry, count, 1)
            .iter()
            .step_by(count / 500)
            .map(|counter| counter.id().clone())
            .collect();
        registry.collect();
        let time = median(ids.iter().map(|id| seconds(|| registry.remove(id))));
        println!("- removing one of {count} series: {:.0} ns", time * 1e9);
    }
}

/// Runs `work` on each of `threads` threads, and then runs `meanwhile` while they are all still
/// alive.
pub fn with_threads<T>(threads: usize, work: impl Fn() + Sync, meanwhile: impl FnOnce() -> T) -> T {
    let meeting = Barrier::new(threads + 1);
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                shardmeter::cores::unpin();
                work();
                meeting.wait();
                meeting.wait();
            });
        }
        meeting.wait();
        let result = meanwhile();
        meeting.wait();
        result
    })
}

fn by_threads() {
    println!(
        "\n| Threads | Collecting 10,000 changed counters, ms | Collecting 100 changed timers, ms |\n|--:|--:|--:|"
    );
    for threads in [2, 8, 64, 256] {
        let (of_counters, of_timers) = (Registry::new(), Registry::new());
        let (counters, timers) = (counters(&of_counters, 10_000, 1), timers(&of_timers, 100));
        let work = || {
            counters.iter().for_each(Counter::inc);
            timers.iter().for_each(|timer| {
                SAMPLES[..64].iter().for_each(|&nanos| timer.record_nanos(nanos))
            });
        };
        let collect =
            || [&of_counters, &of_timers].map(|registry| seconds(|| registry.collect()) * 1e3);
        let rounds: Vec<[f64; 2]> = (0..9).map(|_| with_threads(threads, work, collect)).collect();
        let [counting, timing] = [0, 1].map(|at| median(rounds.iter().map(|round| round[at])));
        println!("| {threads} | {counting:.2} | {timing:.2} |");
    }
}
