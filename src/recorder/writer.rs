//! Recording into the calling thread's histogram, through a shared or a local handle alike.
//!
//! A handle leads only to a cell of which the calling thread is the writer, and nothing here can end
//! that thread's lease. That is all that the `unsafe` calls in this file rely on.

use std::{alloc, hint::select_unpredictable, sync::Arc};

use super::{
    fast_range::FastSample,
    origin::{SampleContext, learn_thread_name},
    run::Run,
    sampler::Choice,
    thread_histogram::ThreadHistogram,
};
use crate::{
    distribution::{Layout, Measure},
    shard::CellHandle,
};

impl<V: Measure, W: CellHandle<Cell = ThreadHistogram<V>>> HistogramWriter<V> for W {}

pub(crate) trait HistogramWriter<V: Measure>: CellHandle<Cell = ThreadHistogram<V>> {
    /// Records a sample if the fast path can, and says whether it did.
    #[inline(always)]
    fn try_record(&self, sample: FastSample<V>) -> bool {
        // SAFETY: see the top of the file.
        unsafe {
            let Some(own) = self.ready_cell() else { return false };
            own.try_record(sample)
        }
    }

    /// As [`try_record`](Self::try_record), either here or in `other`, with no branch on which.
    #[inline(always)]
    fn try_record_or(
        &self,
        other: &impl HistogramWriter<V>,
        in_other: bool,
        sample: FastSample<V>,
    ) -> bool {
        // SAFETY: see the top of the file.
        unsafe {
            let own = select_unpredictable(in_other, other.ready_cell(), self.ready_cell());
            own.is_some_and(|own| own.try_record(sample))
        }
    }

    /// The slow path. `None` if the run is lost for lack of memory. A run with no context is never
    /// among the slowest. Every call for one series must give the same layout.
    #[inline]
    fn record_run(
        &self,
        run: Run,
        layout: &Arc<Layout<V>>,
        context: Option<SampleContext<'_>>,
    ) -> Option<()> {
        prepare_origin(layout);
        let origin = context.map(|context| move || context.origin());
        // SAFETY: see the top of the file.
        unsafe { self.with_cell(|own| own.record_run(run, layout, origin))? }
    }

    /// Takes all the memory that this thread could need. This is set-up, and like a registration it
    /// aborts if there is no memory.
    fn reserve(&self, layout: &Arc<Layout<V>>) {
        prepare_origin(layout);
        // SAFETY: see the top of the file.
        if unsafe { self.with_cell(|own| own.reserve(layout)) }.flatten().is_none() {
            alloc::handle_alloc_error(alloc::Layout::new::<Self::Cell>());
        }
    }

    /// What a sampled timer should do with this call. `None` for a thread's first call, which is slower
    /// than usual, and so must not stand for later ones.
    #[inline(always)]
    fn choose(&self, one_in: u32) -> Option<Choice> {
        // SAFETY: see the top of the file.
        Some(unsafe { self.ready_cell()?.sampler() }?.choose(one_in))
    }

    /// If this call is to be skipped, and the fast path can record the time that it repeats, does both.
    #[inline(always)]
    fn try_repeat(&self) -> bool {
        // SAFETY: see the top of the file.
        unsafe {
            let Some(own) = self.ready_cell() else { return false };
            let Some(sampler) = own.sampler() else { return false };
            sampler.try_skip(
                #[inline(always)]
                |nanos| own.try_record(FastSample::new(nanos, 1)),
            )
        }
    }

    /// Gives a sampled timer the time that the next skipped calls will repeat.
    #[inline]
    fn set_time_to_repeat(&self, nanos: u64) {
        // SAFETY: see the top of the file.
        unsafe { self.ready_cell().and_then(|own| own.sampler()) }
            .inspect(|sampler| sampler.set_latest(nanos));
    }
}

/// Learning the thread's name may allocate, and the allocator may record. So this comes before any
/// use of a cell.
#[inline]
fn prepare_origin<V>(layout: &Layout<V>) {
    if layout.settings.slowest.is_some() {
        learn_thread_name();
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        distribution::{DistributionSettings, Layouts},
        recorder::ThreadHistograms,
        shard::{Cores, Sharded},
    };

    /// The slow path would give the same figures, so no other test sees this.
    fn assert_fast<V: Measure>(settings: &DistributionSettings) {
        let layout = Layouts::default().get::<V>(settings).unwrap();
        let [shared, empty] = [(); 2].map(|()| Sharded::<ThreadHistogram<V>, ()>::new(()));
        let key = |base: f64| V::from_base(base).key();
        let sample = |base: f64| FastSample::new(key(base) as u64, 3);
        for known in [[2.0, 50.0], [0.0, 1e6]] {
            assert!(!shared.try_record(sample(known[0])) && !shared.try_record(sample(known[1])));
            known
                .iter()
                .for_each(|&base| shared.record_run(Run::one(key(base)), &layout, None).unwrap());
            let (local, between) = (shared.local(), known[1] / 2.0);
            for base in [known[0], between, known[1]] {
                assert!(
                    shared.try_record(sample(base)) && local.try_record(sample(base)),
                    "{base}"
                );
                assert!(empty.try_record_or(&shared, true, sample(base)));
                assert!(!empty.try_record_or(&shared, false, sample(base)));
                assert!(empty.local().try_record_or(&local, true, sample(base)));
            }
        }
        assert!(!shared.try_record(sample(1.0)), "it is the least that is not zero");
    }

    #[test]
    fn the_fast_path_takes_what_is_not_among_the_slowest_until_those_are_taken() {
        let settings = DistributionSettings { slowest: Some(2), ..Default::default() };
        let (layout, shared) =
            (Layouts::default().get::<Duration>(&settings).unwrap(), Sharded::new(()));
        let context = SampleContext { clock: &Default::default(), context: None };
        let is_fast = |key| shared.try_record(FastSample::new(key, 1));
        for key in [1, 50, 90] {
            shared.record_run(Run::one(key), &layout, Some(context));
        }
        assert_eq!([1, 50, 51].map(is_fast), [true, true, false]);
        ThreadHistograms::read(shared.slot(), &layout, Cores::All).take_slowest(|_, _| ());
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

    #[test]
    fn the_fast_path_repeats_the_latest_time_in_skipped_calls() {
        let layout = Layouts::default().get::<Duration>(&Default::default()).unwrap();
        let shared = Sharded::new(());
        shared.record_run(Run::one(50), &layout, None);
        shared.set_time_to_repeat(50);
        let mut repeats = 0;
        for _ in 0..1000 {
            match shared.try_repeat() {
                true => repeats += 1,
                false => assert!(matches!(shared.choose(8), Some(Choice::Time))),
            }
        }
        let total = ThreadHistograms::read(shared.slot(), &layout, Cores::All).totals().total;
        assert!(repeats > 500, "{repeats}");
        assert_eq!(total, Duration::from_nanos(50) * (1 + repeats));
    }
}
