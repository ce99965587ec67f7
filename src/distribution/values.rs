//! Chooses values to represent a histogram's samples, for the formats that send values but no sum.
//!
//! Within the expected range, a sample is represented by the middle of its bucket. Outside the
//! range there is only one bucket at each end. The samples in those buckets get values that account
//! for the rest of the histogram's total.

use super::{Grid, Histogram, Measure, greater, lesser};

/// Samples outside the expected range that share a value.
struct Run<V> {
    value: V,
    count: u64,
    /// The lower and upper magnitudes of the samples' bucket.
    limits: (f64, f64),
    is_extreme: bool,
}

impl<V: Measure> Histogram<V> {
    /// Each value with the number of samples that it stands for, ascending.
    pub(crate) fn values(&self) -> Vec<(V, u64)> {
        let Some(grid) = self.shape.grid else { return self.coarse_values().collect() };
        let Some((min, max)) = self.totals.extremes else { return Vec::new() };
        let (mut values, mut runs, mut rounding) = (Vec::new(), Vec::new(), 0.0);
        for (index, count) in self.buckets.iter() {
            if grid.is_end(index.unsigned_abs()) {
                runs.extend(Run::of_end(grid, index, count, (min, max)));
            } else {
                let (low, high) = grid.edges(index.unsigned_abs());
                rounding += (high - low) / 2.0 * count as f64;
                values.extend(self.typical(index).map(|value| (value, count)));
            }
        }

        let all = values.iter().copied().chain(runs.iter().map(|run| (run.value, run.count)));
        let sum: f64 = all.map(|(value, count)| value.magnitude() * count as f64).sum();
        let mut rest = self.totals.total.magnitude() - sum;
        // Adjust the samples above the range first, because their values can move the furthest.
        runs.sort_by(|a, b| b.value.magnitude().abs().total_cmp(&a.value.magnitude().abs()));
        for run in runs.iter_mut().filter(|run| !run.is_extreme) {
            run.absorb(&mut rest, (min.magnitude(), max.magnitude()));
        }
        // An interval's extremes are only estimates, so they may also move, but only to absorb a
        // difference that rounding to buckets cannot explain.
        let rounding = rounding + sum.abs() * 1e-9;
        rest = (rest.abs() - rounding).max(0.0).copysign(rest);
        runs.sort_by_key(|run| run.is_extreme);
        runs.iter_mut().for_each(|run| run.absorb(&mut rest, (f64::MIN, f64::MAX)));

        values.extend(runs.iter().map(|run| (run.value, run.count)));
        values.sort_by(|a, b| a.0.magnitude().total_cmp(&b.0.magnitude()));
        values.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
            later.0 == kept.0
        });
        values
    }
}

impl<V: Measure> Run<V> {
    /// The runs of one out-of-range bucket: a run for each extreme that falls in it, and a run for
    /// its other samples, which start as close to the expected range as possible.
    fn of_end(grid: Grid, index: i32, mut count: u64, (min, max): (V, V)) -> Vec<Self> {
        let (end, mut runs) = (index.unsigned_abs(), Vec::new());
        let (low, high) = grid.edges(end);
        let high = high.next_down();
        let nearest =
            V::from_magnitude(if end == grid.over { low } else { high }.copysign(index.into()));
        let low = if end == grid.under { 0.0 } else { low };
        let high = if end == grid.over { f64::MAX } else { high };
        let limits = if index < 0 { (-high, -low) } else { (low, high) };
        for extreme in [Some(max), (min < max).then_some(min)].into_iter().flatten() {
            if count > 0 && grid.signed_index(extreme.magnitude()) == index {
                runs.push(Self { value: extreme, count: 1, limits, is_extreme: true });
                count -= 1;
            }
        }
        let value = lesser(greater(nearest, min), max);
        runs.extend((count > 0).then_some(Self { value, count, limits, is_extreme: false }));
        runs
    }

    /// Moves the value to absorb as much as possible of `rest`, the part of the total that is not
    /// yet accounted for. The value stays within its bucket, and between `low` and `high`.
    fn absorb(&mut self, rest: &mut f64, (low, high): (f64, f64)) {
        let before = self.value.magnitude();
        if rest.is_normal() {
            let wanted = before + *rest / self.count as f64;
            self.value =
                V::from_magnitude(wanted.max(self.limits.0).min(self.limits.1).max(low).min(high));
            *rest -= (self.value.magnitude() - before) * self.count as f64;
        }
    }
}
