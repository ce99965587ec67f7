//! The guard that times a span of code, and the state of a span that has not ended.

use std::{mem::ManuallyDrop, time::Duration};

use crate::clock::Stamp;

/// A timer handle that a guard can record into: shared, local or batch.
#[doc(hidden)]
pub trait Sink {
    /// Records a span, and returns its nanoseconds.
    fn end(&mut self, span: Span, context: Option<u64>) -> u64;
}

#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub enum Span {
    /// A span that is being timed, with its start.
    Timed(Stamp),
    /// A span that a sampled timer chose to time, with its start. The skipped calls that follow
    /// will repeat its duration.
    Chosen(Stamp),
    /// A span that a sampled timer skipped, with the nanoseconds to record in place of a
    /// measurement.
    Skipped(u64),
    /// A span with nothing left to record.
    Over,
}

/// A guard that records the time since its creation when it is dropped, even during a panic.
///
/// A guard from `start` borrows its timer, and so does not touch a reference count.
#[derive(Debug)]
#[must_use = "the timing ends as soon as the guard is dropped"]
pub struct TimerGuard<T: Sink> {
    timer: T,
    span: Span,
    context: Option<u64>,
}

impl<T: Sink> TimerGuard<T> {
    #[inline]
    pub(super) fn new(span: Span, timer: T) -> Self {
        Self { timer, span, context: None }
    }

    /// Runs `work` and ends the span. The compiler may not inline the destructor, so the destructor
    /// runs only on a panic. `T` must be a reference, because the timer is not dropped otherwise.
    #[inline(always)]
    pub(super) fn around<R>(self, work: impl FnOnce() -> R) -> R {
        let result = work();
        let Self { timer, span, .. } = &mut *ManuallyDrop::new(self);
        timer.end(*span, None);
        result
    }

    /// Attaches a number of your own, such as an order's id. The `context` is kept only if the
    /// sample is among the [`slowest`](crate::Builder::slowest).
    #[inline]
    pub fn with_context(mut self, context: u64) -> Self {
        self.set_context(context);
        self
    }

    /// Like [`with_context`](Self::with_context), for a context that is known only after the work
    /// has begun.
    #[inline]
    pub fn set_context(&mut self, context: u64) {
        self.context = Some(context);
    }

    /// Records the elapsed time now, and returns it. For a call that a
    /// [sampled](crate::Builder::time_one_in) timer skips, this returns the most recently measured
    /// time instead.
    #[inline]
    pub fn stop(mut self) -> Duration {
        let nanos = self.timer.end(self.span, self.context);
        self.cancel();
        Duration::from_nanos(nanos)
    }

    /// Discards the guard without recording anything.
    #[inline]
    pub fn cancel(mut self) {
        self.span = Span::Over;
    }
}

impl<T: Sink> Drop for TimerGuard<T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.timer.end(self.span, self.context);
    }
}
