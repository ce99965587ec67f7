//! The cost of collecting, encoding and removing.

use std::{sync::Barrier, thread};

use prometheus_client::metrics::{counter::Counter as ClientCounter, family::Family};
use shardmeter::{Counter, Registry, Timer, export::prometheus::text};

use crate::harness::*;

const ROUNDS: usize = 21;

pub fn run() {
    pin(0);
    println!();
    against_client(1);
    against_client(1000);
    idle_timers();
    growth();
    by_threads();
}

fn tag_values(number: usize) -> [String; 2] {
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

fn scrape_changed(registry: &Registry, counters: &[Counter]) -> f64 {
    counters.iter().for_each(|counter| counter.add(1001));
    seconds(|| text(&registry.collect()))
}

fn against_client(names: usize) {
    let (registry, mut theirs) =
        (Registry::new(), prometheus_client::registry::Registry::default());
    let ours = counters(&registry, 100_000, names);
    let families: Vec<Family<[(&str, String); 2], ClientCounter>> =
        (0..names).map(|_| Family::default()).collect();
    families
        .iter()
        .enumerate()
        .for_each(|(n, family)| theirs.register(format!("requests{n}"), "help", family.clone()));
    let client = |number: usize| {
        let [host, queue] = tag_values(number);
        families[number % names].get_or_create_owned(&[("host", host), ("queue", queue)])
    };
    let clients: Vec<_> = (0..ours.len()).map(client).collect();

    let rounds = (0..ROUNDS).map(|_| {
        clients.iter().for_each(|counter| _ = counter.inc_by(1001));
        let encode = || prometheus_client::encoding::text::encode(&mut String::new(), &theirs);
        (seconds(encode), scrape_changed(&registry, &ours))
    });
    compare(
        &format!("100,000 counters under {names} name(s), collect and encode / prometheus-client"),
        rounds,
        0.6,
    );
    let after_change = (0..ROUNDS).map(|round| {
        registry.counter("new", &[("round", &round.to_string())]);
        scrape_changed(&registry, &ours)
    });
    println!("- the same, just after a series was added: {:.3} ms", median(after_change) * 1e3);
}

/// Each round is the time of the yardstick, and then ours.
fn compare(label: &str, rounds: impl Iterator<Item = (f64, f64)>, most: f64) {
    let (yardsticks, ours): (Vec<f64>, Vec<f64>) = rounds.unzip();
    let (yardstick, ours) = (median(yardsticks), median(ours));
    at_most(
        &format!("{label}, {:.3} / {:.3} ms", ours * 1e3, yardstick * 1e3),
        ours / yardstick,
        most,
    );
}

fn idle_timers() {
    let registry = Registry::new();
    let timers = timers(&registry, 5000);
    let rounds = (0..ROUNDS).map(|_| {
        shardmeter::cores::run_on_each(|core| {
            let samples = SAMPLES.chunks(8).cycle().skip(core);
            timers.iter().zip(samples).for_each(|(timer, samples)| {
                samples.iter().for_each(|&nanos| timer.record_nanos(nanos))
            });
        })
        .unwrap();
        (seconds(|| registry.collect()), seconds(|| registry.collect()))
    });
    compare("5,000 timers on 2 threads, idle / all changed", rounds, 0.1);
}

fn growth() {
    let [small, large] = [50_000, 500_000].map(|count| {
        let registry = Registry::new();
        (counters(&registry, count, 100), registry)
    });
    let rounds = (0..ROUNDS)
        .map(|_| (scrape_changed(&small.1, &small.0), scrape_changed(&large.1, &large.0)));
    compare("collect and encode, 500,000 / 50,000 series", rounds, 15.0);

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

/// Runs `meanwhile` once so many threads have each run `work`, and are all still alive.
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
