//! The storage that timers and summaries both use: a histogram for each thread, and the state that
//! those histograms share.

use std::sync::Arc;

use super::{SeriesState, Setup};
use crate::{
    distribution::{Layout, Measure},
    error::Error,
    recorder::{HistogramWriter, Run, SampleContext, ThreadHistogram, ThreadHistograms},
    shard::{Cores, Local, Sharded},
};

pub(crate) type SharedHistogram<V, X> = Sharded<ThreadHistogram<V>, HistogramSeries<V, X>>;
pub(super) type LocalHistogram<V, X> = Local<ThreadHistogram<V>, HistogramSeries<V, X>>;

pub(crate) struct HistogramSeries<V: Measure, X> {
    pub(crate) state: SeriesState,
    pub(crate) layout: Arc<Layout<V>>,
    /// What the kind of meter needs to make a sample: a clock, or a scale.
    pub(super) input: X,
    /// A signed meter records the absolute values of its negative samples in these separate
    /// histograms, which have their own layout.
    pub(super) negatives: Option<Sharded<ThreadHistogram<V>, Arc<Layout<V>>>>,
}

impl<V: Measure, X> SharedHistogram<V, X> {
    pub(super) fn create(state: SeriesState, setup: &Setup<'_>, input: X) -> Result<Self, Error> {
        let layout = setup.layouts.lock().get(setup.settings).map_err(|(setting, reason)| {
            Error::setting(format_args!("{setting} of `{}`", state.id), reason)
        })?;
        let negatives = layout.signed.as_ref().map(|signed| Sharded::new(signed.negatives.clone()));
        let series = HistogramSeries { state, layout, input, negatives };
        series.state.reserve_exemplars(series.exemplar_buckets());
        Ok(Self::new(series))
    }

    /// Creates a local handle. It must never allocate later, so all its memory is reserved now,
    /// including the memory for exemplars.
    pub(super) fn reserve_local(&self) -> LocalHistogram<V, X> {
        self.state.exemplar_store(self.exemplar_buckets()).reserve();
        let local = self.local();
        local.reserve(&self.layout);
        local
    }

    /// Starts reading the non-negative samples.
    #[inline]
    pub(super) fn read(&self, cores: Cores) -> ThreadHistograms<'_, V> {
        ThreadHistograms::read(self.slot(), &self.layout, cores)
    }

    /// Starts reading the negative samples, if the meter is signed.
    #[inline]
    pub(super) fn read_negatives(&self, cores: Cores) -> Option<ThreadHistograms<'_, V>> {
        self.negatives.as_ref().map(|side| ThreadHistograms::read(side.slot(), side, cores))
    }

    /// Reads the samples of each sign in turn.
    pub(super) fn each_side(&self, cores: Cores, mut visit: impl FnMut(ThreadHistograms<'_, V>)) {
        visit(self.read(cores));
        self.read_negatives(cores).map(visit);
    }

    /// The number of samples so far.
    pub(crate) fn count(&self) -> u64 {
        let mut count = 0_u64;
        self.each_side(Cores::All, |side| count = count.saturating_add(side.totals().count));
        count
    }

    /// The core of each shard that has samples. A core may appear several times.
    pub(crate) fn cores(&self) -> Vec<Option<usize>> {
        let mut cores = Vec::new();
        self.each_side(Cores::All, |side| cores.extend(side.cores()));
        cores
    }
}

impl<V: Measure, X> HistogramSeries<V, X> {
    /// The clock and the caller's context, which are needed if a measured sample turns out to be
    /// among the slowest.
    #[inline]
    pub(super) fn context(&self, context: Option<u64>) -> Option<SampleContext<'_>> {
        Some(SampleContext { clock: &self.state.name.clock, context })
    }

    /// Records a run of samples on the slow path. If there is no memory for them, they are counted
    /// as lost.
    #[inline]
    pub(super) fn record_or_count_lost(
        &self,
        (side, layout): (&impl HistogramWriter<V>, &Arc<Layout<V>>),
        run: Run,
        context: Option<SampleContext<'_>>,
    ) {
        if side.record_run(run, layout, context).is_none() {
            self.state.count_lost(run.count);
        }
    }

    #[inline]
    pub(super) fn offer_exemplar(&self, sample: V, trace_id: &str) {
        let bounds_below = self.layout.bounds_below(sample);
        self.state.offer_exemplar(bounds_below, self.exemplar_buckets(), trace_id, sample.base());
    }

    #[inline]
    fn exemplar_buckets(&self) -> usize {
        self.layout.shape().bounds.len() + 1
    }
}
