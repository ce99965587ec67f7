//! The samples that a stall kept from being taken.

use std::time::Duration;

use crate::{
    distribution::{Arithmetic, Layout},
    recorder::Run,
};

/// `elapsed - interval`, `elapsed - 2 * interval` and so on, down to `interval`, as HdrHistogram
/// adds them. They come a bin at a time, so a stall of a day costs little more than one of a second.
pub(super) fn omitted(
    elapsed: Duration,
    interval: Duration,
    layout: &Layout<Duration>,
) -> impl Iterator<Item = Run> {
    let missing = (elapsed.key() / interval.key()).saturating_sub(1).try_into().unwrap_or(u64::MAX);
    let least = elapsed.minus(interval.times(missing));
    let nth = move |n: u64| least.plus(interval.times(n));
    let mut first = 0;
    std::iter::from_fn(move || {
        if first == missing {
            return None;
        }
        let place = |n| layout.binning.locate::<Duration>(nth(n).key());
        let (mut last, mut past) = (first, missing);
        while past - last > 1 {
            let middle = last.midpoint(past);
            *(if place(middle) == place(first) { &mut last } else { &mut past }) = middle;
        }
        let (least, greatest, count) = (nth(first).key(), nth(last).key(), past - first);
        let total = (least + greatest).saturating_mul(count.into()) / 2;
        first = past;
        Some(Run { least, greatest, count, total })
    })
}
