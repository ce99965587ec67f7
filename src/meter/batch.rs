//! Batches, which buffer samples in a plain array and later record them through a shared handle.

use std::time::Duration;

use arrayvec::ArrayVec;

use super::{
    Summary, Timer, TimerGuard, identified,
    timer_core::TimerCore,
    timer_guard::{Sink, Span},
};

/// How many samples a batch holds before it flushes itself.
const BATCH_LEN: usize = 64;

/// A handle that a batch can be flushed to.
trait Batched {
    type Sample: Copy;

    fn record_sample(&self, sample: Self::Sample);
}

impl Batched for Timer {
    type Sample = u64;

    #[inline(always)]
    fn record_sample(&self, nanos: u64) {
        self.record_nanos(nanos);
    }
}

impl Batched for Summary {
    type Sample = f64;

    #[inline(always)]
    fn record_sample(&self, value: f64) {
        self.record(value);
    }
}

struct Batch<H: Batched> {
    pending: ArrayVec<H::Sample, BATCH_LEN>,
    handle: H,
}

impl<H: Batched> Batch<H> {
    #[inline]
    fn push(&mut self, sample: H::Sample) {
        // A batch is flushed as soon as it is full, so there is always room.
        let _ = self.pending.try_push(sample);
        if self.pending.is_full() {
            self.flush();
        }
    }

    #[inline(never)]
    fn flush(&mut self) {
        self.pending.iter().for_each(|&sample| self.handle.record_sample(sample));
        self.pending.clear();
    }
}

/// A buffer of up to 64 durations, from `Timer::batch`. Snapshots see the durations only after the
/// batch is flushed, is dropped or fills up.
#[must_use = "a batch that is dropped at once records nothing"]
pub struct TimerBatch(Batch<Timer>);

impl Timer {
    /// Returns a buffer whose samples are recorded in this timer when it is flushed, is dropped or
    /// fills up.
    pub fn batch(&self) -> TimerBatch {
        TimerBatch(Batch { pending: ArrayVec::new(), handle: self.clone() })
    }
}

impl TimerBatch {
    /// Buffers one duration.
    #[inline]
    pub fn record(&mut self, elapsed: Duration) {
        match u64::try_from(elapsed.as_nanos()) {
            Ok(nanos) => self.record_nanos(nanos),
            Err(_) => self.0.handle.record(elapsed),
        }
    }

    /// Buffers one duration in nanoseconds.
    #[inline]
    pub fn record_nanos(&mut self, nanos: u64) {
        self.0.push(nanos);
    }

    /// Runs `work` and buffers how long it took, even if it panics. Like [`Timer::time`], it does
    /// not time async work.
    #[inline]
    pub fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        TimerGuard::new(self.0.handle.histogram.begin_closure::<T>(), self).around(work)
    }

    /// Starts timing, and returns a guard that buffers the elapsed time when it is dropped.
    #[inline]
    pub fn start(&mut self) -> TimerGuard<&mut Self> {
        TimerGuard::new(self.0.handle.histogram.begin(), self)
    }

    /// Records the buffered samples, and empties the buffer.
    pub fn flush(&mut self) {
        self.0.flush();
    }
}

impl Sink for &mut TimerBatch {
    #[inline]
    fn end(&mut self, span: Span, context: Option<u64>) -> u64 {
        // The buffer holds only durations, so a sampled span or a span with a context goes straight
        // to the timer.
        let (Span::Timed(start), None) = (span, context) else {
            return self.0.handle.end(span, context);
        };
        let Some(nanos) = self.0.handle.clock().nanos_since(start) else {
            return self.0.handle.histogram.record_measured(None, None);
        };
        self.record_nanos(nanos);
        nanos
    }
}

impl Drop for TimerBatch {
    fn drop(&mut self) {
        self.flush();
    }
}

/// A buffer of up to 64 values, from `Summary::batch`. Snapshots see the values only after the
/// batch is flushed, is dropped or fills up.
#[must_use = "a batch that is dropped at once records nothing"]
pub struct SummaryBatch(Batch<Summary>);

impl Summary {
    /// Returns a buffer whose values are recorded in this summary when it is flushed, is dropped or
    /// fills up.
    pub fn batch(&self) -> SummaryBatch {
        SummaryBatch(Batch { pending: ArrayVec::new(), handle: self.clone() })
    }
}

impl SummaryBatch {
    /// Buffers one value.
    #[inline]
    pub fn record(&mut self, value: f64) {
        self.0.push(value);
    }

    /// Records the buffered samples, and empties the buffer.
    pub fn flush(&mut self) {
        self.0.flush();
    }
}

impl Drop for SummaryBatch {
    fn drop(&mut self) {
        self.flush();
    }
}

identified!(TimerBatch.0.handle.histogram.state);
identified!(SummaryBatch.0.handle.histogram.state);
