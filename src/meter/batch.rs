//! Samples that wait in a plain array, and are then recorded through a shared handle.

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

/// Keeps up to 64 durations in a plain array. Snapshots see them once it is flushed, dropped or full.
#[must_use = "a batch that is dropped at once records nothing"]
pub struct TimerBatch(Batch<Timer>);

impl Timer {
    /// A buffer of samples that are recorded when it is flushed, dropped or full.
    pub fn batch(&self) -> TimerBatch {
        TimerBatch(Batch { pending: ArrayVec::new(), handle: self.clone() })
    }
}

impl TimerBatch {
    /// Keeps one duration.
    #[inline]
    pub fn record(&mut self, elapsed: Duration) {
        match u64::try_from(elapsed.as_nanos()) {
            Ok(nanos) => self.record_nanos(nanos),
            Err(_) => self.0.handle.record(elapsed),
        }
    }

    /// Keeps one duration in nanoseconds.
    #[inline]
    pub fn record_nanos(&mut self, nanos: u64) {
        self.0.push(nanos);
    }

    /// Runs `work` and keeps its time, even if it panics. Like [`Timer::time`], it does not time async work.
    #[inline]
    pub fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        TimerGuard::new(self.0.handle.histogram.begin_closure::<T>(), self).around(work)
    }

    /// Starts timing until the guard is dropped.
    #[inline]
    pub fn start(&mut self) -> TimerGuard<&mut Self> {
        TimerGuard::new(self.0.handle.histogram.begin(), self)
    }

    /// Records what has been kept.
    pub fn flush(&mut self) {
        self.0.flush();
    }
}

impl Sink for &mut TimerBatch {
    #[inline]
    fn end(&mut self, span: Span, context: Option<u64>) -> u64 {
        // A batch has room for plain times only.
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

/// Keeps up to 64 values in a plain array. Snapshots see them once it is flushed, dropped or full.
#[must_use = "a batch that is dropped at once records nothing"]
pub struct SummaryBatch(Batch<Summary>);

impl Summary {
    /// A buffer of values that are recorded when it is flushed, dropped or full.
    pub fn batch(&self) -> SummaryBatch {
        SummaryBatch(Batch { pending: ArrayVec::new(), handle: self.clone() })
    }
}

impl SummaryBatch {
    /// Keeps one value.
    #[inline]
    pub fn record(&mut self, value: f64) {
        self.0.push(value);
    }

    /// Records what has been kept.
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
