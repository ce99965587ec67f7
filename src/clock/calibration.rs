//! Measures the rate of the CPU's counter by comparing it with the system clock.
//!
//! A thread can be preempted between any two instructions. So each reading of the system clock is
//! taken between two readings of the counter, and the gap between those two bounds the error.

use std::time::Duration;

/// A rate is in nanoseconds per tick, as a fixed-point number with this many fractional bits.
pub(super) const FRACTION_BITS: u32 = 32;

/// Calibration continues until the rate is accurate to one part in this many.
const PRECISION: u64 = 20_000;
const PAUSE: Duration = Duration::from_millis(2);
/// The maximum number of sleeps. One is enough unless the system clock is slow to read.
const MAX_PAUSES: usize = 100;
const TRIES: usize = 8;

/// Readings of the counter and the system clock at the same instant.
#[derive(Clone, Copy)]
pub(super) struct Paired {
    pub(super) ticks: u64,
    pub(super) nanos: u64,
    /// The maximum error of `ticks`.
    pub(super) error: u64,
}

impl Paired {
    #[inline]
    pub(super) fn read(ticks: &impl Fn() -> u64, nanos: &impl Fn() -> u64) -> Self {
        let (before, nanos, after) = (ticks(), nanos(), ticks());
        let error = after.abs_diff(before) / 2;
        Self { ticks: before.wrapping_add(error), nanos, error }
    }

    /// Takes several readings, and returns the one with the smallest error.
    pub(super) fn best(ticks: &impl Fn() -> u64, nanos: &impl Fn() -> u64) -> Self {
        let readings = [(); TRIES].map(|()| Self::read(ticks, nanos));
        readings.into_iter().min_by_key(|reading| reading.error).expect("there are several")
    }
}

/// Measures the counter's rate. Returns `None` if the counter runs backwards or stands still, or if
/// the readings never become accurate enough.
pub(super) fn calibrate(
    ticks: impl Fn() -> u64,
    nanos: impl Fn() -> u64,
    pause: impl Fn(Duration),
) -> Option<u64> {
    let first = Paired::best(&ticks, &nanos);
    for _ in 0..MAX_PAUSES {
        pause(PAUSE);
        let last = Paired::best(&ticks, &nanos);
        let (ticks, nanos) = (last.ticks.checked_sub(first.ticks)?, last.nanos - first.nanos);
        // Add two, because the counter's resolution can put each reading off by one more tick.
        if first.error.saturating_add(last.error).saturating_add(2) <= ticks / PRECISION {
            let rate = (u128::from(nanos) << FRACTION_BITS) / u128::from(ticks);
            return u64::try_from(rate).ok().filter(|&rate| rate > 0);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// Calibrates a simulated machine on which each clock read takes `read_nanos`. Read number
    /// `stalled` takes 250 ms longer.
    fn rate(counter: fn(u64) -> u64, read_nanos: u64, stalled: u32) -> Option<f64> {
        let (now, reads) = (Cell::new(1_000_000_u64), Cell::new(0));
        let read = || {
            let stall = if reads.replace(reads.get() + 1) == stalled { 250_000_000 } else { 0 };
            now.replace(now.get() + read_nanos + stall)
        };
        let pause = |time: Duration| now.set(now.get() + time.as_nanos() as u64);
        let rate = calibrate(|| counter(read()), read, pause)?;
        Some(rate as f64 / (1_u64 << FRACTION_BITS) as f64)
    }

    #[test]
    fn losing_the_core_at_any_read_does_not_change_the_rate() {
        for (read_nanos, stalled) in (0..100).flat_map(|stalled| [(20, stalled), (2000, stalled)]) {
            let fast = rate(|nanos| 3 * nanos, read_nanos, stalled).unwrap();
            let slow = rate(|nanos| nanos / 40, read_nanos, stalled).unwrap();
            for ratio in [3.0 * fast, slow / 40.0] {
                assert!((ratio - 1.0).abs() <= 1.0 / PRECISION as f64, "{ratio} at {stalled}");
            }
        }
    }

    #[test]
    fn a_counter_that_stands_still_or_runs_backwards_gets_no_rate() {
        assert_eq!(rate(|_| 7, 20, u32::MAX), None);
        assert_eq!(rate(|nanos| u64::MAX / 2 - nanos, 20, u32::MAX), None);
    }
}
