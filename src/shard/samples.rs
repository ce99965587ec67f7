//! A histogram for each shard: the storage of timers and summaries.

use std::{ops::Deref, ptr::NonNull, sync::Arc};

use super::{lease::Lease, per_shard::PerShard, tally::Tally};
use crate::{
    distribution::{Histogram, Layout, Measure, Place, Totals},
    sync::OwnerArc,
};

/// Valid samples that share one [`Place`].
#[derive(Clone, Copy)]
pub(crate) struct Run<V> {
    pub(crate) least: V,
    pub(crate) greatest: V,
    pub(crate) count: u64,
    pub(crate) total: V,
}

impl<V: Measure> Run<V> {
    pub(crate) fn one(sample: V) -> Self {
        Self { least: sample, greatest: sample, count: 1, total: sample }
    }

    pub(crate) fn repeated(sample: V, count: u64) -> Self {
        Self { count, total: sample.times(count), ..Self::one(sample) }
    }
}

/// A tally for each thread, and a payload that they share. Every tally is made with the layout
/// that is kept beside the payload.
pub(crate) struct Samples<V, P>(PerShard<Tally<V>, (Arc<Layout<V>>, P)>);

impl<V: Measure, P> Samples<V, P> {
    pub(crate) fn new(layout: Arc<Layout<V>>, payload: P) -> Self {
        Self(PerShard::new((layout, payload)))
    }

    pub(crate) fn layout(&self) -> &Layout<V> {
        &self.0.0
    }

    /// Records the sample with this key if the fast path can, and says whether it did.
    #[inline(always)]
    pub(crate) fn try_record(&self, key: u64) -> bool {
        // SAFETY: a hot tally is of the shard that this thread leases, and `self` keeps its layout.
        self.0.hot().is_some_and(|tally| unsafe { tally.try_record(key) })
    }

    pub(crate) fn record_run(&self, run: Run<V>) {
        let lease = Lease::current();
        let tally = self.0.hot().unwrap_or_else(|| self.tally(&lease));
        // SAFETY: the tally is of the shard that `lease` holds, and was made with this layout.
        unsafe { tally.record_run(run, self.layout()) };
    }

    pub(crate) fn local(&self) -> LocalSamples<V, P> {
        let lease = Lease::current();
        let tally = self.tally(&lease);
        // SAFETY: the tally is of the shard that `lease` holds, and was made with this layout.
        unsafe { tally.cover_all(self.layout()) };
        LocalSamples { tally: tally.into(), shared: self.clone(), _lease: lease }
    }

    fn tally(&self, lease: &Lease) -> &Tally<V> {
        self.0.get_or_insert(lease, || Tally::new(self.layout()))
    }

    /// The core of each shard that has a tally. One core may come several times.
    pub(crate) fn cores(&self) -> impl Iterator<Item = Option<usize>> {
        self.0.iter().map(|(core, _)| core)
    }

    /// The exact figures of the chosen cores, unreconciled. This reads no bins, so it is quick.
    #[inline]
    pub(crate) fn totals(&self, chosen: impl Fn(Option<usize>) -> bool) -> Totals<V> {
        let tallies = self.0.iter().filter(|(core, _)| chosen(*core));
        tallies.map(|(_, tally)| tally.totals()).reduce(Totals::plus).unwrap_or(Totals::EMPTY)
    }

    /// Merges the chosen cores. `seen` is what [`Self::totals`] has just said of them, which tells
    /// which bins are worth reading. `sums` is scratch space.
    pub(crate) fn merge(
        &self,
        chosen: impl Fn(Option<usize>) -> bool,
        seen: Totals<V>,
        sums: &mut Vec<u64>,
    ) -> Histogram<V> {
        let layout = self.layout();
        let (min, max) = seen.extremes.unwrap_or((V::ZERO, V::ZERO));
        let all = layout.bins();
        let first = layout.bin(layout.place(min)).clamp(all.start, all.end);
        let end = (layout.bin(layout.place(max)) + 1).clamp(first, all.end);
        sums.clear();
        sums.resize(end - first, 0);
        let mut ends = [0; 3];
        for (_, tally) in self.0.iter().filter(|(core, _)| chosen(*core)) {
            tally.add_counts_to(&mut ends, first, sums);
        }
        let [zeros, under, over] = ends;
        let low = [(layout.bin(Place::Zero), zeros), (layout.bin(Place::Under), under)];
        let bins = low.into_iter().chain((first..end).zip(sums.iter().copied()));
        layout.histogram(bins.chain([(layout.bin(Place::Over), over)]), self.totals(chosen))
    }

    pub(crate) fn owner(&mut self) -> &mut OwnerArc<impl Sized + use<V, P>> {
        self.0.owner()
    }
}

impl<V, P> Clone for Samples<V, P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V, P> Deref for Samples<V, P> {
    type Target = P;

    #[inline]
    fn deref(&self) -> &P {
        &self.0.1
    }
}

/// This thread's tally, with what keeps it alive and this thread's.
pub(crate) struct LocalSamples<V, P> {
    tally: NonNull<Tally<V>>,
    pub(crate) shared: Samples<V, P>,
    _lease: Lease,
}

impl<V: Measure, P> LocalSamples<V, P> {
    #[inline(always)]
    pub(crate) fn try_record(&self, key: u64) -> bool {
        // SAFETY: `shared` keeps the tally and its layout, and the lease makes this its writer.
        unsafe { self.tally.as_ref().try_record(key) }
    }

    pub(crate) fn record_run(&self, run: Run<V>) {
        // SAFETY: as in `try_record`.
        unsafe { self.tally.as_ref().record_run(run, self.shared.layout()) };
    }
}
