//! The timer, which records a distribution of durations, and its handle for one thread.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use super::{
    SeriesState, TimerGuard,
    histogram::{LocalHistogram, SharedHistogram},
    histogram_reader::HistogramReader,
    identified,
    kind::{MeterKind, Pass, ReaderState, Setup},
    local::to_local,
    timer_core::{TimerCore, Timing},
    timer_guard::{Sink, Span},
};
use crate::{
    clock::{Clock, Stamp},
    distribution::{DistributionSettings, InvalidSetting, PassTime},
    error::Error,
    shard::Cores,
    snapshot::Reading,
};

/// A meter that records how long something takes, as a distribution.
///
/// There are four usual ways to use a timer:
///
/// - `time` runs a closure and records how long it took.
/// - `start` returns a guard, which records the elapsed time when it is dropped.
/// - `record` takes a duration that you have measured yourself.
/// - The `#[timed]` attribute times every call of a function. It needs the `macros` feature.
///
/// ```
/// use std::time::Duration;
///
/// let registry = shardmeter::Registry::new();
/// let latency = registry.timer("latency", &[]);
/// latency.record(Duration::from_micros(250));
/// let sum: u32 = latency.time(|| (1..=10).sum());
/// {
///     let _running = latency.start();
/// }
/// assert_eq!(registry.collect().find("latency").timer()?.count(), 3);
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// For async work, use `time_future` or `time_stream`, because `time` would measure only the
/// construction of a future. To time consecutive stages with one read of the clock each, use
/// `Sample::lap`. The other methods are for special cases, such as exemplars, corrections for
/// coordinated omission, and the hottest loops.
///
/// By default, quantiles are accurate to 1% from a nanosecond to a day. Each thread records into
/// its own histogram, which allocates only when its samples cover a wider range than before, or
/// when a count first needs another 16 bits.
#[derive(Clone)]
pub struct Timer {
    pub(crate) histogram: SharedHistogram<Duration, Timing>,
}

/// A handle of a [`Timer`] for one thread, from `Timer::local`. Snapshots see its samples
/// immediately.
///
/// Creating the handle reserves memory for the whole expected range, 47 KiB by default, so that
/// recording never allocates.
pub struct LocalTimer {
    pub(crate) histogram: LocalHistogram<Duration, Timing>,
}

impl Timer {
    /// Records one duration.
    #[inline(always)]
    pub fn record(&self, elapsed: Duration) {
        self.histogram.record(elapsed, None);
    }

    /// Records one duration in nanoseconds.
    #[inline(always)]
    pub fn record_nanos(&self, nanos: u64) {
        self.histogram.record_nanos(nanos, None);
    }

    /// Records the time from one [`Stamp`] of the registry's clock to another. If `end` is before
    /// `start`, this records zero, and the next collection reports an error.
    #[inline(always)]
    pub fn record_between(&self, start: Stamp, end: Stamp) {
        self.histogram.record_between(start, end);
    }

    /// Records one duration with a number of your own, such as an order's id, a packet's number or
    /// a file offset. The `context` is kept only if the sample is among the
    /// [`slowest`](crate::Builder::slowest).
    #[inline(always)]
    pub fn record_with_context(&self, elapsed: Duration, context: u64) {
        self.histogram.record(elapsed, Some(context));
    }

    /// Records a duration, and keeps it with `trace_id` as the exemplar of its bucket. The exemplar
    /// may be dropped, as [`Counter::add_with_exemplar`](super::Counter::add_with_exemplar)
    /// describes.
    pub fn record_with_exemplar(&self, elapsed: Duration, trace_id: &str) {
        self.histogram.record_with_exemplar(elapsed, trace_id);
    }

    /// Records a duration, and corrects for coordinated omission.
    ///
    /// A loop that should start work every `expected_interval` takes no samples while it is
    /// stalled, which makes its quantiles look too good. This method adds the missing samples, as
    /// HdrHistogram does: `elapsed` minus one interval, minus two intervals, and so on down to one
    /// interval. An interval of zero is reported as an error, and only `elapsed` is recorded.
    #[inline]
    pub fn record_corrected(&self, elapsed: Duration, expected_interval: Duration) {
        self.histogram.record_corrected(elapsed, expected_interval);
    }

    /// Runs `work` and records how long it took, even if it panics. If a filter denied the timer or
    /// the registry refused it, the clock is not read.
    ///
    /// <div class="warning">
    ///
    /// This method does not time async work: `time(|| async { .. })` measures only the future's
    /// construction. Use [`Timer::time_future`] instead. If `work` returns an `async` block, the
    /// future of an `async` function or a boxed future, the next collection reports an error. That
    /// check also mistakes a returned closure for a future, if the closure owns a value that needs
    /// dropping.
    ///
    /// </div>
    #[inline(always)]
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        TimerGuard::new(self.histogram.begin_closure::<T>(), self).around(work)
    }

    /// Starts timing, and returns a guard that records the elapsed time when it is dropped.
    #[inline(always)]
    pub fn start(&self) -> TimerGuard<&Self> {
        TimerGuard::new(self.histogram.begin(), self)
    }

    /// Like [`start`](Self::start), but the guard owns a clone of the handle. Use it on a
    /// temporary, such as a timer that has just been looked up, or to move the guard into a task.
    pub fn start_owned(&self) -> TimerGuard<Self> {
        let timer = self.clone();
        TimerGuard::new(Span::Timed(self.clock().stamp()), timer)
    }

    /// The number of samples so far. This takes a lock and reads every thread's histogram, so do
    /// not call it in a hot loop.
    pub fn count(&self) -> u64 {
        if self.histogram.state.is_noop() { 0 } else { self.histogram.count() }
    }

    /// Returns a handle for the current thread only. It points directly at this thread's histogram,
    /// and never allocates when it records.
    pub fn local(&self) -> LocalTimer {
        // Assigning the stage number allocates, so do it now and not in a `LoopWatch`'s first lap.
        self.histogram.stage_number();
        LocalTimer { histogram: self.histogram.reserve_local() }
    }

    #[inline]
    pub(super) fn clock(&self) -> &Clock {
        &self.histogram.input.clock
    }
}

impl LocalTimer {
    /// Records one duration, like [`Timer::record`].
    #[inline(always)]
    pub fn record(&self, elapsed: Duration) {
        self.histogram.record(elapsed, None);
    }

    /// Records one duration in nanoseconds, like [`Timer::record_nanos`].
    #[inline(always)]
    pub fn record_nanos(&self, nanos: u64) {
        self.histogram.record_nanos(nanos, None);
    }

    /// Records the time from one stamp to another, like [`Timer::record_between`].
    #[inline(always)]
    pub fn record_between(&self, start: Stamp, end: Stamp) {
        self.histogram.record_between(start, end);
    }

    /// Records one duration with a number of your own, like [`Timer::record_with_context`].
    #[inline(always)]
    pub fn record_with_context(&self, elapsed: Duration, context: u64) {
        self.histogram.record(elapsed, Some(context));
    }

    /// Records one duration with a trace id, like [`Timer::record_with_exemplar`].
    pub fn record_with_exemplar(&self, elapsed: Duration, trace_id: &str) {
        self.histogram.record_with_exemplar(elapsed, trace_id);
    }

    /// Records a duration and corrects for coordinated omission, like [`Timer::record_corrected`].
    #[inline]
    pub fn record_corrected(&self, elapsed: Duration, expected_interval: Duration) {
        self.histogram.record_corrected(elapsed, expected_interval);
    }

    /// Runs `work` and records how long it took. Like [`Timer::time`], it does not time async work.
    #[inline(always)]
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        TimerGuard::new(self.histogram.begin_closure::<T>(), self).around(work)
    }

    /// Starts timing until the returned guard is dropped, like [`Timer::start`].
    #[inline(always)]
    pub fn start(&self) -> TimerGuard<&Self> {
        TimerGuard::new(self.histogram.begin(), self)
    }
}

impl Sink for Timer {
    fn end(&mut self, span: Span, context: Option<u64>) -> u64 {
        self.histogram.end(span, context)
    }
}

impl Sink for &Timer {
    #[inline(always)]
    fn end(&mut self, span: Span, context: Option<u64>) -> u64 {
        self.histogram.end(span, context)
    }
}

impl Sink for &LocalTimer {
    #[inline(always)]
    fn end(&mut self, span: Span, context: Option<u64>) -> u64 {
        self.histogram.end(span, context)
    }
}

impl MeterKind for Timer {
    fn check(settings: &DistributionSettings) -> Result<(), InvalidSetting> {
        settings.check::<Duration>()
    }

    fn create(state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error> {
        let one_in = if state.is_noop() { 0 } else { setup.settings.time_one_in.unwrap_or(1) };
        let (backward_spans, stage) = Default::default();
        let timing = Timing { clock: state.name.clock.clone(), one_in, backward_spans, stage };
        Ok(Self { histogram: SharedHistogram::create(state, setup, timing)? })
    }

    fn first_unmet(&self, asked: &Setup<'_>) -> Option<&'static str> {
        asked.settings.first_unmet_by(&self.histogram.layout.settings)
    }

    fn read(&self, cores: Cores, memory: &mut ReaderState, pass: &mut Pass<'_>) -> Reading {
        let reader = memory.get_or_insert_with(|| HistogramReader::new(&self.histogram.layout));
        Reading::Timer(reader.read(&self.histogram, cores, pass.time, pass.scratch))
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

    fn take_backward_spans(&self) -> u64 {
        // A needless write would take the cache line from the threads that record.
        let spans = &self.histogram.input.backward_spans;
        if spans.load(Relaxed) == 0 { 0 } else { spans.swap(0, Relaxed) }
    }

    fn rule(&self) -> &'static str {
        "an expected interval must not be zero"
    }
}

to_local!(Timer => LocalTimer);
identified!(Timer.histogram.state);
identified!(LocalTimer.histogram.shared.state);
