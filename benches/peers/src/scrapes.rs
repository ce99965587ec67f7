//! Compares the time to collect and encode a scrape with the peers' time to encode one. Each
//! library reuses its buffer.

use std::time::Duration;

use measured::{
    CounterVec,
    metric::{MetricFamilyEncoding, name::MetricName},
    text::BufferedTextEncoder,
};
use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, histogram::Histogram},
};
use shardmeter::{Builder, Clock, Registry, Timer};

use crate::{bare::BareTimers, collection::*, harness::*, libraries::*};

pub fn run() {
    pin(0);
    println!();
    of_counters(1);
    of_counters(1000);
}

pub fn run_timers() {
    pin(0);
    println!();
    let rounds = of_timers(|timer| timer);
    let label = "2,000 busy timers, 20 bounds";
    compare(
        &format!("{label} / bare"),
        rounds.iter().map(|round| (round.bare, round.ours)),
        Some(5.0),
    );
    let against_client = |rounds: Vec<Round>| rounds.into_iter().map(|one| (one.client, one.ours));
    compare(&format!("{label} / prometheus-client"), against_client(rounds), Some(1.5));
    let rounds = of_timers(|timer| timer.buckets_only());
    compare(
        &format!("{label}, `buckets_only` / prometheus-client"),
        against_client(rounds),
        Some(0.5),
    );
}

fn scrape_client(client: &prometheus_client::registry::Registry, text: &mut String) -> f64 {
    text.clear();
    seconds(|| encode(text, client))
}

fn of_counters(names: usize) {
    let (registry, mut client) =
        (Registry::new(), prometheus_client::registry::Registry::default());
    let ours = counters(&registry, 100_000, names);
    let families: Vec<Family<[(&str, String); 2], Counter>> =
        (0..names).map(|_| Family::default()).collect();
    let measured: Vec<(String, CounterVec<Places>)> =
        (0..names).map(|n| (format!("requests{n}"), CounterVec::new())).collect();
    for (family, (name, _)) in families.iter().zip(&measured) {
        client.register(name, "help", family.clone());
    }
    let count_in_peers = |number: usize| {
        let [host, queue] = tag_values(number);
        measured[number % names].1.inc_by(Place { host: &host, queue: &queue }, 1001);
        families[number % names].get_or_create(&[("host", host), ("queue", queue)]).inc_by(1001);
    };

    let (mut their_text, mut our_text) = (String::new(), Vec::new());
    let mut encoder = BufferedTextEncoder::new();
    let mut round = |new_series: Option<usize>| {
        (0..ours.len()).chain(new_series).for_each(count_in_peers);
        let of_client = scrape_client(&client, &mut their_text);
        let of_measured = seconds(|| {
            for (name, family) in &measured {
                let Ok(()) = family
                    .collect_family_into(MetricName::try_from_str(name).unwrap(), &mut encoder);
            }
            encoder.finish()
        });
        if let Some([host, queue]) = new_series.map(tag_values) {
            registry.counter("requests0", &[("host", &host), ("queue", &queue)]).inc();
        }
        [of_client, of_measured, scrape_changed(&registry, &ours, &mut our_text)]
    };
    let steady: Vec<_> = (0..ROUNDS).map(|_| round(None)).collect();
    let changed: Vec<_> = (0..ROUNDS).map(|n| round(Some(ours.len() + n * 1000))).collect();
    for (rounds, when, (nth, peer)) in [
        (&steady, "", (0, "prometheus-client")),
        (&changed, " after one new series", (0, "prometheus-client")),
        (&changed, " after one new series", (1, "measured")),
    ] {
        let label = format!("100,000 counters under {names} name(s){when} / {peer}");
        compare(&label, rounds.iter().map(|times| (times[nth], times[2])), None);
    }
}

/// The seconds that each implementation took for one scrape.
struct Round {
    client: f64,
    bare: f64,
    ours: f64,
}

/// Times scrapes of 2,000 busy timers. The scrapes are 15 seconds apart on the mock clock, so each
/// one starts a new step of the recent window.
fn of_timers(set_up: fn(Builder<'_, Timer>) -> Builder<'_, Timer>) -> Vec<Round> {
    let (clock, time) = Clock::mock();
    let (registry, mut client) = (
        Registry::builder().clock(clock).build(),
        prometheus_client::registry::Registry::default(),
    );
    let family = Family::<[(&str, String); 1], Histogram>::new_with_constructor(client_histogram);
    client.register("latency", "help", family.clone());
    let timers: Vec<(Timer, Histogram)> = (0..2000)
        .map(|number| {
            let ours = Timer::builder("latency").tag("n", number.to_string());
            let ours = set_up(ours.buckets(time_bounds())).register(&registry).unwrap();
            (ours, family.get_or_create_owned(&[("n", number.to_string())]))
        })
        .collect();

    let (mut their_text, mut our_text) = (String::new(), Vec::new());
    let (mut bare, mut bare_text) = (BareTimers::new(timers.len()), Vec::new());
    let prefixes: Vec<String> =
        (0..timers.len()).map(|n| format!("latency_seconds_bucket{{n=\"{n}\",le=\"")).collect();
    let mut random = fastrand::Rng::with_seed(5);
    let rounds = (0..ROUNDS).map(|_| {
        let samples: Vec<u64> = (0..5000).map(|_| sample(&mut random)).collect();
        for (_, theirs) in &timers {
            samples.iter().for_each(|&nanos| theirs.observe(nanos as f64));
        }
        let of_client = scrape_client(&client, &mut their_text);
        for timer in 0..timers.len() {
            samples.iter().for_each(|&nanos| bare.record(timer, nanos));
        }
        let of_bare = seconds(|| bare.scrape(&prefixes, &mut bare_text));
        for (ours, _) in &timers {
            samples.iter().for_each(|&nanos| ours.record_nanos(nanos));
        }
        time.advance(Duration::from_secs(15));
        Round { client: of_client, bare: of_bare, ours: scrape(&registry, &mut our_text) }
    });
    rounds.collect()
}
