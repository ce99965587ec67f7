//! The recording and timing code that a timer's shared, local and batch handles all use.
//!
//! Each function whose name ends in `_slowly` is kept out of line, so that what is inlined into the
//! caller's loop stays small.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use super::{histogram::HistogramSeries, stage::StageNumber, timer_guard::Span};
use crate::{
    clock::{Clock, Stamp},
    recorder::{Choice, FastSample, HistogramWriter, Run, SampleContext, ThreadHistogram},
    shard::CellHandle,
};

pub(crate) struct Timing {
    pub(super) clock: Clock,
    /// The timer reads the clock for one call in this many. Zero marks a no-op timer.
    pub(super) one_in: u32,
    /// The number of spans that ended before they started. Recording must not call the error
    /// handler, so the collector reports these later.
    pub(super) backward_spans: AtomicU64,
    pub(super) stage: StageNumber,
}

type TimerSeries = HistogramSeries<Duration, Timing>;

impl<W: CellHandle<Cell = ThreadHistogram<Duration>, Payload = TimerSeries>> TimerCore for W {}

pub(crate) trait TimerCore:
    CellHandle<Cell = ThreadHistogram<Duration>, Payload = TimerSeries> + Sized
{
    #[inline(always)]
    fn record_nanos(&self, nanos: u64, context: Option<u64>) {
        // `try_record` always fails for a no-op timer, so testing for a no-op timer second adds
        // nothing to the fast path of a live timer.
        if !self.try_record(FastSample::new(nanos, 1)) && self.shared().input.one_in != 0 {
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

    /// Records a time that the clock measured, and returns it in nanoseconds. `None` means that the
    /// span ran backwards, and is recorded as zero.
    #[inline(always)]
    fn record_measured(&self, nanos: Option<u64>, context: Option<u64>) -> u64 {
        match nanos {
            Some(nanos) => self.record_nanos(nanos, context),
            None => record_backward_span_slowly(self, context),
        }
        nanos.unwrap_or(0)
    }

    /// The number that identifies this timer in a `LoopWatch`'s ring buffer of laps.
    #[inline(always)]
    fn stage_number(&self) -> u64 {
        self.shared().input.stage.get_or_assign(&self.shared().state.id)
    }

    #[inline(always)]
    fn record_between(&self, start: Stamp, end: Stamp) {
        self.record_measured(self.shared().input.clock.nanos_between(start, end), None);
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

    /// Records the samples that would have been taken, one each `interval`, during a stall of
    /// `elapsed`.
    #[cold]
    fn record_omitted(&self, elapsed: Duration, interval: Duration) {
        let runs = Run::omitted(elapsed, interval, &self.shared().layout.binning);
        runs.for_each(|run| record_run(self, run, None));
    }

    /// Begins a span that a guard will end.
    #[inline(always)]
    fn begin(&self) -> Span {
        let Timing { clock, one_in, .. } = &self.shared().input;
        if *one_in <= 1 {
            return if clock.is_stopped() { Span::Over } else { Span::Timed(clock.stamp()) };
        }
        match self.choose(*one_in) {
            Some(Choice::Repeat(nanos)) => Span::Skipped(nanos),
            Some(Choice::Time) => Span::Chosen(clock.stamp()),
            None => Span::Timed(clock.stamp()),
        }
    }

    /// Begins a span around a closure that returns a `T`. The caller can neither read nor cancel
    /// such a span, so a call that sampling skips is recorded immediately.
    #[inline(always)]
    fn begin_closure<T>(&self) -> Span {
        self.shared().state.check_timed_result::<T>();
        let Timing { clock, one_in, .. } = &self.shared().input;
        match *one_in {
            0 => Span::Over,
            1 => Span::Timed(clock.stamp()),
            _ if self.try_repeat() => Span::Over,
            _ => begin_slowly(self),
        }
    }

    /// Records a span, and returns its nanoseconds.
    #[inline(always)]
    fn end(&self, span: Span, context: Option<u64>) -> u64 {
        match span {
            Span::Timed(start) => {
                self.record_measured(self.shared().input.clock.nanos_since(start), context)
            }
            Span::Chosen(start) => end_chosen_slowly(self, start, context),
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
fn record_backward_span_slowly(timer: &impl TimerCore, context: Option<u64>) {
    timer.shared().input.backward_spans.fetch_add(1, Relaxed);
    timer.record_nanos(0, context);
}

#[cold]
#[inline(never)]
fn begin_slowly(timer: &impl TimerCore) -> Span {
    timer.begin()
}

#[cold]
#[inline(never)]
fn end_chosen_slowly(timer: &impl TimerCore, start: Stamp, context: Option<u64>) -> u64 {
    let nanos = timer.record_measured(timer.shared().input.clock.nanos_since(start), context);
    timer.set_time_to_repeat(nanos);
    nanos
}

/// Records the repeated time of a call that sampling skipped. The time was not measured, so it has
/// no context and is never among the slowest samples.
#[inline(never)]
fn end_skipped_slowly(timer: &impl TimerCore, nanos: u64) -> u64 {
    if !timer.try_record(FastSample::new(nanos, 1)) {
        record_run(timer, Run::one(nanos.into()), None);
    }
    nanos
}
