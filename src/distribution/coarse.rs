//! Estimates values, quantiles and extremes from the counts at the bounds, for histograms that have
//! no fine buckets.

use std::{iter, mem};

use super::{Histogram, Measure, greater, lesser};

/// The samples between two neighbouring bounds, or beyond the outermost.
struct Span<V> {
    /// `low` and `high` are the span's bounds, narrowed to the histogram's min and max.
    low: V,
    high: V,
    count: u64,
}

impl<V: Measure> Span<V> {
    fn at(&self, fraction: f64) -> V {
        let between = self.low.magnitude() * (1.0 - fraction) + self.high.magnitude() * fraction;
        lesser(greater(V::from_magnitude(between), self.low), self.high)
    }
}

impl<V: Measure> Histogram<V> {
    /// The number of samples in each span, empty ones too.
    pub(super) fn span_counts(&self) -> impl Iterator<Item = u64> {
        let cumulative = self.at_bounds.iter().copied().chain([self.totals.count]);
        cumulative.scan(0, |below, count| Some(count - mem::replace(below, count)))
    }

    /// The substitutes for an unknown min and max, chosen as Prometheus chooses them.
    fn outer_bounds(&self) -> Option<(V, V)> {
        Some((lesser(V::ZERO, *self.shape.bounds.first()?), *self.shape.bounds.last()?))
    }

    /// The spans whose entry in `counts` is not zero.
    fn spans(&self, counts: impl Iterator<Item = u64>) -> impl Iterator<Item = Span<V>> {
        counts.enumerate().filter(|span| span.1 > 0).filter_map(|(nth, count)| {
            let (bounds, (min, max)) =
                (&self.shape.bounds, self.totals.extremes.or_else(|| self.outer_bounds())?);
            let within = |bound: &V| lesser(greater(*bound, min), max);
            let low = bounds[..nth].last().map_or(min, within);
            Some(Span { low, high: bounds.get(nth).map_or(max, within), count })
        })
    }

    pub(super) fn coarse_values(&self) -> impl Iterator<Item = (V, u64)> {
        self.spans(self.span_counts()).map(|span| (span.at(0.5), span.count))
    }

    /// Estimates the sample at `rank`, counted from 1, by assuming that each span's samples are
    /// evenly spread.
    pub(super) fn coarse_sample(&self, mut rank: u64) -> Option<V> {
        for span in self.spans(self.span_counts()) {
            if rank <= span.count {
                return Some(span.at(rank as f64 / span.count as f64));
            }
            rank -= span.count;
        }
        None
    }

    /// A lower and an upper limit for the samples recorded since `earlier`, which has the same
    /// bounds.
    pub(super) fn coarse_extremes_since(&self, earlier: Option<&Self>) -> Option<(V, V)> {
        let before = earlier.into_iter().flat_map(Self::span_counts);
        let counts = self.span_counts().zip(before.chain(iter::repeat(0)));
        let mut spans = self.spans(counts.map(|(now, before)| now.saturating_sub(before)));
        let first = spans.next()?;
        Some((first.low, spans.last().map_or(first.high, |last| last.high)))
    }
}
