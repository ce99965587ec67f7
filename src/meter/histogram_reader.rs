//! How the collector reads a timer or a summary: it merges the threads' histograms and advances the
//! recent window.

use super::histogram::SharedHistogram;
use crate::{
    distribution::{
        Distribution, Histogram, Layout, Measure, Outlier, PassTime, SlowestWindow, Totals, Window,
        greater, join_sides,
    },
    recorder::{SampleOrigin, ThreadHistograms},
    shard::Cores,
};

/// The state that the collector keeps between reads of one timer or summary.
pub(crate) struct HistogramReader<V: Measure> {
    non_negatives: Side<V>,
    negatives: Option<Box<Side<V>>>,
    window: Window<V>,
    slowest: Option<Box<SlowestWindow>>,
}

/// The state that the collector keeps for the samples of one sign.
struct Side<V> {
    /// The threads' totals at the last merge, or `None` if the merged count did not match them.
    /// While the threads still have these totals, nothing new has been recorded, and their bins
    /// need not be read.
    settled: Option<Totals<V>>,
    /// The greatest total reported so far. Without it, a read that races with a writer could make
    /// the exported total fall.
    greatest_total: V,
}

impl<V: Measure> Side<V> {
    const EMPTY: Self = Self { settled: Some(Totals::EMPTY), greatest_total: V::ZERO };

    #[inline]
    fn has_changed(&self, threads: ThreadHistograms<'_, V>) -> bool {
        self.settled != Some(threads.totals())
    }

    fn merge(&mut self, threads: ThreadHistograms<'_, V>, sums: &mut Vec<u64>) -> Histogram<V> {
        let seen = threads.totals();
        let mut merged = threads.merge(seen, sums);
        self.greatest_total = greater(merged.totals.total, self.greatest_total);
        merged.totals.total = self.greatest_total;
        self.settled = (merged.totals.count == seen.count).then_some(seen);
        merged
    }
}

impl<V: Measure> HistogramReader<V> {
    pub(crate) fn new(layout: &Layout<V>) -> Self {
        Self {
            non_negatives: Side::EMPTY,
            negatives: layout.signed.as_ref().map(|_| Box::new(Side::EMPTY)),
            window: Window::new(layout),
            slowest: layout.settings.slowest.map(|wanted| Box::new(SlowestWindow::new(wanted))),
        }
    }

    /// Returns the series' current distribution. `sums` is scratch space.
    #[inline]
    pub(crate) fn read<X>(
        &mut self,
        series: &SharedHistogram<V, X>,
        cores: Cores,
        time: PassTime,
        sums: &mut Vec<u64>,
    ) -> Distribution<V> {
        // The slowest samples are taken first, so that the histogram has counted each of them.
        let outliers = self.slowest.as_mut().map(|slowest| {
            slowest.advance(time, &series.layout, take_slowest(series, cores)).clone()
        });
        let newer = self.merge_if_changed(series, cores, sums);
        self.window.advance(time, newer).clone().with_outliers(outliers)
    }

    #[inline]
    fn merge_if_changed<X>(
        &mut self,
        series: &SharedHistogram<V, X>,
        cores: Cores,
        sums: &mut Vec<u64>,
    ) -> Option<Histogram<V>> {
        let (layout, negatives) = (&series.layout, self.negatives.as_mut());
        let has_changed = self.non_negatives.has_changed(series.read(cores))
            || negatives
                .as_ref()
                .zip(series.read_negatives(cores))
                .is_some_and(|(side, threads)| side.has_changed(threads));
        if !has_changed {
            return None;
        }
        if layout.settings.time_one_in.is_some() {
            series.read(cores).restart_samplers();
        }
        let merged = self.non_negatives.merge(series.read(cores), sums);
        let negatives = negatives
            .zip(series.read_negatives(cores))
            .map(|(side, threads)| side.merge(threads, sums));
        Some(match negatives.zip(layout.signed.as_ref()) {
            Some((negatives, signed)) if !signed.is_latent || negatives.totals.count > 0 => {
                join_sides(&signed.shape, &negatives, &merged)
            }
            _ => merged,
        })
    }
}

fn take_slowest<V: Measure, X>(series: &SharedHistogram<V, X>, cores: Cores) -> Vec<Outlier> {
    let mut found: Vec<Outlier> = Vec::new();
    let mut add = |sample: V, origin: SampleOrigin| {
        // One thread's samples come together, and can share its name.
        let known = found.last().and_then(|last| last.thread.clone());
        let name = Some(origin.thread()).filter(|name| !name.is_empty());
        let thread =
            name.map(|name| known.filter(|known| **known == *name).unwrap_or_else(|| name.into()));
        let SampleOrigin { unix_nanos: recorded, context, core, .. } = origin;
        found.push(Outlier { value: sample.base(), recorded, context, core, thread });
    };
    series.each_side(cores, |side| side.take_slowest(&mut add));
    found
}
