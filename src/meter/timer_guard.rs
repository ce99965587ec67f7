//! Timings that are under way.

use std::{mem::ManuallyDrop, time::Duration};

use crate::clock::Stamp;

/// A timer of any form.
#[doc(hidden)]
pub trait Sink {
    /// Records a span, and returns its nanoseconds.
    fn end(&mut self, span: Span, context: Option<u64>) -> u64;
}

#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub enum Span {
    /// With its start.
    Timed(Stamp),
    /// The same, for a call that others will repeat.
    Chosen(Stamp),
    /// With the nanoseconds that it repeats.
    Skipped(u64),
    /// It has nothing to record.
    Over,
}

/// Records the time since it was made when it is dropped, even by a panic.
///
/// From `start` it borrows its timer, and so touches no reference count.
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

    /// Only a panic runs the destructor, which the compiler may not inline. The timer must be borrowed.
    #[inline(always)]
    pub(super) fn around<R>(self, work: impl FnOnce() -> R) -> R {
        let result = work();
        let Self { timer, span, .. } = &mut *ManuallyDrop::new(self);
        timer.end(*span, None);
        result
    }

    /// Gives the timing a context, which it keeps if it is among the [`slowest`](crate::Builder::slowest).
    #[inline]
    pub fn with_context(mut self, context: u64) -> Self {
        self.set_context(context);
        self
    }

    /// As [`with_context`](Self::with_context), for one that is known only once the work has begun.
    #[inline]
    pub fn set_context(&mut self, context: u64) {
        self.context = Some(context);
    }

    /// Records the time now, and returns it. For a call that a [sampled](crate::Builder::time_one_in)
    /// timer skips, that is the latest time that was measured.
    #[inline]
    pub fn stop(mut self) -> Duration {
        let nanos = self.timer.end(self.span, self.context);
        self.cancel();
        Duration::from_nanos(nanos)
    }

    /// Records nothing.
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
