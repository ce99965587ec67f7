//! A timer's or a summary's samples, as a snapshot shows them.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use super::{Histogram, Measure, Shape, Totals, greater, lesser};

/// The samples of a timer (`Distribution<Duration>`) or a summary (`Distribution<f64>`).
///
/// Cloning it is cheap. A timer that keeps totals only has a count, a total and a mean.
#[derive(Clone)]
pub struct Distribution<V>(Arc<Parts<V>>);

struct Parts<V> {
    histogram: Arc<Histogram<V>>,
    /// The samples that have left the recent window.
    expired: Option<Arc<Histogram<V>>>,
    /// Worked out when first asked for, since most snapshots are never asked.
    recent: OnceLock<Distribution<V>>,
}

impl<V: Measure> Distribution<V> {
    pub(crate) fn new(histogram: Arc<Histogram<V>>, expired: Option<Arc<Histogram<V>>>) -> Self {
        Self(Arc::new(Parts { histogram, expired, recent: OnceLock::new() }))
    }

    pub(crate) fn with_recent(histogram: Histogram<V>, recent: Option<Histogram<V>>) -> Self {
        let recent = recent.map(|recent| Self::new(Arc::new(recent), None));
        let recent = recent.map_or_else(OnceLock::new, OnceLock::from);
        Self(Arc::new(Parts { histogram: Arc::new(histogram), expired: None, recent }))
    }

    pub(crate) fn of_totals(count: u64, total: V) -> Self {
        let totals = Totals { count, total, extremes: None };
        Self::with_recent(
            Histogram { totals, ..Histogram::empty(Shape::totals_only().into()) },
            None,
        )
    }

    /// The number of samples.
    pub fn count(&self) -> u64 {
        self.histogram().totals.count
    }

    /// The sum of the samples.
    pub fn total(&self) -> V {
        self.histogram().totals.total
    }

    /// The mean sample.
    pub fn mean(&self) -> Option<V> {
        let mean = (self.count() > 0).then(|| self.total().divided_by(self.count()))?;
        let extremes = self.histogram().totals.extremes;
        Some(extremes.map_or(mean, |(min, max)| lesser(greater(mean, min), max)))
    }

    /// The least sample: exact over a lifetime, and as precise as a quantile over part of one.
    pub fn min(&self) -> Option<V> {
        self.histogram().totals.extremes.map(|extremes| extremes.0)
    }

    /// The greatest sample: exact over a lifetime, and as precise as a quantile over part of one.
    pub fn max(&self) -> Option<V> {
        self.histogram().totals.extremes.map(|extremes| extremes.1)
    }

    /// The nearest-rank quantile, within 1% by default. `None` if there are no samples, or if
    /// `quantile` is not between 0 and 1.
    pub fn quantile(&self, quantile: f64) -> Option<V> {
        self.histogram().quantile(quantile)
    }

    /// The quantiles that the meter asks exporters to publish, ascending.
    pub fn published_quantiles(&self) -> &[f64] {
        &self.histogram().shape.quantiles
    }

    /// Each configured bound, with the exact number of samples at or below it.
    pub fn buckets(&self) -> impl ExactSizeIterator<Item = (V, u64)> {
        let histogram = self.histogram();
        histogram.shape.bounds.iter().copied().zip(histogram.at_bounds.iter().copied())
    }

    /// The samples at the meter's precision, ascending: each value with the number of samples
    /// that it stands for.
    pub fn values(&self) -> impl Iterator<Item = (V, u64)> {
        self.histogram().values()
    }

    /// The samples of the recent window, which is a minute by default.
    ///
    /// A sample enters when a collection first sees it, and leaves between one window and one and
    /// a quarter later.
    pub fn recent(&self) -> Self {
        match (&self.0.expired, self.0.recent.get()) {
            (_, Some(recent)) => recent.clone(),
            (None, None) => self.clone(),
            (Some(expired), None) => {
                let subtract = || Self::with_recent(self.histogram().since(expired), None);
                self.0.recent.get_or_init(subtract).clone()
            }
        }
    }

    pub(crate) fn histogram(&self) -> &Histogram<V> {
        &self.0.histogram
    }

    /// In base form: zero if there are no recent samples, and `None` if only totals are kept.
    pub(crate) fn recent_max(&self) -> Option<f64> {
        self.histogram().shape.grid.map(|_| self.recent().max().map_or(0.0, V::base))
    }

    /// As [`values`](Self::values) in base form, but not held within the extremes, so that a sample
    /// has the same value in every snapshot. `None` if only totals are kept.
    #[cfg(any(feature = "http", feature = "protobuf", feature = "otlp"))]
    pub(crate) fn fixed_values(&self) -> Option<Vec<(f64, u64)>> {
        let grid = self.histogram().shape.grid?;
        let per_base = if V::IS_TIME { 1e9 } else { 1.0 };
        let buckets = self.histogram().buckets.iter();
        Some(buckets.map(|&(index, count)| (grid.typical(index) / per_base, count)).collect())
    }

    pub(crate) fn since(&self, earlier: &Self) -> Self {
        let unchanged = Arc::ptr_eq(&self.0.histogram, &earlier.0.histogram);
        let interval = match unchanged {
            true => Histogram::empty(self.histogram().shape.clone()),
            false => self.histogram().since(earlier.histogram()),
        };
        Self::with_recent(interval, None)
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        let recent = self.recent().histogram().plus(other.recent().histogram());
        Self::with_recent(self.histogram().plus(other.histogram()), Some(recent))
    }
}

impl<V: Measure> PartialEq for Distribution<V> {
    fn eq(&self, other: &Self) -> bool {
        self.histogram() == other.histogram()
            && self.recent().histogram() == other.recent().histogram()
    }
}

impl<V: Measure> fmt::Debug for Distribution<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Distribution")
            .field("count", &self.count())
            .field("total", &self.total())
            .field("min", &self.min())
            .field("max", &self.max())
            .finish_non_exhaustive()
    }
}
