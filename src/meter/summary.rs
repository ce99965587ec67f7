//! Amounts that are not time.

use arrayvec::ArrayVec;

use super::{
    SampleStore, SeriesState, Setup,
    create::Create,
    identified,
    samples::{self, BATCH_LEN, Described},
};
use crate::{
    distribution::Arithmetic,
    error::Error,
    recorder::{FastSample, LocalHistogram, Run, ShardedHistogram},
};

/// The distribution of an amount: sizes, depths, prices.
///
/// With no set-up, quantiles are within 1% from 1e-9 to 1e18. Zero is a sample. A value that is
/// not finite is refused and reported, and so is a negative one unless the summary is
/// [signed](crate::Builder::signed).
#[derive(Clone)]
pub struct Summary {
    pub(crate) samples: SampleStore<f64, Scale>,
}

/// One thread's way into a [`Summary`]. Snapshots see its samples at once.
///
/// Making it sets aside the whole expected range, 90 KiB by default for each sign, so that it never allocates.
pub struct LocalSummary {
    quick_scale: f64,
    samples: LocalHistogram<f64, Described<f64, Scale>>,
    negatives: Option<LocalHistogram<f64, ()>>,
}

pub(crate) struct Scale {
    factor: f64,
    /// What the inlined path multiplies by. For a signed summary it is NaN, which sends every value
    /// on to where a side is picked with no branch on its sign.
    quick: f64,
}

/// The sample that a value makes, or `None` after refusing `count` of it.
fn scaled(samples: &SampleStore<f64, Scale>, value: f64, count: u64) -> Option<f64> {
    let least = if samples.negatives.is_some() { f64::MIN } else { 0.0 };
    if (least..=f64::MAX).contains(&value) {
        return Some(f64::from_magnitude(value * samples.extra.factor));
    }
    samples.state.refuse(count);
    None
}

#[inline(always)]
fn offer(sample: f64, count: u64) -> Option<FastSample<f64>> {
    Some(FastSample::new(sample.to_bits(), count.try_into().ok()?))
}

impl Summary {
    /// Records one value.
    #[inline(always)]
    pub fn record(&self, value: f64) {
        self.record_many(value, 1);
    }

    /// Records one value `count` times, in the time of one.
    #[inline(always)]
    pub fn record_many(&self, value: f64, count: u64) {
        self.record_noted(value, count, None);
    }

    /// Records one value. If it is among the [`slowest`](crate::Builder::slowest), it keeps `context`.
    #[inline(always)]
    pub fn record_with_context(&self, value: f64, context: u64) {
        self.record_noted(value, 1, Some(context));
    }

    #[inline(always)]
    fn record_noted(&self, value: f64, count: u64, context: Option<u64>) {
        match offer(value * self.samples.extra.quick, count) {
            Some(offer) if self.samples.try_record(offer) => {}
            _ => self.record_signed_or_slowly(value, count, context),
        }
    }

    #[cold]
    #[inline(never)]
    fn record_signed_or_slowly(&self, value: f64, count: u64, context: Option<u64>) {
        let sample = value * self.samples.extra.factor;
        let is_recorded = self.samples.negatives.as_ref().is_some_and(|negatives| {
            offer(sample.abs(), count)
                .is_some_and(|offer| self.samples.try_record_or(negatives, sample < 0.0, offer))
        });
        if !is_recorded {
            self.record_slowly(value, count, context);
        }
    }

    #[cold]
    #[inline(never)]
    fn record_slowly(&self, value: f64, count: u64, context: Option<u64>) {
        if let Some(sample) = scaled(&self.samples, value, count).filter(|_| count > 0) {
            let witness = self.samples.state.witness(context);
            let record = |run| match &self.samples.negatives {
                Some(negatives) if sample < 0.0 => negatives.record_run(run, witness),
                _ => self.samples.record_run(run, witness),
            };
            self.samples.state.record_or_count(Run::repeated(sample.abs(), count), record);
        }
    }

    pub(crate) fn scale(&self) -> f64 {
        self.samples.extra.factor
    }

    pub(crate) fn is_signed(&self) -> bool {
        self.samples.negatives.is_some()
    }

    /// Records a value, and offers it as the exemplar of its bucket. The exemplar may be lost, as
    /// [`Counter::add_with_exemplar`](super::Counter::add_with_exemplar) describes.
    pub fn record_with_exemplar(&self, value: f64, trace_id: &str) {
        if let Some(sample) = scaled(&self.samples, value, 1) {
            self.record(value);
            samples::offer_exemplar(&self.samples, sample, trace_id);
        }
    }

    /// A handle for this thread alone, which records through a pointer and never allocates.
    pub fn local(&self) -> LocalSummary {
        let negatives = self.samples.negatives.as_ref().map(ShardedHistogram::local);
        LocalSummary {
            quick_scale: self.samples.extra.quick,
            samples: samples::local(&self.samples),
            negatives,
        }
    }

    /// A buffer of values that are recorded when it is flushed, dropped or full.
    pub fn batch(&self) -> SummaryBatch {
        SummaryBatch { pending: ArrayVec::new(), summary: self.clone() }
    }
}

impl LocalSummary {
    /// Records one value.
    #[inline(always)]
    pub fn record(&self, value: f64) {
        self.record_noted(value, None);
    }

    /// As [`Summary::record_with_exemplar`].
    pub fn record_with_exemplar(&self, value: f64, trace_id: &str) {
        if let Some(sample) = scaled(&self.samples.shared, value, 1) {
            self.record(value);
            samples::offer_exemplar(&self.samples.shared, sample, trace_id);
        }
    }

    /// As [`Summary::record_with_context`].
    #[inline(always)]
    pub fn record_with_context(&self, value: f64, context: u64) {
        self.record_noted(value, Some(context));
    }

    #[inline(always)]
    fn record_noted(&self, value: f64, context: Option<u64>) {
        if !self.samples.try_record(FastSample::new((value * self.quick_scale).to_bits(), 1)) {
            self.record_signed_or_slowly(value, context);
        }
    }

    #[cold]
    #[inline(never)]
    fn record_signed_or_slowly(&self, value: f64, context: Option<u64>) {
        let sample = value * self.samples.shared.extra.factor;
        let is_recorded = self.negatives.as_ref().is_some_and(|negatives| {
            self.samples.try_record_or(
                negatives,
                sample < 0.0,
                FastSample::new(sample.abs().to_bits(), 1),
            )
        });
        if !is_recorded {
            self.record_slowly(value, context);
        }
    }

    #[cold]
    #[inline(never)]
    fn record_slowly(&self, value: f64, context: Option<u64>) {
        if let Some(sample) = scaled(&self.samples.shared, value, 1) {
            let witness = self.samples.shared.state.witness(context);
            let record = |run| match &self.negatives {
                Some(negatives) if sample < 0.0 => negatives.record_run(run, witness),
                _ => self.samples.record_run(run, witness),
            };
            self.samples.shared.state.record_or_count(Run::repeated(sample.abs(), 1), record);
        }
    }
}

impl Create for Summary {
    fn create(state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error> {
        let is_often_negative = setup.settings.signed && !setup.settings.is_bridged;
        let quick = if is_often_negative { f64::NAN } else { setup.scale };
        Ok(Self { samples: samples::create(state, setup, Scale { factor: setup.scale, quick })? })
    }
}

/// Keeps up to 64 values in a plain array. Snapshots see them once it is flushed, dropped or full.
#[must_use = "a batch that is dropped at once records nothing"]
pub struct SummaryBatch {
    pending: ArrayVec<f64, BATCH_LEN>,
    summary: Summary,
}

impl SummaryBatch {
    /// Keeps one value.
    #[inline]
    pub fn record(&mut self, value: f64) {
        // It is flushed as it fills, so there is always room.
        let _ = self.pending.try_push(value);
        if self.pending.is_full() {
            self.flush();
        }
    }

    /// Records what has been kept.
    pub fn flush(&mut self) {
        self.pending.iter().for_each(|&value| self.summary.record(value));
        self.pending.clear();
    }
}

impl Drop for SummaryBatch {
    fn drop(&mut self) {
        self.flush();
    }
}

identified!(Summary.samples.state);
identified!(LocalSummary.samples.shared.state);
identified!(SummaryBatch.summary.samples.state);
