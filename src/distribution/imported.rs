//! Histograms and summaries that are imported from another library. Their min and max are not
//! known.

use std::sync::Arc;

use super::{Counts, Histogram, Measure, Shape, Totals, settings::QUANTILES};

/// A histogram or a summary as the other library reports it.
#[derive(Debug)]
pub(crate) struct ImportedSamples {
    count: u64,
    pub(crate) total: f64,
    bounds: Vec<f64>,
    at_bounds: Vec<u64>,
    quantiles: Vec<(f64, f64)>,
}

#[cfg_attr(
    not(any(feature = "opentelemetry", feature = "prometheus", feature = "prometheus-client")),
    expect(dead_code)
)]
impl ImportedSamples {
    /// `buckets` has each bound, with the number of samples at or below it.
    pub(crate) fn new(
        count: u64,
        total: f64,
        buckets: impl IntoIterator<Item = (f64, u64)>,
    ) -> Self {
        // Some libraries write the greatest float for infinity.
        let (bounds, at_bounds) =
            ascending(buckets.into_iter().filter(|bucket| bucket.0.abs() < f64::MAX));
        Self { count, total, bounds, at_bounds, quantiles: Vec::new() }
    }

    /// `quantiles` has each quantile, with its value.
    #[cfg(feature = "prometheus")]
    pub(crate) fn of_summary(
        count: u64,
        total: f64,
        quantiles: impl Iterator<Item = (f64, f64)>,
    ) -> Self {
        let quantiles = quantiles.filter(|quantile| (0.0..=1.0).contains(&quantile.0)).collect();
        Self { quantiles, ..Self::new(count, total, []) }
    }

    pub(crate) fn bounds(&self) -> impl Iterator<Item = f64> {
        self.bounds.iter().copied()
    }

    /// Converts to a `Histogram`. The total must be finite. `earlier` is the previous histogram of
    /// the same series.
    pub(crate) fn into_histogram(self, earlier: Option<&Histogram<f64>>) -> Histogram<f64> {
        let (bounds, mut at_bounds) = (self.bounds, self.at_bounds);
        let mut below = 0;
        for count in &mut at_bounds {
            below = below.max(*count);
            *count = below;
        }
        let (quantiles, values) = match bounds.is_empty() {
            true => ascending(self.quantiles),
            false => (QUANTILES.into(), Vec::new()),
        };
        let given = values.into_iter().map(|value| value.is_finite().then_some(value)).collect();
        let is_signed = self.total < 0.0 || bounds.first().is_some_and(|&least| least < 0.0);
        let shape = Shape { grid: None, bounds, quantiles, is_signed, imported: Some(given) };
        let totals = Totals { count: self.count.max(below), total: self.total, extremes: None };
        let mut histogram =
            Histogram { shape: shape.into(), totals, buckets: Counts::default(), at_bounds };
        let had_negatives = |earlier: &Histogram<f64>| {
            earlier.shape.is_signed
                || (totals.total < earlier.totals.total && histogram.continues(earlier))
        };
        if earlier.is_some_and(had_negatives) {
            Arc::make_mut(&mut histogram.shape).is_signed = true;
        }
        histogram
    }
}

fn ascending<T>(pairs: impl IntoIterator<Item = (f64, T)>) -> (Vec<f64>, Vec<T>) {
    let mut pairs = Vec::from_iter(pairs);
    pairs.sort_by(|left, right| left.0.total_cmp(&right.0));
    pairs.dedup_by(|later, kept| later.0 == kept.0);
    pairs.into_iter().unzip()
}

impl<V: Measure> Histogram<V> {
    /// Whether this histogram could contain all the samples of `earlier`, which has the same
    /// bounds. If not, the source has restarted.
    pub(crate) fn continues(&self, earlier: &Self) -> bool {
        match self.totals.count == earlier.totals.count {
            true => {
                self.at_bounds == earlier.at_bounds && self.totals.total >= earlier.totals.total
            }
            false => {
                self.span_counts().zip(earlier.span_counts()).all(|(now, before)| now >= before)
            }
        }
    }

    /// Quantiles that another library computed cannot be added or subtracted, so a sum or a
    /// difference copies them from `latest`.
    pub(crate) fn take_given_quantiles(&mut self, latest: &Self) {
        if latest.shape.imported.as_ref().is_some_and(|given| !given.is_empty()) {
            let is_signed = self.shape.is_signed;
            self.shape = Arc::new(Shape { is_signed, ..Shape::clone(&latest.shape) });
        }
    }

    pub(super) fn imported_quantile(&self, quantile: f64, rank: u64) -> Option<V> {
        if !self.shape.bounds.is_empty() {
            return self.coarse_sample(rank.max(1).min(self.totals.count.max(1)));
        }
        let at = self.shape.quantiles.iter().position(|&given| given == quantile)?;
        self.shape.imported.as_ref()?.get(at)?.filter(|_| self.totals.count > 0)
    }
}
