//! The storage that timers and summaries share.

use super::{SeriesState, Setup};
use crate::{
    distribution::Measure,
    error::Error,
    recorder::{LocalHistogram, ShardedHistogram},
};

/// How many samples a batch holds before it flushes itself.
pub(super) const BATCH_LEN: usize = 64;

/// A series' state, and what its kind needs to make a sample: a stopwatch, or a scale.
pub(crate) struct Described<V, X> {
    pub(crate) state: SeriesState,
    pub(super) extra: X,
    /// The absolute values of a signed meter's negative samples.
    pub(super) negatives: Option<ShardedHistogram<V, ()>>,
}

pub(crate) type SampleStore<V, X> = ShardedHistogram<V, Described<V, X>>;

pub(super) fn create<V: Measure, X>(
    state: SeriesState,
    setup: &Setup<'_>,
    extra: X,
) -> Result<SampleStore<V, X>, Error> {
    let layout = setup.layouts.lock().get(setup.settings).map_err(|(setting, reason)| {
        Error::setting(format_args!("{setting} of `{}`", state.id), reason)
    })?;
    let negatives =
        layout.signed.as_ref().map(|signed| ShardedHistogram::new(signed.negatives.clone(), ()));
    state.reserve_traces(layout.shape().bounds.len() + 1);
    Ok(ShardedHistogram::new(layout, Described { state, extra, negatives }))
}

/// With room for exemplars too, since a local handle never allocates.
pub(super) fn local<V: Measure, X>(
    samples: &SampleStore<V, X>,
) -> LocalHistogram<V, Described<V, X>> {
    samples.state.traces(samples.layout().shape().bounds.len() + 1).prepare();
    samples.local()
}

#[inline]
pub(super) fn offer_exemplar<V: Measure, X>(
    samples: &SampleStore<V, X>,
    sample: V,
    trace_id: &str,
) {
    let layout = samples.layout();
    let (bucket, bounds) = (layout.bounds_below(sample), &layout.shape().bounds);
    samples.state.offer_exemplar(bucket, bounds.len() + 1, trace_id, sample.base());
}
