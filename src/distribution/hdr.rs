//! Converts a distribution to a histogram of the `hdrhistogram` crate.

use std::time::Duration;

use super::{Arithmetic, Distribution, Measure};

/// The largest value that other HdrHistogram implementations can hold.
const GREATEST: u64 = i64::MAX as u64 / 2;

impl Distribution<Duration> {
    /// Converts the samples to an HdrHistogram of nanoseconds. Its buckets match the timer's, so no
    /// precision is lost. If the timer keeps buckets only, each sample is placed midway between its
    /// two bounds.
    pub fn to_hdr(&self) -> hdrhistogram::Histogram<u64> {
        convert(self, |value| Some(value.magnitude()))
    }
}

impl Distribution<f64> {
    /// Converts the samples to an HdrHistogram. Each sample is multiplied by `scale` and rounded,
    /// because an HdrHistogram holds only integers. Pass 1 for counts and sizes, or 1000 to keep
    /// three decimals.
    ///
    /// An HdrHistogram cannot hold negative values either. A negative `scale` selects only the
    /// negative samples, and any other scale selects the rest.
    pub fn to_hdr(&self, scale: f64) -> hdrhistogram::Histogram<u64> {
        convert(self, |value| ((value < 0.0) == (scale < 0.0)).then_some(value * scale))
    }
}

fn convert<V: Measure>(
    samples: &Distribution<V>,
    scaled: impl Fn(V) -> Option<f64>,
) -> hdrhistogram::Histogram<u64> {
    let digits = samples.histogram().shape.grid.map_or(1, |grid| (grid.bits / 3).max(1));
    let whole = |value: V| Some((scaled(value)?.round() as u64).min(GREATEST));
    // Imported samples have no extremes.
    let stand_ins = samples.max().is_none().then(|| samples.values().map(|value| value.0));
    let all = stand_ins.into_iter().flatten().chain(samples.min()).chain(samples.max());
    let greatest = all.filter_map(whole).fold(2, u64::max);
    let mut histogram = hdrhistogram::Histogram::new_with_max(greatest, digits)
        .expect("the greatest value and the digits are within what it accepts");
    histogram.auto(true);
    for (value, count) in samples.values().filter_map(|(value, n)| Some((whole(value)?, n))) {
        histogram.saturating_record_n(value, count);
    }
    histogram
}
