//! Measures the collection time, scrape time and memory of a registry of a chosen size.

use std::{
    fs,
    time::{Duration, Instant},
};

use anyhow::Result;
use serde::Serialize;
use shardmeter::{
    Binder, Clock, Registry,
    binder::Overhead,
    export::prometheus::{Encoder, Format},
};

use super::{
    Spread,
    harness::{MIN_ROUNDS, SAMPLES, seconds},
};

/// Enough rounds for the timers' recent window to fill and then to advance several times.
const ROUNDS: usize = 15;
const SCRAPE_INTERVAL: Duration = Duration::from_secs(15);
const SAMPLES_A_ROUND: usize = 256;

#[derive(Serialize)]
pub(super) struct Costs {
    pub(super) counters: usize,
    pub(super) timers: usize,
    pub(super) collection_seconds: Spread,
    /// The time to collect and then to encode the scrape's text.
    pub(super) scrape_seconds: Spread,
    pub(super) scrape_bytes: usize,
    /// This field and the next two are the sizes that `binder::Overhead` reports.
    pub(super) shards_bytes: f64,
    pub(super) series_bytes: f64,
    pub(super) windows_bytes: f64,
    /// The growth of the process's resident memory. It also includes the handles, the scrape's text
    /// and the encoder's cache.
    pub(super) resident_bytes: Option<f64>,
}

fn resident_bytes() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<f64>().ok()? * 1024.0)
}

/// Measures a registry in which one thread updates every series between two scrapes.
pub(super) fn measure(counters: usize, timers: usize, time_limit: Duration) -> Result<Costs> {
    let (began, before, (clock, time)) = (Instant::now(), resident_bytes(), Clock::mock());
    let registry = Registry::builder()
        .clock(clock)
        .max_series(usize::MAX)
        .max_distributions(usize::MAX)
        .build();
    Overhead::new().bind(&registry)?;
    let id = |kind: &str, n: usize| (format!("{kind}.{}", n % 20), n.to_string());
    let counter =
        |(name, n): (String, String)| registry.counter(&name, &[("n", &n), ("service", "shop")]);
    let timer =
        |(name, n): (String, String)| registry.timer(&name, &[("n", &n), ("service", "shop")]);
    let all_counters: Vec<_> = (0..counters).map(|n| counter(id("counter", n))).collect();
    let all_timers: Vec<_> = (0..timers).map(|n| timer(id("timer", n))).collect();

    let (encoder, mut text, mut collections, mut scrapes) =
        (Encoder::new(), Vec::new(), Vec::new(), Vec::new());
    // The first round is not counted, because it does the one-time work of sorting the series and
    // formatting their names.
    for round in
        (0..=ROUNDS).take_while(|&round| round <= MIN_ROUNDS || began.elapsed() < time_limit)
    {
        all_counters.iter().for_each(|counter| counter.add(1001));
        for (timer, samples) in
            all_timers.iter().zip(SAMPLES.chunks(SAMPLES_A_ROUND).cycle().skip(round))
        {
            samples.iter().for_each(|&nanos| timer.record_nanos(nanos));
        }
        time.advance(SCRAPE_INTERVAL);
        text.clear();
        let collection = seconds(|| registry.collect());
        let encoding = seconds(|| encoder.write(&registry.snapshot(), Format::Text, &mut text));
        if round > 0 {
            collections.push(collection);
            scrapes.push(collection + encoding);
        }
    }
    let last = registry.collect();
    let part = |name| last.find("shardmeter.memory").tag("part", name).gauge();
    Ok(Costs {
        counters,
        timers,
        collection_seconds: Spread::of(&collections),
        scrape_seconds: Spread::of(&scrapes),
        scrape_bytes: text.len(),
        shards_bytes: part("shards")?,
        series_bytes: part("series")?,
        windows_bytes: part("windows")?,
        resident_bytes: resident_bytes().zip(before).map(|(after, before)| after - before),
    })
}
