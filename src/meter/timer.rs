//! Durations.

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
    distribution::{DistributionSettings, Objection, PassTime},
    error::Error,
    shard::Cores,
    snapshot::Reading,
};

/// The distribution of how long something takes.
///
/// With no set-up, quantiles are within 1% from a nanosecond to a day. Each thread counts into its
/// own histogram, which allocates only when its samples spread wider than before, and when a count
/// first needs 16 bits more.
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
#[derive(Clone)]
pub struct Timer {
    pub(crate) histogram: SharedHistogram<Duration, Timing>,
}

/// A handle of a [`Timer`] for one thread. Snapshots see its samples at once.
///
/// Making it sets aside the whole expected range, 47 KiB by default, so that it never allocates.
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

    /// Records the time from one [`Stamp`] of the registry's clock to another. A span that runs
    /// backwards counts as zero, and the next collection reports it.
    #[inline(always)]
    pub fn record_between(&self, start: Stamp, end: Stamp) {
        self.histogram.record_between(start, end);
    }

    /// Records one duration. If it is among the [`slowest`](crate::Builder::slowest), it
    /// keeps `context`: an order's id, a packet's number, a file's offset.
    #[inline(always)]
    pub fn record_with_context(&self, elapsed: Duration, context: u64) {
        self.histogram.record(elapsed, Some(context));
    }

    /// Records a duration, and offers it as the exemplar of its bucket. The exemplar may be lost,
    /// as [`Counter::add_with_exemplar`](super::Counter::add_with_exemplar) describes.
    pub fn record_with_exemplar(&self, elapsed: Duration, trace_id: &str) {
        self.histogram.record_with_exemplar(elapsed, trace_id);
    }

    /// Records a duration, and the samples that it kept from being taken.
    ///
    /// A loop that should start work every `expected_interval` takes no samples while it
    /// is stalled, which makes its quantiles look too good. This adds `elapsed` less one
    /// interval, less two, and so on down to one interval, as HdrHistogram does. An
    /// interval of zero is reported, and only `elapsed` is recorded.
    #[inline]
    pub fn record_corrected(&self, elapsed: Duration, expected_interval: Duration) {
        self.histogram.record_corrected(elapsed, expected_interval);
    }

    /// Runs `work` and records its time, even if it panics. A timer that was denied or
    /// refused reads no clock.
    ///
    /// <div class="warning">
    ///
    /// It does not time async work: `time(|| async { .. })` measures only the future's construction. Use
    /// [`Timer::time_future`]. The next collection reports that mistake for an `async` block or
    /// function and for a boxed future. It also mistakes a returned closure that owns something for a future.
    ///
    /// </div>
    #[inline(always)]
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        TimerGuard::new(self.histogram.begin_closure::<T>(), self).around(work)
    }

    /// Starts timing until the guard is dropped.
    #[inline(always)]
    pub fn start(&self) -> TimerGuard<&Self> {
        TimerGuard::new(self.histogram.begin(), self)
    }

    /// As [`start`](Self::start), with a guard that has its own handle: for a timer that has just
    /// been looked up, or to move into a task.
    pub fn start_owned(&self) -> TimerGuard<Self> {
        let timer = self.clone();
        TimerGuard::new(Span::Timed(self.clock().stamp()), timer)
    }

    /// The number of samples now. It takes a lock and reads what each thread has recorded, so it is not for hot loops.
    pub fn count(&self) -> u64 {
        if self.histogram.state.is_noop() { 0 } else { self.histogram.count() }
    }

    /// A handle for this thread alone, which records through a pointer and never allocates.
    pub fn local(&self) -> LocalTimer {
        // Numbering a timer allocates, so it is done now and not in a watch's first lap.
        self.histogram.stage_number();
        LocalTimer { histogram: self.histogram.reserve_local() }
    }

    #[inline]
    pub(super) fn clock(&self) -> &Clock {
        &self.histogram.input.clock
    }
}

impl LocalTimer {
    /// As [`Timer::record`].
    #[inline(always)]
    pub fn record(&self, elapsed: Duration) {
        self.histogram.record(elapsed, None);
    }

    /// As [`Timer::record_nanos`].
    #[inline(always)]
    pub fn record_nanos(&self, nanos: u64) {
        self.histogram.record_nanos(nanos, None);
    }

    /// As [`Timer::record_between`].
    #[inline(always)]
    pub fn record_between(&self, start: Stamp, end: Stamp) {
        self.histogram.record_between(start, end);
    }

    /// As [`Timer::record_with_context`].
    #[inline(always)]
    pub fn record_with_context(&self, elapsed: Duration, context: u64) {
        self.histogram.record(elapsed, Some(context));
    }

    /// As [`Timer::record_with_exemplar`].
    pub fn record_with_exemplar(&self, elapsed: Duration, trace_id: &str) {
        self.histogram.record_with_exemplar(elapsed, trace_id);
    }

    /// As [`Timer::record_corrected`].
    #[inline]
    pub fn record_corrected(&self, elapsed: Duration, expected_interval: Duration) {
        self.histogram.record_corrected(elapsed, expected_interval);
    }

    /// As [`Timer::time`]. It does not time async work.
    #[inline(always)]
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        TimerGuard::new(self.histogram.begin_closure::<T>(), self).around(work)
    }

    /// As [`Timer::start`].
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
    fn check(settings: &DistributionSettings) -> Result<(), Objection> {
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
