//! How a timer records and times. Shared, local and batched handles all come here.
//!
//! Each function whose name ends in `_slowly` is kept out of line, so that what is inlined into the
//! caller's loop stays small.

use std::time::Duration;

use super::{histogram::HistogramSeries, timer_guard::Span};
use crate::{
    clock::Stopwatch,
    recorder::{Choice, FastSample, HistogramWriter, Run, SampleContext, ThreadHistogram},
    shard::CellHandle,
};

pub(crate) struct Timing {
    pub(super) stopwatch: Stopwatch,
    /// How many calls there are for each that is timed. It is zero for a timer that does nothing.
    pub(super) one_in: u32,
}

type TimerSeries = HistogramSeries<Duration, Timing>;

impl<W: CellHandle<Cell = ThreadHistogram<Duration>, Payload = TimerSeries>> TimerCore for W {}

pub(crate) trait TimerCore:
    CellHandle<Cell = ThreadHistogram<Duration>, Payload = TimerSeries> + Sized
{
    #[inline(always)]
    fn record_nanos(&self, nanos: u64, context: Option<u64>) {
        if !self.try_record(FastSample::new(nanos, 1)) {
            record_nanos_slowly(self, nanos, context);
        }
    }

    #[inline(always)]
    fn record(&self, elapsed: Duration, context: Option<u64>) {
        match u64::try_from(elapsed.as_nanos()) {
            Ok(nanos) => self.record_nanos(nanos, context),
            Err(_) => record_centuries_slowly(self, elapsed, context),
        }
    }

    #[inline]
    fn record_with_exemplar(&self, elapsed: Duration, trace_id: &str) {
        self.record(elapsed, None);
        self.shared().offer_exemplar(elapsed, trace_id);
    }

    #[inline]
    fn record_corrected(&self, elapsed: Duration, interval: Duration) {
        self.record(elapsed, None);
        if interval.is_zero() {
            self.shared().state.refuse(1);
        } else if elapsed >= interval.saturating_add(interval) {
            self.record_omitted(elapsed, interval);
        }
    }

    /// Records the samples that a stall of `elapsed` kept from being taken.
    #[cold]
    fn record_omitted(&self, elapsed: Duration, interval: Duration) {
        let runs = Run::omitted(elapsed, interval, &self.shared().layout.binning);
        runs.for_each(|run| record_run(self, run, None));
    }

    /// Begins a span that a guard will end.
    #[inline(always)]
    fn begin(&self) -> Span {
        let Timing { stopwatch, one_in } = &self.shared().input;
        if *one_in <= 1 {
            return Span::Timed(stopwatch.ticks());
        }
        match self.choose(*one_in) {
            Some(Choice::Repeat(nanos)) => Span::Skipped(nanos),
            Some(Choice::Time) => Span::Chosen(stopwatch.ticks()),
            None => Span::Timed(stopwatch.ticks()),
        }
    }

    /// Begins a span around a closure that returns a `T`. The caller can neither read nor cancel such a
    /// span, so a skipped one is recorded at once.
    #[inline(always)]
    fn begin_closure<T>(&self) -> Span {
        self.shared().state.check_timed_result::<T>();
        let Timing { stopwatch, one_in } = &self.shared().input;
        match *one_in {
            0 => Span::Over,
            1 => Span::Timed(stopwatch.ticks()),
            _ if self.try_repeat() => Span::Over,
            _ => begin_slowly(self),
        }
    }

    /// Records a span, and returns its nanoseconds.
    #[inline(always)]
    fn end(&self, span: Span, context: Option<u64>) -> u64 {
        match span {
            Span::Timed(ticks) => {
                let nanos = self.shared().input.stopwatch.nanos_since(ticks);
                self.record_nanos(nanos, context);
                nanos
            }
            Span::Chosen(ticks) => end_chosen_slowly(self, ticks, context),
            Span::Skipped(nanos) => end_skipped_slowly(self, nanos),
            Span::Over => 0,
        }
    }
}

#[inline]
fn record_run(timer: &impl TimerCore, run: Run, context: Option<SampleContext<'_>>) {
    timer.shared().record_or_count_lost((timer, &timer.shared().layout), run, context);
}

#[cold]
#[inline(never)]
fn record_nanos_slowly(timer: &impl TimerCore, nanos: u64, context: Option<u64>) {
    record_run(timer, Run::one(nanos.into()), timer.shared().context(context));
}

#[cold]
#[inline(never)]
fn record_centuries_slowly(timer: &impl TimerCore, elapsed: Duration, context: Option<u64>) {
    record_run(timer, Run::one(elapsed.as_nanos()), timer.shared().context(context));
}

#[cold]
#[inline(never)]
fn begin_slowly(timer: &impl TimerCore) -> Span {
    timer.begin()
}

#[cold]
#[inline(never)]
fn end_chosen_slowly(timer: &impl TimerCore, ticks: u64, context: Option<u64>) -> u64 {
    let nanos = timer.shared().input.stopwatch.nanos_since(ticks);
    timer.record_nanos(nanos, context);
    timer.set_time_to_repeat(nanos);
    nanos
}

/// A repeated time was not measured, so it has no context and is never among the slowest.
#[inline(never)]
fn end_skipped_slowly(timer: &impl TimerCore, nanos: u64) -> u64 {
    if !timer.try_record(FastSample::new(nanos, 1)) {
        record_run(timer, Run::one(nanos.into()), None);
    }
    nanos
}
