//! Converts fine buckets to the base-2 exponential buckets of Prometheus native histograms and of
//! OTLP.
//!
//! Fine buckets divide each power of two into equal widths, and exponential buckets divide it into
//! equal ratios, so their edges do not line up. Each fine bucket's whole count goes to the
//! exponential bucket that contains its midpoint. At the default precision, that moves a duration
//! by at most 0.4%.

use super::parts::BaseSamples;
use crate::distribution::{FINEST_SCALE, exponential_index};

/// Bucket `i` is `(b^i, b^(i+1)]`, where `b = 2^(2^-scale)`. That is OTLP's numbering.
#[derive(Debug, PartialEq)]
pub(super) struct Exponential {
    pub(super) scale: i32,
    pub(super) zeros: u64,
    pub(super) positive: Buckets,
    /// The buckets of the negative samples, indexed by absolute value.
    pub(super) negative: Buckets,
}

/// The index and the count of each bucket that has samples, ascending.
type Buckets = Vec<(i32, u64)>;

/// The lowest scale that Prometheus accepts. At this scale, 132 buckets cover all of `f64`.
const COARSEST_SCALE: i32 = -4;

impl Exponential {
    /// Converts `samples` at the finest scale at which `fit` accepts both the positive and the
    /// negative buckets. Values are first clamped to the samples' min and max, so that no bucket
    /// lies outside that range.
    pub(super) fn of(samples: &dyn BaseSamples, fit: impl Fn(&[(i32, u64)]) -> bool) -> Self {
        let mut values = samples.fixed_values().unwrap_or_default();
        if let Some((min, max)) = samples.extremes() {
            values.iter_mut().for_each(|(value, _)| *value = value.max(min).min(max));
        }
        Self::new(&values, fit)
    }

    fn new(values: &[(f64, u64)], fit: impl Fn(&[(i32, u64)]) -> bool) -> Self {
        let (negative, rest) = values.split_at(values.partition_point(|value| value.0 < 0.0));
        let (zeros, positive) = rest.split_at(rest.partition_point(|value| value.0 == 0.0));
        let bucket = |&(value, count): &(f64, u64)| (exponential_index(value), count);
        let mut sides: [Buckets; 2] =
            [positive.iter().map(bucket).collect(), negative.iter().rev().map(bucket).collect()];
        let mut scale = FINEST_SCALE;
        loop {
            for buckets in &mut sides {
                buckets.dedup_by(|later, kept| {
                    kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
                    later.0 == kept.0
                });
            }
            if scale == COARSEST_SCALE || sides.iter().all(|buckets| fit(buckets)) {
                let ([positive, negative], zeros) = (sides, zeros.iter().map(|zero| zero.1).sum());
                return Self { scale, zeros, positive, negative };
            }
            sides.iter_mut().flatten().for_each(|bucket| bucket.0 >>= 1);
            scale -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_includes_its_upper_end_at_every_scale() {
        let values = [(-4.0, 5), (-1.0, 6), (0.0, 7), (0.5, 1), (1.0, 2), (1.01, 3), (2.0, 4)];
        let finest = Exponential::new(&values, |_| true);
        assert_eq!(finest.positive, [(-33, 1), (-1, 2), (0, 3), (31, 4)]);
        let octaves = Exponential::new(&values, |buckets| buckets.len() <= 3);
        let (positive, negative) = (vec![(-2, 1), (-1, 2), (0, 7)], vec![(-1, 6), (1, 5)]);
        assert_eq!(octaves, Exponential { scale: 0, zeros: 7, positive, negative });
    }
}
