//! Fits a linear or logarithmic axis to a set of values, with ticks at round numbers.

use itertools::Itertools;

pub struct Scale {
    /// The ticks in ascending order. There are at least two.
    ticks: Vec<f64>,
    is_log: bool,
}

/// Values of this magnitude or more are left out, because their ticks could overflow.
const LARGEST: f64 = 1e300;

impl Scale {
    pub fn fitting(values: impl Iterator<Item = f64>, wants_log: bool) -> Option<Self> {
        let values: Vec<f64> = values.filter(|value| value.abs() < LARGEST).collect();
        let (&low, &high) = values.iter().minmax().into_option()?;
        let least_positive =
            values.iter().copied().filter(|&value| value > 1.0 / LARGEST).reduce(f64::min);
        Some(match least_positive.filter(|_| wants_log && low >= 0.0) {
            Some(low) => Self { ticks: log_ticks(low, high), is_log: true },
            None => Self { ticks: linear_ticks(low.min(0.0), high.max(0.0)), is_log: false },
        })
    }

    pub fn ticks(&self) -> &[f64] {
        &self.ticks
    }

    /// The position of `value` on the axis, from 0 to 1. On a log scale, zero is put at the bottom.
    pub fn place(&self, value: f64) -> Option<f64> {
        let warp = |value: f64| if self.is_log { value.log10() } else { value };
        let (low, high) = (warp(self.ticks[0]), warp(self.ticks[self.ticks.len() - 1]));
        (value.abs() < LARGEST).then(|| ((warp(value) - low) / (high - low)).clamp(0.0, 1.0))
    }
}

/// Returns `digits` × 10^`power`. It parses text, because multiplying would give 0.9999 ms for 1
/// ms.
fn round_number(digits: i64, power: i32) -> f64 {
    format!("{digits}e{power}").parse().unwrap_or(f64::NAN)
}

fn log_ticks(low: f64, high: f64) -> Vec<f64> {
    let (first, decades) = (low.log10().floor() as i32, (high / low).log10().min(600.0));
    let (digits, stride): (&[i64], _) =
        if decades < 2.0 { (&[1, 2, 5], 1) } else { (&[1], decades as usize / 7 + 1) };
    let powers = (first..).step_by(stride);
    let all = powers.flat_map(|power| {
        digits.iter().map(move |&digit| round_number(digit, power).min(f64::MAX))
    });
    let mut ticks: Vec<f64> =
        all.take_while_inclusive(|&tick| tick < high || tick <= low).collect();
    ticks.drain(..ticks.partition_point(|&tick| tick <= low).saturating_sub(1));
    ticks
}

fn linear_ticks(low: f64, high: f64) -> Vec<f64> {
    let rough = Some((high - low) / 5.0).filter(|&rough| rough > 1.0 / LARGEST).unwrap_or(1.0);
    let power = rough.log10().floor() as i32;
    let digit =
        [1, 2, 5].into_iter().find(|&digit| round_number(digit, power) >= rough).unwrap_or(10);
    let step = round_number(digit, power);
    let first = (low / step).floor() as i64;
    (first..=((high / step).ceil() as i64).max(first + 1))
        .map(|n| round_number(n * digit, power))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_round_ticks_enclose_any_values() {
        let sizes = [0.0, 1e-320, 1e-299, 1e-9, 0.001, 0.0011, 1.0, 7.0, 1000.0, 1e18, 9e299];
        let values = || sizes.into_iter().flat_map(|size| [size, -size]);
        for ((a, b), wants_log) in
            values().cartesian_product(values()).cartesian_product([false, true])
        {
            let scale =
                Scale::fitting([a, b, f64::NAN, f64::INFINITY].into_iter(), wants_log).unwrap();
            let ticks = scale.ticks();
            assert!(
                (2..=10).contains(&ticks.len()) && ticks.is_sorted_by(|a, b| a < b),
                "{a} {b} {ticks:?}"
            );
            assert!(ticks[ticks.len() - 1] >= a.max(b) - 1e-200, "{a} {b} {ticks:?}");
            assert!((0.0..=1.0).contains(&scale.place(a).unwrap()), "{a} {b}");
        }
        assert_eq!(log_ticks(0.003, 0.04), [0.002, 0.005, 0.01, 0.02, 0.05]);
        assert_eq!(linear_ticks(-3.0, 7.0), [-4.0, -2.0, 0.0, 2.0, 4.0, 6.0, 8.0]);
    }
}
