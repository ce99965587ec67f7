//! Prints the example's tables and its latency histogram.

use std::{collections::BTreeMap, time::Duration};

use shardmeter::{
    Snapshot,
    snapshot::{Distribution, Reading},
};

pub fn heading() {
    println!("second  core    orders/s       p50       p99     p99.9       max");
}

/// Prints each core's throughput and latency in one interval.
pub fn interval(second: usize, interval: &Snapshot) {
    let length =
        interval.interval_start().and_then(|start| interval.taken_at().duration_since(start).ok());
    for series in interval.find("order.latency").iter() {
        let (Reading::Timer(samples), Some(core)) = (series.reading(), series.id().tag("core"))
        else {
            continue;
        };
        let millions = samples.count() as f64 / length.unwrap_or(Duration::MAX).as_secs_f64() / 1e6;
        print!("{second:>6}{core:>6}{millions:>10.1} M");
        for quantile in [0.5, 0.99, 0.999, 1.0] {
            print!("{:>10}", samples.quantile(quantile).map_or("-".to_owned(), short));
        }
        println!();
    }
}

/// Prints a bar for each power of two of latency. The bars are on a log scale, so that the tail is
/// visible.
pub fn distribution(samples: &Distribution<Duration>) {
    let mut octaves: BTreeMap<u32, u64> = BTreeMap::new();
    for (value, count) in samples.values() {
        *octaves.entry(value.as_nanos().max(1).ilog2()).or_default() += count;
    }
    let length = |count: u64| (1 + count).ilog2() as usize * 2;
    println!("\nlatency from      orders  (log scale)");
    for (octave, count) in octaves {
        println!(
            "{:>12}{count:>12}  {}",
            short(Duration::from_nanos(1 << octave)),
            "█".repeat(length(count))
        );
    }
}

pub fn slowest(samples: &Distribution<Duration>) {
    println!("\nslowest orders        number  core  seconds ago");
    for one in samples.slowest() {
        let (length, number) = (short(one.elapsed()), one.context().unwrap_or_default());
        let core = one.core().map_or("-".to_owned(), |core| core.to_string());
        let ago = one.recorded_at().elapsed().unwrap_or_default().as_secs_f64();
        println!("{length:>14}{number:>14}{core:>6}{ago:>13.3}");
    }
}

fn short(time: Duration) -> String {
    if time.as_nanos() < 1000 { format!("{time:?}") } else { format!("{time:.1?}") }
}
