//! Measures how much history a flight recorder of 256 MB holds, at one snapshot per second of 1,000
//! counters and 100 timers.

use std::{
    f64::consts::TAU,
    fs::{self, File},
    time::Duration,
};

use shardmeter::{
    Clock, Registry,
    export::{
        Exporter,
        compact::{CompactRecording, Reader},
    },
};

use crate::{collection::counters, harness::*};

/// The run covers three blocks of a compact recording. The first block's size is not counted,
/// because the recent window is still filling.
const SECONDS: usize = 360;
const WARMING_SECONDS: usize = 120;
/// A rotation drops an eighth of the budget at once.
const USABLE_BYTES: f64 = 256e6 * 7.0 / 8.0;

/// A log-normal latency around 50 µs. 95% of the samples are within a factor of `factor` of that.
fn latency(random: &mut fastrand::Rng, factor: f64) -> u64 {
    let normal = (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
    (50_000.0 * factor.powf(normal / 2.0)) as u64
}

pub fn run() {
    println!(
        "\n| Each timer's samples a second | Their spread | JSON lines last | A compact recording lasts | Bytes a snapshot | Writing one, ms | Reading one, ms |"
    );
    println!("|--:|---|--:|--:|--:|--:|--:|");
    let loads = [
        (100, 2.0),
        (1000, 1.25),
        (1000, 2.0),
        (1000, 10.0),
        (10_000, 1.25),
        (10_000, 2.0),
        (10_000, 10.0),
    ];
    loads.into_iter().for_each(|(rate, factor)| measure(rate, factor));
}

fn measure(rate: usize, factor: f64) {
    let ((clock, time), mut random) = (Clock::mock(), fastrand::Rng::with_seed(1));
    let registry = Registry::builder().clock(clock).build();
    let counters = counters(&registry, 1000, 20);
    let timers: Vec<_> =
        (0..100).map(|n| registry.timer("latency", &[("n", &n.to_string())]).local()).collect();
    let path = std::env::temp_dir().join(format!("shardmeter-{}.smr", std::process::id()));
    let (mut recording, len) =
        (CompactRecording::append(&path).unwrap(), || fs::metadata(&path).unwrap().len());
    let (mut warm_len, mut writes) = (0, Vec::new());
    for second in 1..=SECONDS {
        counters.iter().for_each(|counter| counter.add(random.u64(..1000)));
        for timer in &timers {
            (0..rate).for_each(|_| timer.record_nanos(latency(&mut random, factor)));
        }
        time.advance(Duration::from_secs(1));
        let snapshot = registry.collect();
        writes.push(seconds(|| recording.export(&snapshot).unwrap()));
        warm_len = if second == WARMING_SECONDS { len() } else { warm_len };
    }
    let read = seconds(|| {
        assert!(
            Reader::new(File::open(&path).unwrap()).last().unwrap().unwrap()
                == *registry.snapshot()
        )
    });
    let bytes = (len() - warm_len) as f64 / (SECONDS - WARMING_SECONDS) as f64;
    let json_minutes =
        USABLE_BYTES / serde_json::to_vec(&*registry.snapshot()).unwrap().len() as f64 / 60.0;
    let (hours, write, read) =
        (USABLE_BYTES / bytes / 3600.0, median(writes) * 1e3, read * 1e3 / SECONDS as f64);
    println!(
        "| {rate} | ×/÷ {factor} | {json_minutes:.1} min | {hours:.1} h | {bytes:.0} | {write:.1} | {read:.1} |"
    );
    fs::remove_file(&path).unwrap();
}
