//! A histogram for each shard: the storage of timers and summaries.

use std::{hint::select_unpredictable, ops::Deref, ptr::NonNull, sync::Arc};

use super::{
    fast_range::FastSample,
    origin::{SampleContext, SampleOrigin, learn_thread_name},
    thread_histogram::{Run, ThreadHistogram},
};
use crate::{
    distribution::{Histogram, Layout, Measure, Totals},
    shard::{Lease, PerShard, Values, or_abort},
    sync::OwnerArc,
};

/// A tally for each thread, and a payload that they share. Every tally is made with the layout
/// that is kept beside the payload.
pub(crate) struct ShardedHistogram<V, P>(PerShard<ThreadHistogram<V>, (Arc<Layout<V>>, P)>);

impl<V: Measure, P> ShardedHistogram<V, P> {
    pub(crate) fn new(layout: Arc<Layout<V>>, payload: P) -> Self {
        Self(PerShard::new((layout, payload)))
    }

    pub(crate) fn layout(&self) -> &Layout<V> {
        &self.0.0
    }

    /// Records a sample if the fast path can, and says whether it did.
    #[inline(always)]
    pub(crate) fn try_record(&self, offer: FastSample<V>) -> bool {
        let Some(tally) = self.0.hot() else { return false };
        // SAFETY: a hot tally is of the shard that this thread leases, and `self` keeps its layout.
        unsafe { tally.try_record(offer, || &self.layout().binning) }
    }

    /// As [`try_record`](Self::try_record), here or in `other`, with no branch on which.
    #[inline(always)]
    pub(crate) fn try_record_or(
        &self,
        other: &ShardedHistogram<V, ()>,
        in_other: bool,
        offer: FastSample<V>,
    ) -> bool {
        let tally = select_unpredictable(in_other, other.0.hot(), self.0.hot());
        let binning = || &if in_other { other.layout() } else { self.layout() }.binning;
        // SAFETY: as in `try_record`, for the one that is chosen.
        tally.is_some_and(|tally| unsafe { tally.try_record(offer, binning) })
    }

    /// `None` if the run is lost for lack of memory. It needs a witness to be among the slowest.
    #[inline]
    pub(crate) fn record_run(&self, run: Run, witness: Option<SampleContext<'_>>) -> Option<()> {
        self.prepare_witness();
        let mut lease = None;
        let sight = witness.map(|witness| {
            move || witness.sight(Lease::shard_of_thread().and_then(|shard| shard.core))
        });
        let tally = self.0.current(&mut lease, || self.new_tally())?;
        // SAFETY: the tally is of the shard that this thread leases, and nothing here can end that.
        // It was made with this layout.
        unsafe { tally.record_run(run, &self.layout().binning, sight) }
    }

    /// The time that a sampled timer repeats for this call, unless the call is to be timed. The outer
    /// `None` is for a thread's first call, which is not typical, and must not be repeated.
    #[inline(always)]
    pub(crate) fn skip(&self, one_in: u32) -> Option<Option<u64>> {
        Some(self.0.hot()?.pacer.skip(one_in))
    }

    /// As [`skip`](Self::skip) and then [`try_record`](Self::try_record), or neither.
    #[inline(always)]
    pub(crate) fn try_repeat(&self) -> bool {
        let Some(tally) = self.0.hot() else { return false };
        let binning = || &self.layout().binning;
        tally.pacer.try_skip(
            #[inline(always)]
            |key| {
                // SAFETY: as in `try_record`.
                unsafe { tally.try_record(FastSample::new(key, 1), binning) }
            },
        )
    }

    /// Notes the time that it has just recorded.
    #[inline]
    pub(crate) fn note_timed(&self, nanos: u64) {
        self.0.hot().inspect(|tally| tally.pacer.note(nanos));
    }

    pub(crate) fn local(&self) -> LocalHistogram<V, P> {
        self.prepare_witness();
        let lease = or_abort(Lease::current());
        let tally = or_abort(self.0.get_or_insert(&lease, || self.new_tally()));
        // SAFETY: the tally is of the shard that `lease` holds, and was made with this layout.
        unsafe { tally.reserve(&self.layout().binning) };
        LocalHistogram { tally: tally.into(), shared: self.clone(), lease }
    }

    fn new_tally(&self) -> Option<ThreadHistogram<V>> {
        ThreadHistogram::new(self.layout())
    }

    #[inline]
    fn prepare_witness(&self) {
        if self.layout().settings.slowest.is_some() {
            learn_thread_name();
        }
    }

    #[inline]
    pub(crate) fn read(&self) -> ThreadHistograms<'_, V> {
        ThreadHistograms { values: self.0.read(), layout: self.layout() }
    }

    pub(crate) fn owner(&mut self) -> &mut OwnerArc<impl Sized + use<V, P>> {
        self.0.owner()
    }
}

/// One thread's turn at reading the tallies of all.
pub(crate) struct ThreadHistograms<'a, V> {
    values: Values<'a, ThreadHistogram<V>>,
    layout: &'a Layout<V>,
}

impl<V: Measure> ThreadHistograms<'_, V> {
    /// Folds together the tallies of threads that have ended, and says how many that freed.
    #[inline]
    pub(crate) fn fold_ended(&mut self, sums: &mut Vec<u64>) -> usize {
        let binning = &self.layout.binning;
        // SAFETY: no other thread can reach either, and all tallies are made with this layout.
        let inherit =
            |heir: &ThreadHistogram<V>, ended: &_| unsafe { heir.absorb(ended, binning, sums) };
        self.values.fold_ended(|| ThreadHistogram::new(self.layout), inherit)
    }

    /// Visits each chosen thread's greatest samples since the last call, with their signs.
    pub(crate) fn take_slowest(
        &self,
        chosen: impl Fn(Option<usize>) -> bool,
        mut visit: impl FnMut(V, SampleOrigin),
    ) {
        let signed = |sample: V| if self.layout.is_negative { sample.negated() } else { sample };
        for (_, tally) in self.values.iter().filter(|(core, _)| chosen(*core)) {
            tally.take_slowest(|key, seen| visit(signed(V::from_key(key.into())), seen));
        }
    }

    /// Has each thread of a sampled timer time its next calls.
    pub(crate) fn end_gaps(&self) {
        self.values.iter().for_each(|(_, tally)| tally.pacer.start_over());
    }

    /// The core of each shard that has a tally. One core may come several times.
    pub(crate) fn cores(&self) -> impl Iterator<Item = Option<usize>> {
        self.values.iter().map(|(core, _)| core)
    }

    /// The exact figures of the chosen cores, unreconciled. This reads no bins, so it is quick.
    #[inline]
    pub(crate) fn totals(&self, chosen: impl Fn(Option<usize>) -> bool) -> Totals<V> {
        let tallies = self.values.iter().filter(|(core, _)| chosen(*core));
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
        let layout = self.layout;
        let (least, greatest) = seen.extremes.map_or((0, 0), |(min, max)| (min.key(), max.key()));
        let (_, bins) = layout.binning.between::<V>(least, greatest);
        sums.clear();
        sums.resize(bins.len(), 0);
        let mut zeros = 0_u64;
        for (_, tally) in self.values.iter().filter(|(core, _)| chosen(*core)) {
            zeros = zeros.saturating_add(tally.add_counts_to(bins.start, sums));
        }
        let of_zeros =
            Totals { extremes: (zeros > 0).then_some((V::ZERO, V::ZERO)), ..Totals::EMPTY };
        layout.histogram(zeros, bins.start, sums, self.totals(chosen).plus(of_zeros))
    }
}

impl<V, P> Clone for ShardedHistogram<V, P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V, P> Deref for ShardedHistogram<V, P> {
    type Target = P;

    #[inline]
    fn deref(&self) -> &P {
        &self.0.1
    }
}

/// This thread's tally, with what keeps it alive and this thread's.
pub(crate) struct LocalHistogram<V, P> {
    tally: NonNull<ThreadHistogram<V>>,
    pub(crate) shared: ShardedHistogram<V, P>,
    lease: Lease,
}

impl<V: Measure, P> LocalHistogram<V, P> {
    #[inline(always)]
    fn tally(&self) -> &ThreadHistogram<V> {
        // SAFETY: `shared` keeps it, and the lease keeps it from being folded.
        unsafe { self.tally.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn skip(&self, one_in: u32) -> Option<Option<u64>> {
        Some(self.tally().pacer.skip(one_in))
    }

    #[inline(always)]
    pub(crate) fn try_repeat(&self) -> bool {
        self.tally().pacer.try_skip(
            #[inline(always)]
            |key| self.try_record(FastSample::new(key, 1)),
        )
    }

    #[inline]
    pub(crate) fn note_timed(&self, nanos: u64) {
        self.tally().pacer.note(nanos);
    }

    #[inline(always)]
    pub(crate) fn try_record(&self, offer: FastSample<V>) -> bool {
        // SAFETY: `shared` keeps the tally and its layout, and the lease makes this its writer.
        unsafe { self.tally().try_record(offer, || &self.shared.layout().binning) }
    }

    /// As [`ShardedHistogram::try_record_or`].
    #[inline(always)]
    pub(crate) fn try_record_or(
        &self,
        other: &LocalHistogram<V, ()>,
        in_other: bool,
        offer: FastSample<V>,
    ) -> bool {
        let tally = select_unpredictable(in_other, other.tally, self.tally);
        let binning =
            || &if in_other { other.shared.layout() } else { self.shared.layout() }.binning;
        // SAFETY: as in `try_record`, for the one that is chosen.
        unsafe { tally.as_ref().try_record(offer, binning) }
    }

    #[inline]
    pub(crate) fn record_run(&self, run: Run, witness: Option<SampleContext<'_>>) -> Option<()> {
        let sight = witness.map(|witness| move || witness.sight(self.lease.shard().core));
        // SAFETY: as in `try_record`.
        unsafe { self.tally().record_run(run, &self.shared.layout().binning, sight) }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::distribution::{DistributionSettings, Layouts};

    /// The slow path would give the same figures, so no other test sees this.
    fn assert_fast<V: Measure>(settings: &DistributionSettings) {
        let layout = Layouts::default().get::<V>(settings).unwrap();
        let [samples, empty] = [(); 2].map(|()| ShardedHistogram::new(layout.clone(), ()));
        let key = |base: f64| V::from_base(base).key();
        let offer = |base: f64| FastSample::new(key(base) as u64, 3);
        for known in [[2.0, 50.0], [0.0, 1e6]] {
            assert!(!samples.try_record(offer(known[0])) && !samples.try_record(offer(known[1])));
            known.iter().for_each(|&base| samples.record_run(Run::one(key(base)), None).unwrap());
            let (local, between) = (samples.local(), known[1] / 2.0);
            for base in [known[0], between, known[1]] {
                assert!(samples.try_record(offer(base)) && local.try_record(offer(base)), "{base}");
                assert!(empty.try_record_or(&samples, true, offer(base)));
                assert!(!empty.try_record_or(&samples, false, offer(base)));
                assert!(empty.local().try_record_or(&local, true, offer(base)));
            }
        }
        assert!(!samples.try_record(offer(1.0)), "it is the least that is not zero");
    }

    #[test]
    fn the_fast_path_takes_what_is_not_among_the_slowest_until_those_are_taken() {
        let settings = DistributionSettings { slowest: Some(2), ..Default::default() };
        let samples =
            ShardedHistogram::new(Layouts::default().get::<Duration>(&settings).unwrap(), ());
        let witness = SampleContext { clock: &Default::default(), context: None };
        let is_fast = |key| samples.try_record(FastSample::new(key, 1));
        for key in [1, 50, 90] {
            samples.record_run(Run::one(key), Some(witness));
        }
        assert_eq!([1, 50, 51].map(is_fast), [true, true, false]);
        samples.read().take_slowest(|_| true, |_, _| ());
        assert!(!is_fast(1));
    }

    #[test]
    fn the_fast_path_takes_zeros_and_all_between_two_samples_and_no_new_extreme() {
        let plain = DistributionSettings { max_expected: Some(100.0), ..Default::default() };
        let bounded = DistributionSettings { buckets: vec![25.0], ..plain.clone() };
        let coarse = DistributionSettings { buckets_only: true, ..bounded.clone() };
        for settings in [plain, bounded, coarse] {
            assert_fast::<Duration>(&settings);
            assert_fast::<f64>(&settings);
        }
    }
}
