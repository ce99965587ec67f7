//! Durations.

use std::time::Duration;

use super::{
    SampleStore, SeriesState, Setup, TimerGuard,
    create::Create,
    identified,
    omission::omitted,
    samples::{self, Described},
    timer_guard::{Sink, Span},
};
use crate::{
    clock::Stopwatch,
    error::Error,
    recorder::{FastSample, LocalHistogram, Run, SampleContext},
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
    pub(crate) samples: SampleStore<Duration, Timing>,
}

/// One thread's way into a [`Timer`]. Snapshots see its samples at once.
///
/// Making it sets aside the whole expected range, 47 KiB by default, so that it never allocates.
pub struct LocalTimer {
    samples: LocalHistogram<Duration, Described<Duration, Timing>>,
}

pub(crate) struct Timing {
    stopwatch: Stopwatch,
    /// How many calls there are for each that is timed. Zero for a timer that does nothing.
    one_in: u32,
}

/// The methods that the shared and the local form have alike.
macro_rules! recording {
    ($type:ident) => {
        impl $type {
            /// Records one duration.
            #[inline(always)]
            pub fn record(&self, elapsed: Duration) {
                self.record_noted(elapsed, None);
            }

            /// Records one duration in nanoseconds.
            #[inline(always)]
            pub fn record_nanos(&self, nanos: u64) {
                self.record_nanos_noted(nanos, None);
            }

            /// Records one duration. If it is among the [`slowest`](crate::Builder::slowest), it
            /// keeps `context`: an order's id, a packet's number, a file's offset.
            #[inline(always)]
            pub fn record_with_context(&self, elapsed: Duration, context: u64) {
                self.record_noted(elapsed, Some(context));
            }

            /// Records a duration, and offers it as the exemplar of its bucket. The exemplar may be lost,
            /// as [`Counter::add_with_exemplar`](super::Counter::add_with_exemplar) describes.
            pub fn record_with_exemplar(&self, elapsed: Duration, trace_id: &str) {
                self.record(elapsed);
                samples::offer_exemplar(self.shared(), elapsed, trace_id);
            }

            /// Records a duration, and the samples that it kept from being taken.
            ///
            /// A loop that should start work every `expected_interval` takes no samples while it
            /// is stalled, which makes its quantiles look too good. This adds `elapsed` less one
            /// interval, less two, and so on down to one interval, as HdrHistogram does. An
            /// interval of zero is reported, and only `elapsed` is recorded.
            #[inline]
            pub fn record_corrected(&self, elapsed: Duration, expected_interval: Duration) {
                self.record(elapsed);
                if expected_interval.is_zero() {
                    self.shared().state.refuse(1);
                } else if elapsed >= expected_interval.saturating_add(expected_interval) {
                    self.record_omitted(elapsed, expected_interval);
                }
            }

            /// Runs `work` and records its time, even if it panics. A timer that was denied or
            /// refused reads no clock.
            ///
            /// <div class="warning">
            ///
            /// It does not time async work: `time(|| async { .. })` times only making the future. Use
            /// [`Timer::time_future`]. The next collection reports that mistake for an `async` block or
            /// function and a boxed future, and takes a returned closure that owns something for one.
            ///
            /// </div>
            #[inline(always)]
            pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
                self.shared().state.check_timed_result::<T>();
                TimerGuard::new(self.begin_closure(), self).around(work)
            }

            /// Starts timing until the guard is dropped.
            #[inline(always)]
            pub fn start(&self) -> TimerGuard<&Self> {
                TimerGuard::new(self.begin(), self)
            }

            /// Such a span has no result and cannot be cancelled, so a skipped one is recorded at once.
            #[inline(always)]
            pub(super) fn begin_closure(&self) -> Span {
                let Timing { stopwatch, one_in } = &self.shared().extra;
                match *one_in {
                    0 => Span::Over,
                    1 => Span::Timed(stopwatch.ticks()),
                    _ if self.samples.try_repeat() => Span::Over,
                    _ => self.begin_slowly(),
                }
            }

            #[cold]
            #[inline(never)]
            fn begin_slowly(&self) -> Span {
                self.begin()
            }

            #[inline(always)]
            pub(super) fn begin(&self) -> Span {
                let Timing { stopwatch, one_in } = &self.shared().extra;
                if *one_in <= 1 {
                    return Span::Timed(stopwatch.ticks());
                }
                match self.samples.skip(*one_in) {
                    Some(Some(nanos)) => Span::Skipped(nanos),
                    Some(None) => Span::Chosen(stopwatch.ticks()),
                    None => Span::Timed(stopwatch.ticks()),
                }
            }

            #[cold]
            #[inline(never)]
            fn end_chosen_slowly(&self, ticks: u64, context: Option<u64>) -> u64 {
                let nanos = self.shared().extra.stopwatch.nanos_since(ticks);
                self.record_nanos_noted(nanos, context);
                self.samples.note_timed(nanos);
                nanos
            }

            #[inline(never)]
            fn end_skipped_slowly(&self, nanos: u64) -> u64 {
                if !self.samples.try_record(FastSample::new(nanos, 1)) {
                    self.record_run(Run::one(nanos.into()), None);
                }
                nanos
            }

            #[inline(always)]
            fn record_noted(&self, elapsed: Duration, context: Option<u64>) {
                match u64::try_from(elapsed.as_nanos()) {
                    Ok(nanos) => self.record_nanos_noted(nanos, context),
                    Err(_) => self.record_slowly(elapsed, context),
                }
            }

            #[inline(always)]
            pub(crate) fn record_nanos_noted(&self, nanos: u64, context: Option<u64>) {
                if !self.samples.try_record(FastSample::new(nanos, 1)) {
                    self.record_nanos_slowly(nanos, context);
                }
            }

            #[cold]
            #[inline(never)]
            fn record_nanos_slowly(&self, nanos: u64, context: Option<u64>) {
                self.record_run(Run::one(nanos.into()), self.shared().state.witness(context));
            }

            #[cold]
            fn record_slowly(&self, elapsed: Duration, context: Option<u64>) {
                self.record_run(Run::one(elapsed.as_nanos()), self.shared().state.witness(context));
            }

            #[inline]
            fn record_run(&self, run: Run, witness: Option<SampleContext<'_>>) {
                self.shared()
                    .state
                    .record_or_count(run, |run| self.samples.record_run(run, witness));
            }

            #[cold]
            pub(crate) fn record_omitted(&self, elapsed: Duration, interval: Duration) {
                let runs = omitted(elapsed, interval, self.shared().layout());
                runs.for_each(|run| self.record_run(run, None));
            }
        }

        impl Sink for &$type {
            #[inline(always)]
            fn end(&mut self, span: Span, context: Option<u64>) -> u64 {
                match span {
                    Span::Timed(ticks) => {
                        let nanos = self.shared().extra.stopwatch.nanos_since(ticks);
                        self.record_nanos_noted(nanos, context);
                        nanos
                    }
                    Span::Chosen(ticks) => self.end_chosen_slowly(ticks, context),
                    Span::Skipped(nanos) => self.end_skipped_slowly(nanos),
                    Span::Over => 0,
                }
            }
        }
    };
}

recording!(Timer);
recording!(LocalTimer);

impl Timer {
    /// As [`start`](Self::start), with a guard that has its own handle: for a timer that has just
    /// been looked up, or to move into a task.
    pub fn start_owned(&self) -> TimerGuard<Self> {
        let timer = self.clone();
        TimerGuard::new(Span::Timed(self.stopwatch().ticks()), timer)
    }

    /// The number of samples now. It takes a lock and reads every thread's shard, so it is not for hot loops.
    pub fn count(&self) -> u64 {
        let _hold = crate::os::fork::hold();
        if self.samples.state.is_noop() { 0 } else { self.samples.read().totals(|_| true).count }
    }

    /// A handle for this thread alone, which records through a pointer and never allocates.
    pub fn local(&self) -> LocalTimer {
        LocalTimer { samples: samples::local(&self.samples) }
    }

    #[inline]
    pub(super) fn stopwatch(&self) -> &Stopwatch {
        &self.samples.extra.stopwatch
    }

    #[inline]
    fn shared(&self) -> &SampleStore<Duration, Timing> {
        &self.samples
    }
}

impl Sink for Timer {
    fn end(&mut self, span: Span, context: Option<u64>) -> u64 {
        (&*self).end(span, context)
    }
}

impl LocalTimer {
    #[inline]
    fn shared(&self) -> &SampleStore<Duration, Timing> {
        &self.samples.shared
    }
}

impl Create for Timer {
    const TIMES: bool = true;

    fn create(state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error> {
        let one_in = if state.is_noop() { 0 } else { setup.settings.time_one_in.unwrap_or(1) };
        let timing = Timing { stopwatch: state.name.clock.stopwatch(), one_in };
        Ok(Self { samples: samples::create(state, setup, timing)? })
    }
}

identified!(Timer.samples.state);
identified!(LocalTimer.samples.shared.state);
