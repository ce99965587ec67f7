//! Conversion to `hdrhistogram`.

use std::time::Duration;

use super::{Distribution, Measure};

/// What other HdrHistogram implementations can hold.
const GREATEST: u64 = i64::MAX as u64 / 2;

impl Distribution<Duration> {
    /// The samples in nanoseconds. Its buckets are the timer's own, so no precision is lost.
    pub fn to_hdr(&self) -> hdrhistogram::Histogram<u64> {
        convert(self, 1.0)
    }
}

impl Distribution<f64> {
    /// The samples, each multiplied by `scale` and rounded, since an HdrHistogram holds whole
    /// numbers. Pass 1 for counts and sizes, and 1000 to keep three decimals.
    pub fn to_hdr(&self, scale: f64) -> hdrhistogram::Histogram<u64> {
        convert(self, scale)
    }
}

fn convert<V: Measure>(samples: &Distribution<V>, scale: f64) -> hdrhistogram::Histogram<u64> {
    let digits = samples.histogram().shape.grid.map_or(1, |grid| (grid.bits / 3).max(1));
    let whole = |value: V| ((value.magnitude() * scale).round() as u64).min(GREATEST);
    let greatest = samples.max().map_or(0, whole).max(2);
    let mut histogram = hdrhistogram::Histogram::new_with_max(greatest, digits)
        .expect("the greatest value and the digits are within what it accepts");
    histogram.auto(true);
    samples.values().for_each(|(value, count)| histogram.saturating_record_n(whole(value), count));
    histogram
}
