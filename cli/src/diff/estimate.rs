//! Decides whether a change is a regression, given how much the runs vary among themselves.
//!
//! The samples of one run share the machine's state and the memory layout, so they are not
//! independent, and even a million of them say little about the next run. Each run therefore counts
//! as one observation. The two sides, baseline and candidate, are compared by Welch's t-test. The
//! test is done on logarithms, because timing noise is multiplicative.

use distrs::StudentsT;
use serde::Serialize;

/// The minimum number of runs on each side. Fewer runs say too little about the variance.
pub const MIN_RUNS: usize = 3;
/// The probability in each tail of a confidence interval, which makes it a 90% interval.
const TAIL: f64 = 0.05;
/// The accepted probability that noise alone makes any of the judged figures fail. It is divided
/// equally among those figures (the Bonferroni correction).
const FALSE_ALARMS: f64 = 0.04;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Within,
    /// The runs vary too much to tell whether the figure is above the limit.
    TooNoisy,
    TooFewRuns,
    Regression,
}

/// An estimated value and its uncertainty.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    scale: Scale,
    middle: f64,
    standard_error: f64,
    degrees_of_freedom: f64,
}

#[derive(Clone, Copy, Debug)]
enum Scale {
    /// The logarithm of a figure.
    LogValue,
    /// The logarithm of the ratio of two figures.
    LogRatio,
    /// The figure itself, for when a value is zero or negative and so has no logarithm.
    Value,
    /// The difference of two plain figures, with the factor that converts it to a percentage.
    Difference(f64),
}

/// Returns the mean of `values`, or of their logarithms, and the square of its standard error.
fn summarize(values: &[f64], on_logarithms: bool) -> (f64, f64) {
    let (each, count) = (
        values.iter().map(|value| if on_logarithms { value.ln() } else { *value }),
        values.len() as f64,
    );
    let first = each.clone().next().filter(|first| first.is_finite()).unwrap_or(0.0);
    // Summing offsets from the first value keeps the mean of equal values exact.
    let mean = first + each.clone().map(|value| value - first).sum::<f64>() / count;
    (mean, each.map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0) / count)
}

fn are_positive(values: &[f64]) -> bool {
    values.iter().all(|&value| value > 0.0)
}

/// Each side's mean. The means are geometric if all values on both sides are positive, and
/// arithmetic otherwise, so that they agree with the reported change.
pub fn means(sides: &[Vec<f64>; 2]) -> [Option<f64>; 2] {
    let are_geometric = sides.iter().all(|runs| are_positive(runs));
    let mean = |runs: &[f64]| {
        if are_geometric { Estimate::of_level(runs).value() } else { summarize(runs, false).0 }
    };
    sides.each_ref().map(|runs| (!runs.is_empty()).then(|| mean(runs)))
}

impl Estimate {
    /// Estimates a figure from its value in each run. The estimate is the geometric mean if all the
    /// values are positive.
    pub fn of_level(runs: &[f64]) -> Self {
        let on_logarithms = runs.len() > 1 && are_positive(runs);
        let (middle, variance) = summarize(runs, on_logarithms);
        let scale = if on_logarithms { Scale::LogValue } else { Scale::Value };
        Self {
            scale,
            middle,
            standard_error: variance.sqrt(),
            degrees_of_freedom: runs.len() as f64 - 1.0,
        }
    }

    /// Estimates the change from `a` to `b`, in percent.
    pub fn of_change(a: &[f64], b: &[f64]) -> Self {
        let on_logarithms = a.len() + b.len() > 2 && are_positive(a) && are_positive(b);
        let [(before, of_a), (after, of_b)] = [a, b].map(|runs| summarize(runs, on_logarithms));
        let [a_less_one, b_less_one] = [a, b].map(|runs| runs.len() as f64 - 1.0);
        let welch = (of_a + of_b).powi(2) / (of_a.powi(2) / a_less_one + of_b.powi(2) / b_less_one);
        Self {
            scale: if on_logarithms {
                Scale::LogRatio
            } else {
                Scale::Difference(100.0 / before.abs())
            },
            middle: if before == after { 0.0 } else { after - before },
            standard_error: (of_a + of_b).sqrt(),
            degrees_of_freedom: welch.max(a_less_one.min(b_less_one)),
        }
    }

    /// Converts `value` from the internal scale to the reported one. Percentages are rounded, so
    /// that a rise of exactly the limit does not exceed the limit.
    fn shown(&self, value: f64) -> f64 {
        let round = |percent: f64| (percent * 1e9).round() / 1e9;
        match self.scale {
            Scale::LogValue => value.exp(),
            Scale::LogRatio => round(value.exp_m1() * 100.0),
            Scale::Value => value,
            Scale::Difference(_) if value == 0.0 => 0.0,
            Scale::Difference(factor) => round(value * factor),
        }
    }

    pub fn value(&self) -> f64 {
        self.shown(self.middle)
    }

    /// The confidence interval that leaves the probability `tail` beyond each end.
    fn ends(&self, tail: f64) -> [f64; 2] {
        let margin = self.standard_error * -StudentsT::ppf(tail, self.degrees_of_freedom);
        [self.middle - margin, self.middle + margin].map(|end| self.shown(end))
    }

    /// The 90% confidence interval.
    pub fn interval(&self) -> [f64; 2] {
        self.ends(TAIL)
    }

    /// Judges the estimate against `limit`. A regression must meet two conditions. First, the whole
    /// 90% interval is above `limit`. Second, the estimate is significantly above `noise`, the
    /// value that no change would give, allowing for the fact that `judged` figures are tested at
    /// once.
    pub fn verdict(&self, limit: f64, noise: f64, judged: usize) -> Verdict {
        match self.interval() {
            [low, _] if low > limit && self.ends(FALSE_ALARMS / judged as f64)[0] > noise => {
                Verdict::Regression
            }
            [_, high] if high <= limit => Verdict::Within,
            _ => Verdict::TooNoisy,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    const PAIRS: usize = 2000;

    /// Simulates many comparisons, and returns the fraction that fail `p99=10%`. Each side has 7
    /// runs, which vary by 12%. The first `slower` series are slower by `factor`. The noise of each
    /// series is independent, which is the worst case for false alarms.
    fn failures(
        series: usize,
        slower: usize,
        factor: f64,
        noise: fn(&mut fastrand::Rng) -> f64,
    ) -> f64 {
        let mut random = fastrand::Rng::with_seed(27);
        let mut fails = |nth: usize| {
            let mut runs =
                |factor: f64| [(); 7].map(|()| factor * (1.0 + 0.12 * noise(&mut random)));
            let (a, b) = (runs(1.0), runs(if nth < slower { factor } else { 1.0 }));
            Estimate::of_change(&a, &b).verdict(10.0, 0.0, series) == Verdict::Regression
        };
        (0..PAIRS).filter(|_| (0..series).any(&mut fails)).count() as f64 / PAIRS as f64
    }

    fn normal(random: &mut fastrand::Rng) -> f64 {
        (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()
    }

    /// Noise in which a few runs are far slower than the rest.
    fn skewed(random: &mut fastrand::Rng) -> f64 {
        -(1.0 - random.f64()).ln() - 1.0
    }

    #[test]
    fn it_seldom_fails_an_unchanged_program_and_seldom_passes_one_that_is_slower_by_half() {
        for (noise, series) in [normal, skewed]
            .into_iter()
            .flat_map(|noise| [1, 10, 100].map(|series| (noise, series)))
        {
            let [unchanged, one, all] =
                [0, 1, series].map(|slower| failures(series, slower, 1.5, noise));
            println!(
                "{series} series: {unchanged} unchanged, {one} with one slower, {all} with all slower"
            );
            assert!(unchanged <= 0.05 && all >= 0.9 && (one >= 0.9 || series == 100));
        }
    }

    #[test]
    fn the_means_agree_with_the_change_when_one_side_has_a_zero() {
        let sides = [vec![1.0, 100.0, 10_000.0], vec![0.0, 1000.0, 2000.0]];
        assert_eq!(means(&sides), [Some(3367.0), Some(1000.0)]);
    }

    #[test]
    fn an_interval_is_that_of_welchs_test() {
        // The zero forces a linear scale. The mean rises from 1 by 4 ± 2.132 × √(2/3), with 4
        // degrees of freedom.
        let [low, high] = Estimate::of_change(&[0.0, 1.0, 2.0], &[4.0, 5.0, 6.0]).interval();
        assert!((low - 225.94).abs() < 0.1 && (high - 574.06).abs() < 0.1, "{low} {high}");
        assert_eq!(Estimate::of_change(&[2.0; 3], &[3.0; 3]).interval(), [50.0; 2]);
    }
}
