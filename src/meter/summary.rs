//! The summary, which records a distribution of values other than durations, and its handle for one
//! thread.

use std::{sync::Arc, time::Duration};

use super::{
    SeriesState,
    histogram::{HistogramSeries, LocalHistogram, SharedHistogram},
    histogram_reader::HistogramReader,
    identified,
    kind::{MeterKind, Pass, ReaderState, Setup},
    local::to_local,
};
use crate::{
    distribution::{Arithmetic, DistributionSettings, InvalidSetting, Layout, PassTime},
    error::Error,
    recorder::{FastSample, HistogramWriter, Run, ThreadHistogram},
    shard::{CellHandle, Cores, Local},
    snapshot::Reading,
};

/// A meter that records the distribution of an amount, such as a size, a depth or a price.
///
/// By default, quantiles are accurate to 1% from 1e-9 to 1e18. Zero is a valid sample. A value that
/// is not finite is refused and reported as an error. So is a negative value, unless the summary is
/// [signed](crate::Builder::signed).
#[derive(Clone)]
pub struct Summary {
    pub(crate) histogram: SharedHistogram<f64, Scale>,
}

/// A handle of a [`Summary`] for one thread, from `Summary::local`. Snapshots see its samples
/// immediately.
///
/// Creating the handle reserves memory for the whole expected range, 90 KiB by default for each
/// sign, so that recording never allocates.
pub struct LocalSummary {
    histogram: LocalHistogram<f64, Scale>,
    negatives: Option<Local<ThreadHistogram<f64>, Arc<Layout<f64>>>>,
}

pub(crate) struct Scale {
    factor: f64,
    /// The factor that the inlined fast path uses. For a signed summary it is NaN, which is outside
    /// every `FastRange`. Every value then falls through to `record_signed_or_slowly`, which picks
    /// the negative or non-negative histogram without branching on the sign.
    inlined: f64,
}

impl Summary {
    /// Records one value.
    #[inline(always)]
    pub fn record(&self, value: f64) {
        self.record_value(value, 1, None);
    }

    /// Records one value `count` times, at the cost of recording it once.
    #[inline(always)]
    pub fn record_many(&self, value: f64, count: u64) {
        self.record_value(value, count, None);
    }

    /// Records one value with a number of your own, such as an order's id. The `context` is kept
    /// only if the sample is among the [`slowest`](crate::Builder::slowest).
    #[inline(always)]
    pub fn record_with_context(&self, value: f64, context: u64) {
        self.record_value(value, 1, Some(context));
    }

    /// Records a value, and keeps it with `trace_id` as the exemplar of its bucket. The exemplar
    /// may be dropped, as [`Counter::add_with_exemplar`](super::Counter::add_with_exemplar)
    /// describes.
    pub fn record_with_exemplar(&self, value: f64, trace_id: &str) {
        self.record_traced(value, trace_id);
    }

    /// Returns a handle for the current thread only. It points directly at this thread's histogram,
    /// and never allocates when it records.
    pub fn local(&self) -> LocalSummary {
        let negatives = self.histogram.negatives.as_ref().map(|shared| shared.local());
        negatives.as_ref().inspect(|local| local.reserve(&local.shared));
        LocalSummary { histogram: self.histogram.reserve_local(), negatives }
    }
}

impl LocalSummary {
    /// Records one value, like [`Summary::record`].
    #[inline(always)]
    pub fn record(&self, value: f64) {
        self.record_value(value, 1, None);
    }

    /// Records one value with a number of your own, like [`Summary::record_with_context`].
    #[inline(always)]
    pub fn record_with_context(&self, value: f64, context: u64) {
        self.record_value(value, 1, Some(context));
    }

    /// Records one value with a trace id, like [`Summary::record_with_exemplar`].
    pub fn record_with_exemplar(&self, value: f64, trace_id: &str) {
        self.record_traced(value, trace_id);
    }
}

/// How a summary records. The shared and the local handle differ only in how they find their
/// histograms.
trait SummaryCore {
    fn non_negatives(
        &self,
    ) -> &impl CellHandle<Cell = ThreadHistogram<f64>, Payload = HistogramSeries<f64, Scale>>;

    fn negatives(
        &self,
    ) -> Option<&impl CellHandle<Cell = ThreadHistogram<f64>, Payload = Arc<Layout<f64>>>>;

    #[inline(always)]
    fn series(&self) -> &HistogramSeries<f64, Scale> {
        self.non_negatives().shared()
    }

    #[inline(always)]
    fn record_value(&self, value: f64, count: u64, context: Option<u64>) {
        match fast_sample(value * self.series().input.inlined, count) {
            Some(sample) if self.non_negatives().try_record(sample) => {}
            // `try_record` always fails for a no-op summary, so testing for a no-op summary second
            // adds nothing to the fast path of a live summary.
            _ if self.series().state.is_noop() => {}
            _ => self.record_signed_or_slowly(value, count, context),
        }
    }

    #[cold]
    #[inline(never)]
    fn record_signed_or_slowly(&self, value: f64, count: u64, context: Option<u64>) {
        let scaled = value * self.series().input.factor;
        match self.negatives().zip(fast_sample(scaled.abs(), count)) {
            Some((negatives, sample))
                if self.non_negatives().try_record_or(negatives, scaled < 0.0, sample) => {}
            _ => self.record_slowly(value, count, context),
        }
    }

    #[cold]
    #[inline(never)]
    fn record_slowly(&self, value: f64, count: u64, context: Option<u64>) {
        let Some(sample) = self.scale_or_refuse(value, count).filter(|_| count > 0) else { return };
        let series = self.series();
        let (run, context) = (Run::repeated(sample.abs(), count), series.context(context));
        match self.negatives() {
            Some(side) if sample < 0.0 => {
                series.record_or_count_lost((side, side.shared()), run, context)
            }
            _ => series.record_or_count_lost((self.non_negatives(), &series.layout), run, context),
        }
    }

    #[inline]
    fn record_traced(&self, value: f64, trace_id: &str) {
        if let Some(sample) = self.scale_or_refuse(value, 1) {
            self.record_value(value, 1, None);
            self.series().offer_exemplar(sample, trace_id);
        }
    }

    /// Returns the scaled value. If the value is not valid, this counts `count` refusals and
    /// returns `None`.
    fn scale_or_refuse(&self, value: f64, count: u64) -> Option<f64> {
        let least = if self.negatives().is_some() { f64::MIN } else { 0.0 };
        if (least..=f64::MAX).contains(&value) {
            return Some(f64::from_magnitude(value * self.series().input.factor));
        }
        self.series().state.refuse(count);
        None
    }
}

#[inline(always)]
fn fast_sample(sample: f64, count: u64) -> Option<FastSample<f64>> {
    Some(FastSample::new(sample.to_bits(), count.try_into().ok()?))
}

impl SummaryCore for Summary {
    #[inline(always)]
    fn non_negatives(
        &self,
    ) -> &impl CellHandle<Cell = ThreadHistogram<f64>, Payload = HistogramSeries<f64, Scale>> {
        &self.histogram
    }

    #[inline(always)]
    fn negatives(
        &self,
    ) -> Option<&impl CellHandle<Cell = ThreadHistogram<f64>, Payload = Arc<Layout<f64>>>> {
        self.histogram.negatives.as_ref()
    }
}

impl SummaryCore for LocalSummary {
    #[inline(always)]
    fn non_negatives(
        &self,
    ) -> &impl CellHandle<Cell = ThreadHistogram<f64>, Payload = HistogramSeries<f64, Scale>> {
        &self.histogram
    }

    #[inline(always)]
    fn negatives(
        &self,
    ) -> Option<&impl CellHandle<Cell = ThreadHistogram<f64>, Payload = Arc<Layout<f64>>>> {
        self.negatives.as_ref()
    }
}

impl MeterKind for Summary {
    fn check(settings: &DistributionSettings) -> Result<(), InvalidSetting> {
        settings.check::<f64>()
    }

    fn create(state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error> {
        let is_often_negative = setup.settings.signed && !setup.settings.is_bridged;
        let factor = setup.scale.unwrap_or(1.0);
        let inlined = if is_often_negative { f64::NAN } else { factor };
        let scale = Scale { factor, inlined };
        Ok(Self { histogram: SharedHistogram::create(state, setup, scale)? })
    }

    fn first_unmet(&self, asked: &Setup<'_>) -> Option<&'static str> {
        match asked.scale.is_some_and(|scale| scale != self.histogram.input.factor) {
            true => Some("scale"),
            false => asked.settings.first_unmet_by(&self.histogram.layout.settings),
        }
    }

    fn read(&self, cores: Cores, memory: &mut ReaderState, pass: &mut Pass<'_>) -> Reading {
        let reader = memory.get_or_insert_with(|| HistogramReader::new(&self.histogram.layout));
        Reading::Summary(reader.read(&self.histogram, cores, pass.time, pass.scratch))
    }

    fn activity(&self, _: u64, _: PassTime) -> Option<u64> {
        Some(self.histogram.count())
    }

    fn step(&self) -> Option<Duration> {
        Some(self.histogram.layout.step())
    }

    fn has_lacked_memory(&self) -> bool {
        false
    }

    fn cores(&self) -> Vec<Option<usize>> {
        self.histogram.cores()
    }

    fn rule(&self) -> &'static str {
        match self.histogram.negatives {
            Some(_) => "a value must be finite",
            None => "a value must be finite and not negative",
        }
    }
}

to_local!(Summary => LocalSummary);
identified!(Summary.histogram.state);
identified!(LocalSummary.histogram.shared.state);
