//! A timer's or a summary's samples, as a snapshot shows them.

use std::{fmt, sync::Arc};

use super::{
    Histogram, Measure, Outlier, Outliers, Shape, Totals, greater, lesser, placement::Placement,
};

/// The samples of a timer (`Distribution<Duration>`) or a summary (`Distribution<f64>`).
///
/// Cloning a distribution is cheap. If the meter keeps totals only, the distribution has just a
/// count, a total and a mean. A distribution that was imported from another library has no min or
/// max.
#[derive(Clone)]
pub struct Distribution<V>(Arc<Parts<V>>);

#[derive(Clone)]
struct Parts<V> {
    histogram: Arc<Histogram<V>>,
    /// `None` if all samples are recent.
    recent: Option<Recent<V>>,
    placement: Placement,
    outliers: Option<Arc<Outliers>>,
}

/// The samples of the recent window. They are added up only when asked for.
#[derive(Clone)]
pub(super) struct Recent<V> {
    pub(super) steps: Vec<Arc<Histogram<V>>>,
    /// The cumulative histogram at the start of the open step. All samples since then are recent
    /// too.
    pub(super) last_step_start: Option<Arc<Histogram<V>>>,
    /// The greatest recent sample. It is stored because every scrape asks for it, and by then the
    /// steps are no longer in the CPU's cache.
    pub(super) max: Option<V>,
}

impl<V: Measure> Distribution<V> {
    pub(super) fn new(histogram: Arc<Histogram<V>>, recent: Option<Recent<V>>) -> Self {
        Self(Arc::new(Parts { histogram, recent, placement: Placement::default(), outliers: None }))
    }

    /// The next reading of the same series.
    pub(super) fn followed_by(
        &self,
        histogram: Arc<Histogram<V>>,
        recent: Option<Recent<V>>,
    ) -> Self {
        let mut placement = self.0.placement.clone();
        placement.follow(&histogram);
        Self(Arc::new(Parts { histogram, recent, placement, outliers: self.0.outliers.clone() }))
    }

    pub(crate) fn with_outliers(mut self, outliers: Option<Arc<Outliers>>) -> Self {
        if outliers.as_ref().map(Arc::as_ptr) != self.outliers().map(std::ptr::from_ref) {
            Arc::make_mut(&mut self.0).outliers = outliers;
        }
        self
    }

    pub(crate) fn outliers(&self) -> Option<&Outliers> {
        self.0.outliers.as_deref()
    }

    pub(crate) fn with_recent(histogram: Histogram<V>, recent: Option<Histogram<V>>) -> Self {
        let whole = |recent: Histogram<V>| Recent {
            max: recent.max(),
            steps: vec![Arc::new(recent)],
            last_step_start: None,
        };
        Self::new(Arc::new(histogram), recent.map(whole))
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

    /// The mean of the samples, or `None` if there are no samples.
    pub fn mean(&self) -> Option<V> {
        let mean = (self.count() > 0).then(|| self.total().divided_by(self.count()))?;
        let extremes = self.histogram().totals.extremes;
        Some(extremes.map_or(mean, |(min, max)| lesser(greater(mean, min), max)))
    }

    /// The smallest sample. It is exact over a meter's lifetime. Over an interval or the recent
    /// window, it is as precise as a quantile. It is `None` if there are no samples, or if the
    /// meter does not keep extremes.
    pub fn min(&self) -> Option<V> {
        self.histogram().totals.extremes.map(|extremes| extremes.0)
    }

    /// The largest sample. It is exact over a meter's lifetime. Over an interval or the recent
    /// window, it is as precise as a quantile. It is `None` if there are no samples, or if the
    /// meter does not keep extremes.
    pub fn max(&self) -> Option<V> {
        self.histogram().max()
    }

    /// The nearest-rank quantile, accurate to 1% by default. Returns `None` if there are no
    /// samples, or if `quantile` is not between 0 and 1. A meter that keeps [buckets
    /// only](crate::Builder::buckets_only) interpolates between its bounds.
    pub fn quantile(&self, quantile: f64) -> Option<V> {
        self.histogram().quantile(quantile)
    }

    /// Whether the quantiles are interpolated between bucket bounds, as they are for a Prometheus
    /// histogram.
    pub fn has_estimated_quantiles(&self) -> bool {
        let shape = &self.histogram().shape;
        shape.grid.is_none() && !shape.bounds.is_empty()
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

    /// The samples, rounded to the meter's precision, as pairs of a value and a count in ascending
    /// order. Samples outside the expected range are given values that preserve their sum.
    pub fn values(&self) -> impl Iterator<Item = (V, u64)> {
        self.histogram().values().into_iter()
    }

    /// The samples of the recent window, which is a minute by default.
    ///
    /// A sample leaves the window between 1 and 1.25 window lengths after it was recorded. If the
    /// registry has no server or collector, that time starts when a collection first sees the
    /// sample.
    ///
    /// Each call adds up the window's parts, so keep the result if you need several figures from
    /// it.
    pub fn recent(&self) -> Self {
        let (Some(recent), all) = (&self.0.recent, self.histogram()) else { return self.clone() };
        let last = recent.last_step_start.as_ref().map(|start| Arc::new(all.since(start)));
        let steps = recent.steps.iter().cloned().chain(last);
        let sum = steps.reduce(|sum, step| Arc::new(sum.plus(&step)));
        Self::new(sum.unwrap_or_else(|| Histogram::empty(all.shape.clone()).into()), None)
            .with_outliers(self.0.outliers.clone())
    }

    /// The largest samples of the recent window or of the interval, largest first. This is empty
    /// unless the meter keeps its [`slowest`](crate::Builder::slowest) samples. A sample that is
    /// recorded during a collection may be counted by that collection, but appear here only in the
    /// next.
    pub fn slowest(&self) -> &[Outlier] {
        self.outliers().map_or(&[], |outliers| &outliers.shown)
    }

    /// Whether the meter accepts negative samples.
    pub fn is_signed(&self) -> bool {
        self.histogram().shape.is_signed
    }

    pub(crate) fn histogram(&self) -> &Histogram<V> {
        &self.0.histogram
    }

    /// The largest recent sample in base form, or `None` if extremes are not kept. With no recent
    /// samples the result is zero. For a signed meter it is NaN instead, because zero would hide
    /// the negative max of another series.
    pub(crate) fn recent_max(&self) -> Option<f64> {
        let max = self.0.recent.as_ref().map_or_else(|| self.max(), |recent| recent.max);
        let none = if self.is_signed() { f64::NAN } else { 0.0 };
        self.histogram().shape.has_extremes().then(|| max.map_or(none, V::base))
    }

    /// Like [`values`](Self::values) in base form, except that a sample has the same value in every
    /// snapshot of a registry. Returns `None` if there are no fine buckets.
    #[cfg(any(feature = "http", feature = "protobuf", feature = "otlp"))]
    pub(crate) fn fixed_values(&self) -> Option<Vec<(f64, u64)>> {
        self.0.placement.values(self.histogram())
    }

    pub(crate) fn since(&self, earlier: &Self, earlier_unix_nanos: u64) -> Self {
        let unchanged = Arc::ptr_eq(&self.0.histogram, &earlier.0.histogram);
        let interval = match unchanged {
            true => Histogram::empty(self.histogram().shape.clone()),
            false => self.histogram().since(earlier.histogram()),
        };
        let outliers = self.outliers().map(|now| now.since(earlier.outliers(), earlier_unix_nanos));
        Self::with_recent(interval, None).with_outliers(outliers.map(Arc::new))
    }

    /// This distribution as an interval that began before its first sample.
    pub(crate) fn since_start(&self) -> Self {
        self.clone().with_outliers(self.outliers().map(|all| Arc::new(all.since(None, 0))))
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        let recent = (self.0.recent.is_some() || other.0.recent.is_some())
            .then(|| self.recent().histogram().plus(other.recent().histogram()));
        let both = [self, other].into_iter().filter_map(|one| one.0.outliers.clone());
        let outliers = both.reduce(|ours, theirs| Arc::new(ours.plus(&theirs)));
        Self::with_recent(self.histogram().plus(other.histogram()), recent).with_outliers(outliers)
    }
}

impl<V: Measure> PartialEq for Distribution<V> {
    fn eq(&self, other: &Self) -> bool {
        self.histogram() == other.histogram()
            && self.recent().histogram() == other.recent().histogram()
            && self.slowest() == other.slowest()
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
