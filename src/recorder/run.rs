//! Several samples that the slow path records at once.

use std::time::Duration;

use crate::distribution::{Arithmetic, Binning, Measure};

/// Valid samples that share one bin. The values are [keys](Arithmetic).
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub(super) least: u128,
    pub(super) greatest: u128,
    pub(crate) count: u64,
    pub(super) total: u128,
}

impl Run {
    #[inline]
    pub(crate) fn one(key: u128) -> Self {
        Self { least: key, greatest: key, count: 1, total: key }
    }

    #[inline]
    pub(crate) fn repeated<V: Measure>(sample: V, count: u64) -> Self {
        Self { count, total: sample.times(count).key(), ..Self::one(sample.key()) }
    }

    /// The samples that a stall kept from being taken: `elapsed - interval`, `elapsed - 2 * interval`
    /// and so on, down to `interval`, as HdrHistogram adds them. There is one run for each bin, so a
    /// stall of a day costs little more than a stall of a second.
    pub(crate) fn omitted(
        elapsed: Duration,
        interval: Duration,
        binning: &Binning,
    ) -> impl Iterator<Item = Self> {
        let missing =
            (elapsed.key() / interval.key()).saturating_sub(1).try_into().unwrap_or(u64::MAX);
        let least = elapsed.minus(interval.times(missing));
        let nth = move |n: u64| least.plus(interval.times(n)).key();
        let mut first = 0;
        std::iter::from_fn(move || {
            if first == missing {
                return None;
            }
            // A binary search finds the last sample that has the same bin as the first.
            let bin = |n| binning.locate::<Duration>(nth(n));
            let (mut last, mut past) = (first, missing);
            while past - last > 1 {
                let middle = last.midpoint(past);
                *(if bin(middle) == bin(first) { &mut last } else { &mut past }) = middle;
            }
            let (least, greatest, count) = (nth(first), nth(last), past - first);
            let total = (least + greatest).saturating_mul(count.into()) / 2;
            first = past;
            Some(Self { least, greatest, count, total })
        })
    }
}
