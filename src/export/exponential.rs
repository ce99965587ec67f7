//! Conversion to the base-2 exponential buckets of native histograms and of OTLP.
//!
//! Our buckets cut an octave evenly and theirs by ratio, so each of ours goes whole to the one that
//! holds its middle. That moves a duration by 0.4% at most, at the default precision.

/// Bucket `i` is `(b^i, b^(i+1)]`, where `b = 2^(2^-scale)`. That is OTLP's numbering.
#[derive(Debug, PartialEq)]
pub(super) struct Exponential {
    pub(super) scale: i32,
    pub(super) zeros: u64,
    /// The index and the count of each bucket that has samples, ascending.
    pub(super) buckets: Vec<(i32, u64)>,
}

/// Buckets that are 2.2% wide. Any finer, and they would show the steps of our own.
const FINEST_SCALE: i32 = 5;
/// The least that Prometheus takes. All of `f64` is then 132 buckets.
const COARSEST_SCALE: i32 = -4;

impl Exponential {
    /// Converts ascending values, at the finest scale at which the buckets `fit`.
    pub(super) fn new(values: &[(f64, u64)], fit: impl Fn(&[(i32, u64)]) -> bool) -> Self {
        let (zeros, positive) = values.split_at(values.partition_point(|value| value.0 == 0.0));
        let index = |value: f64| (value.log2() * f64::from(1 << FINEST_SCALE)).ceil() as i32 - 1;
        let mut buckets: Vec<_> = positive.iter().map(|&(value, n)| (index(value), n)).collect();
        let mut scale = FINEST_SCALE;
        loop {
            buckets.dedup_by(|later, kept| {
                kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
                later.0 == kept.0
            });
            if scale == COARSEST_SCALE || fit(&buckets) {
                return Self { scale, zeros: zeros.iter().map(|zero| zero.1).sum(), buckets };
            }
            buckets.iter_mut().for_each(|bucket| bucket.0 >>= 1);
            scale -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_includes_its_upper_end_at_every_scale() {
        let values = [(0.0, 7), (0.5, 1), (1.0, 2), (1.01, 3), (2.0, 4)];
        let finest = Exponential::new(&values, |_| true);
        assert_eq!(finest.buckets, [(-33, 1), (-1, 2), (0, 3), (31, 4)]);
        let octaves = Exponential::new(&values, |buckets| buckets.len() <= 3);
        let buckets = vec![(-2, 1), (-1, 2), (0, 7)];
        assert_eq!(octaves, Exponential { scale: 0, zeros: 7, buckets });
    }
}
