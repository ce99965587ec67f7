//! The histogram that results from merging all threads' samples, with its quantiles, differences
//! and sums.

use std::{
    iter::{self, Peekable},
    sync::Arc,
};

use super::{Counts, Grid, Measure, greater, lesser};

/// The settings that all histograms of one meter share.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shape<V> {
    /// `None` if there are no fine buckets. With no bounds either, only count and total are kept.
    pub(crate) grid: Option<Grid>,
    pub(crate) bounds: Vec<V>,
    pub(crate) quantiles: Vec<f64>,
    pub(crate) is_signed: bool,
    /// `Some` if another library counted the samples. It holds the values that the library gave for
    /// `quantiles`, if there were any.
    pub(crate) imported: Option<Vec<Option<V>>>,
}

impl<V: Measure> Shape<V> {
    pub(crate) fn totals_only() -> Self {
        Self {
            grid: None,
            bounds: Vec::new(),
            quantiles: Vec::new(),
            is_signed: false,
            imported: None,
        }
    }

    pub(crate) fn is_totals_only(&self) -> bool {
        self.grid.is_none() && self.bounds.is_empty()
    }

    pub(crate) fn has_extremes(&self) -> bool {
        !self.is_totals_only() && self.imported.is_none()
    }

    /// The most detailed shape that both shapes can be converted to exactly.
    fn common(self: &Arc<Self>, other: &Arc<Self>) -> Arc<Self> {
        if Arc::ptr_eq(self, other) || self == other {
            return self.clone();
        }
        let grid = self.grid.zip(other.grid).map(|(ours, theirs)| ours.common(theirs));
        let bounds = self.bounds.iter().copied().filter(|&bound| other.position(bound).is_some());
        let (bounds, is_signed) = (bounds.collect(), self.is_signed || other.is_signed);
        let imported = (self.imported.is_some() || other.imported.is_some()).then(Vec::new);
        let mut common =
            Self { grid, bounds, quantiles: self.quantiles.clone(), is_signed, imported };
        if common.is_totals_only() {
            common.quantiles.clear();
        }
        Arc::new(common)
    }

    fn position(&self, bound: V) -> Option<usize> {
        let at = self.bounds.partition_point(|&ours| ours < bound);
        (self.bounds.get(at) == Some(&bound)).then_some(at)
    }
}

/// The rank of the sample at `quantile`, counted from 1. The quantile 0 gives rank 0.
pub(crate) fn nearest_rank(quantile: f64, count: u64) -> u64 {
    // 0.07 * 100 is a little over 7 in floats, and must still mean the seventh sample.
    (quantile * count as f64 * (1.0 - 2.0 * f64::EPSILON)).ceil() as u64
}

/// The figures that are kept exactly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Totals<V> {
    pub(crate) count: u64,
    pub(crate) total: V,
    /// The least and the greatest sample.
    pub(crate) extremes: Option<(V, V)>,
}

impl<V: Measure> Totals<V> {
    pub(crate) const EMPTY: Self = Self { count: 0, total: V::ZERO, extremes: None };

    #[inline]
    pub(crate) fn plus(self, other: Self) -> Self {
        let extremes = match (self.extremes, other.extremes) {
            (Some(ours), Some(theirs)) => {
                Some((lesser(ours.0, theirs.0), greater(ours.1, theirs.1)))
            }
            (ours, theirs) => ours.or(theirs),
        };
        let count = self.count.saturating_add(other.count);
        Self { count, total: self.total.plus(other.total), extremes }
    }

    /// A total that is read while its thread is recording may be ahead of the count or behind it.
    /// This clamps the total to the range that the count and the extremes allow.
    pub(super) fn reconciled(self) -> Self {
        let Some((min, max)) = self.extremes.filter(|_| self.count > 0) else { return Self::EMPTY };
        let total = lesser(greater(self.total, min.times(self.count)), max.times(self.count));
        Self { total, ..self }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Histogram<V> {
    pub(crate) shape: Arc<Shape<V>>,
    pub(crate) totals: Totals<V>,
    pub(crate) buckets: Counts,
    /// The number of samples at or below each bound.
    pub(crate) at_bounds: Vec<u64>,
}

impl<V: Measure> Histogram<V> {
    pub(crate) fn empty(shape: Arc<Shape<V>>) -> Self {
        let at_bounds = vec![0; shape.bounds.len()];
        Self { shape, totals: Totals::EMPTY, buckets: Counts::default(), at_bounds }
    }

    pub(super) fn max(&self) -> Option<V> {
        self.totals.extremes.map(|extremes| extremes.1)
    }

    pub(super) fn typical(&self, index: i32) -> Option<V> {
        let (grid, (min, max)) = (self.shape.grid?, self.totals.extremes?);
        let typical = match index.unsigned_abs() == grid.over {
            true => {
                if index < 0 {
                    min
                } else {
                    max
                }
            }
            false => V::from_magnitude(grid.typical(index)),
        };
        Some(lesser(greater(typical, min), max))
    }

    pub(crate) fn quantile(&self, quantile: f64) -> Option<V> {
        if !(0.0..=1.0).contains(&quantile) {
            return None;
        }
        let rank = nearest_rank(quantile, self.totals.count);
        let Some((min, max)) = self.totals.extremes else {
            return self.imported_quantile(quantile, rank);
        };
        if rank >= self.totals.count || quantile == 1.0 {
            return Some(max);
        }
        // Without fine buckets, the min of an interval may be only a bucket bound and not a real
        // sample, so rank 1 is interpolated.
        if rank == 0 || (rank == 1 && self.shape.grid.is_some()) {
            return Some(min);
        }
        match self.shape.grid {
            Some(_) => self.typical(self.buckets.bucket_of(rank)?),
            None => self.coarse_sample(rank),
        }
    }

    /// The samples that came after `earlier`.
    pub(crate) fn since(&self, earlier: &Self) -> Self {
        let mut interval = self.combine(earlier, u64::saturating_sub, u32::saturating_sub);
        interval.totals.total = self.total_since(earlier);
        interval.totals.extremes = match interval.shape.grid {
            Some(grid) => interval
                .buckets
                .span_since(&Counts::default())
                .and_then(|span| self.extremes_since(earlier, interval.totals.count, grid, span)),
            None if !interval.shape.has_extremes() => None,
            None => {
                // Estimate the extremes from the interval's counts, clamped to the cumulative
                // histogram's extremes.
                interval.totals.extremes = self.totals.extremes;
                interval.coarse_extremes_since(None)
            }
        };
        interval.take_given_quantiles(self);
        interval
    }

    fn total_since(&self, earlier: &Self) -> V {
        match self.shape.is_signed {
            true => self.totals.total.plus(earlier.totals.total.negated()),
            false => self.totals.total.minus(earlier.totals.total),
        }
    }

    /// A cheaper way to get the max of `since(earlier)`. `earlier` must have the same shape.
    pub(crate) fn max_since(&self, earlier: &Self) -> Option<V> {
        let Some(grid) = self.shape.grid else {
            self.totals.extremes?;
            return Some(self.coarse_extremes_since(Some(earlier))?.1);
        };
        let count = self.totals.count.saturating_sub(earlier.totals.count);
        let span = self.buckets.span_since(&earlier.buckets)?;
        Some(self.extremes_since(earlier, count, grid, span)?.1)
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        // If the count would overflow, leave out all of `other`, so that the count, the total and
        // the buckets still agree.
        if self.totals.count.checked_add(other.totals.count).is_none() {
            return self.clone();
        }
        let mut sum = self.combine(other, u64::saturating_add, u32::saturating_add);
        let totals = self.totals.plus(other.totals);
        sum.totals =
            Totals { extremes: totals.extremes.filter(|_| sum.shape.has_extremes()), ..totals };
        sum
    }

    /// Combines all counts pairwise. `operation` and `narrow` are the same operation on 64 and 32
    /// bits. The caller must set the total and the extremes.
    fn combine(
        &self,
        other: &Self,
        operation: fn(u64, u64) -> u64,
        narrow: impl Fn(u32, u32) -> u32,
    ) -> Self {
        let shape = self.shape.common(&other.shape);
        let buckets = shape.grid.map_or_else(Counts::default, |grid| {
            let is_alike = self.shape.grid == other.shape.grid;
            let by_group = is_alike.then(|| self.buckets.combine(&other.buckets, narrow)).flatten();
            by_group.unwrap_or_else(|| self.combine_on(grid, other, operation).collect())
        });
        let count = match shape.grid {
            Some(_) => buckets.sum(),
            None => operation(self.totals.count, other.totals.count),
        };
        let at = |side: &Self, nth: usize| match side.at_bounds.len() == shape.bounds.len() {
            true => side.at_bounds[nth],
            false => side.shape.position(shape.bounds[nth]).map_or(0, |at| side.at_bounds[at]),
        };
        let mut below = 0;
        let at_bounds = (0..shape.bounds.len()).map(|nth| {
            below = operation(at(self, nth), at(other, nth)).clamp(below, count);
            below
        });
        let at_bounds = at_bounds.collect();
        Self { shape, totals: Totals { count, ..Totals::EMPTY }, buckets, at_bounds }
    }

    /// Converts both histograms to `grid`, which both must fit into, and yields each bucket with
    /// its combined count.
    fn combine_on<'a>(
        &'a self,
        grid: Grid,
        other: &'a Self,
        operation: fn(u64, u64) -> u64,
    ) -> impl Iterator<Item = (i32, u64)> + use<'a, V> {
        let (mut ours, mut theirs) = (self.on(grid).peekable(), other.on(grid).peekable());
        iter::from_fn(move || {
            let index = ours.peek().into_iter().chain(theirs.peek()).map(|next| next.0).min()?;
            Some((index, operation(take(&mut ours, index), take(&mut theirs, index))))
        })
    }

    fn on(&self, grid: Grid) -> impl Iterator<Item = (i32, u64)> + use<'_, V> {
        let own = self.shape.grid.unwrap_or(grid);
        self.buckets.iter().map(move |(index, count)| (grid.adopt(index, own), count))
    }

    /// Estimates the extremes of the `count` samples since `earlier` from their lowest and highest
    /// buckets. An extreme is exact if those samples set a new lifetime min or max.
    fn extremes_since(
        &self,
        earlier: &Self,
        count: u64,
        grid: Grid,
        (lowest, highest): (i32, i32),
    ) -> Option<(V, V)> {
        let (min, max) = self.totals.extremes.filter(|_| count > 0)?;
        let Some(before) = earlier.totals.extremes else { return Some((min, max)) };
        let falls_in = |sample: V, index| grid.signed_index(sample.magnitude()) == index;
        let within = |sample: V| lesser(greater(sample, min), max);
        let total = self.total_since(earlier);
        if count == 1 && V::IS_TIME && falls_in(total, lowest) {
            return Some((total, total));
        }
        let typical = |index| within(V::from_magnitude(grid.typical(index)));
        let greatest = match highest {
            _ if max > before.1 && falls_in(max, highest) => max,
            // Above the range there are no more buckets. But the max cannot exceed the total minus
            // the least that the other samples can add up to.
            _ if highest == grid.over.cast_signed() && lowest >= 0 => {
                let floor = |index: i32| grid.edges(index.unsigned_abs()).0;
                let buckets = self.combine_on(grid, earlier, u64::saturating_sub);
                let floors = buckets.map(|(index, n)| floor(index) * n as f64);
                let others = V::from_magnitude(floors.sum::<f64>() - floor(highest));
                within(greater(total.minus(others), V::from_magnitude(floor(highest))))
            }
            _ if highest == grid.over.cast_signed() => max,
            _ => typical(highest),
        };
        let is_min =
            (min < before.0 && falls_in(min, lowest)) || -lowest == grid.over.cast_signed();
        let least = if is_min { min } else { typical(lowest) };
        // Both extremes are estimates within a bucket. The mean is exact, and must lie between
        // them.
        let mean = total.divided_by(count);
        let least = if falls_in(mean, lowest) { lesser(least, mean) } else { least };
        let greatest = if falls_in(mean, highest) { greater(greatest, mean) } else { greatest };
        Some((within(lesser(least, greatest)), within(greater(least, greatest))))
    }
}

/// Consumes the leading buckets that have this index, and returns the sum of their counts.
fn take(buckets: &mut Peekable<impl Iterator<Item = (i32, u64)>>, index: i32) -> u64 {
    iter::from_fn(|| buckets.next_if(|bucket| bucket.0 == index)).map(|bucket| bucket.1).sum()
}
