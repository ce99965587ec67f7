//! Adding up the histograms of all threads, while those threads go on recording.

use super::{origin::SampleOrigin, thread_histogram::ThreadHistogram};
use crate::{
    distribution::{Histogram, Layout, Measure, Totals},
    shard::{Cells, Cores, ShardCell, Slot},
};

/// The histograms that some threads have of one series. Drop it promptly, because it puts off
/// the folding of ended threads.
pub(crate) struct ThreadHistograms<'a, V: Measure> {
    cells: Cells<'a, ThreadHistogram<V>>,
    layout: &'a Layout<V>,
}

impl<'a, V: Measure> ThreadHistograms<'a, V> {
    #[inline]
    pub(crate) fn read(
        slot: &'a Slot<ThreadHistogram<V>>,
        layout: &'a Layout<V>,
        cores: Cores,
    ) -> Self {
        Self { cells: slot.read(cores), layout }
    }

    /// The count, total and extremes. This reads no bins, so it is quick. While threads record, the
    /// figures need not agree with each other.
    #[inline]
    pub(crate) fn totals(&self) -> Totals<V> {
        self.cells.iter().map(ThreadHistogram::totals).reduce(Totals::plus).unwrap_or(Totals::EMPTY)
    }

    /// Adds up the bins. `sums` is scratch space.
    ///
    /// `seen` is what [`Self::totals`] has just returned, and only the bins between its extremes are
    /// read. A sample that has come since, outside those bins, is left for the next collection.
    pub(crate) fn merge(&self, seen: Totals<V>, sums: &mut Vec<u64>) -> Histogram<V> {
        let (least, greatest) = seen.extremes.map_or((0, 0), |(min, max)| (min.key(), max.key()));
        let (_, bins) = self.layout.binning.between::<V>(least, greatest);
        sums.clear();
        sums.resize(bins.len(), 0);
        let zeros = self.cells.iter().map(|one| one.add_counts_to(bins.start, sums));
        let zeros = zeros.fold(0, u64::saturating_add);
        let of_zeros =
            Totals { extremes: (zeros > 0).then_some((V::ZERO, V::ZERO)), ..Totals::EMPTY };
        // The totals are read again, so that the extremes cover each sample that was counted.
        self.layout.histogram(zeros, bins.start, sums, self.totals().plus(of_zeros))
    }

    /// Visits each thread's greatest samples since the last call, with their signs. Only the passes of
    /// the series' own registry may call this, since they take turns.
    pub(crate) fn take_slowest(&self, mut visit: impl FnMut(V, SampleOrigin)) {
        let signed = |sample: V| if self.layout.is_negative { sample.negated() } else { sample };
        for one in self.cells.iter() {
            one.take_slowest(|key, origin| visit(signed(V::from_key(key.into())), origin));
        }
    }

    /// Has each thread of a sampled timer time its next calls.
    pub(crate) fn restart_samplers(&self) {
        self.cells.iter().for_each(ThreadHistogram::restart_sampler);
    }

    /// The core of each shard that has a histogram. One core may come several times.
    pub(crate) fn cores(&self) -> impl Iterator<Item = Option<usize>> {
        self.cells.with_cores().filter(|(_, one)| !one.is_empty()).map(|(core, _)| core)
    }
}
