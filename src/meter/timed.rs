//! Wrappers that time futures and streams. They work on any runtime.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures_core::Stream;
use pin_project_lite::pin_project;

use super::{Sample, Timer};
use crate::clock::Clock;

/// How a future or a stream ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome<T> {
    /// The future or stream ran to its end.
    Completed(T),
    /// The future or stream was dropped after its first poll and before its end.
    Cancelled,
    /// The future or stream panicked while it was being polled.
    Panicked,
}

impl Timer {
    /// Records the time from a future's first poll to its completion or panic.
    ///
    /// A cancelled future records nothing, because it would look like a fast one. To record
    /// cancelled futures under a tag, see [`Family::time_future`](crate::Family::time_future).
    pub fn time_future<F: IntoFuture>(
        &self,
        future: F,
    ) -> impl Future<Output = F::Output> + use<F> {
        let timer = self.clone();
        let on_end =
            move |outcome: Outcome<&F::Output>, elapsed| timer.unless_cancelled(outcome, elapsed);
        TimedFuture { timing: Timing::new(self.clock(), on_end), future: future.into_future() }
    }

    /// Records the time from a stream's first poll to its end or panic. A stream that is dropped
    /// before its end records nothing.
    pub fn time_stream<S: Stream>(&self, stream: S) -> impl Stream<Item = S::Item> + use<S> {
        let timer = self.clone();
        let on_end = move |outcome: Outcome<()>, elapsed| timer.unless_cancelled(outcome, elapsed);
        TimedStream { timing: Timing::new(self.clock(), on_end), stream }
    }

    fn unless_cancelled<T>(&self, outcome: Outcome<T>, elapsed: Duration) {
        if !matches!(outcome, Outcome::Cancelled) {
            self.record(elapsed);
        }
    }
}

struct Timing<E> {
    clock: Clock,
    started: Option<Sample>,
    on_end: Option<E>,
    /// Stays `true` if a poll panics. Runtimes catch the panic before they drop the task, so
    /// `thread::panicking` cannot tell a panic from a cancellation.
    is_polling: bool,
}

impl<E> Timing<E> {
    fn new(clock: &Clock, on_end: E) -> Self {
        Self { clock: clock.clone(), started: None, on_end: Some(on_end), is_polling: false }
    }

    fn poll<T>(&mut self, poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
        self.started.get_or_insert_with(|| Sample::start(&self.clock));
        self.is_polling = true;
        let polled = poll();
        self.is_polling = false;
        polled
    }

    fn end<T>(&mut self, outcome: Outcome<T>)
    where
        E: FnOnce(Outcome<T>, Duration),
    {
        if let Some((started, on_end)) = self.started.as_ref().zip(self.on_end.take()) {
            on_end(outcome, started.elapsed());
        }
    }

    fn interruption<T>(&self) -> Outcome<T> {
        if self.is_polling { Outcome::Panicked } else { Outcome::Cancelled }
    }
}

pin_project! {
    /// A wrapper that calls a closure with how a future ended and how long it ran since its first
    /// poll.
    ///
    /// The closure is not called for a future that is never polled.
    #[must_use = "futures do nothing unless they are polled"]
    pub struct TimedFuture<F, E>
    where
        F: Future,
        E: FnOnce(Outcome<&F::Output>, Duration),
    {
        #[pin]
        future: F,
        timing: Timing<E>,
    }

    impl<F, E> PinnedDrop for TimedFuture<F, E>
    where
        F: Future,
        E: FnOnce(Outcome<&F::Output>, Duration),
    {
        fn drop(this: Pin<&mut Self>) {
            let timing = this.project().timing;
            timing.end(timing.interruption());
        }
    }
}

impl<F: Future, E: FnOnce(Outcome<&F::Output>, Duration)> TimedFuture<F, E> {
    /// Wraps `future`. `on_end` runs once, on the thread that completes or drops the future.
    pub fn new(clock: &Clock, future: F, on_end: E) -> Self {
        Self { future, timing: Timing::new(clock, on_end) }
    }
}

impl<F: Future, E: FnOnce(Outcome<&F::Output>, Duration)> Future for TimedFuture<F, E> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let output = ready!(this.timing.poll(|| this.future.poll(context)));
        this.timing.end(Outcome::Completed(&output));
        Poll::Ready(output)
    }
}

impl<F: Future, E: FnOnce(Outcome<&F::Output>, Duration)> fmt::Debug for TimedFuture<F, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TimedFuture").field("started", &self.timing.started).finish_non_exhaustive()
    }
}

pin_project! {
    /// A wrapper that calls a closure with how a stream ended and how long it ran, as
    /// [`TimedFuture`] does for a future.
    #[must_use = "streams do nothing unless they are polled"]
    pub struct TimedStream<S, E>
    where
        E: FnOnce(Outcome<()>, Duration),
    {
        #[pin]
        stream: S,
        timing: Timing<E>,
    }

    impl<S, E> PinnedDrop for TimedStream<S, E>
    where
        E: FnOnce(Outcome<()>, Duration),
    {
        fn drop(this: Pin<&mut Self>) {
            let timing = this.project().timing;
            timing.end(timing.interruption());
        }
    }
}

impl<S: Stream, E: FnOnce(Outcome<()>, Duration)> TimedStream<S, E> {
    /// Wraps `stream`. `on_end` runs once, on the thread that finishes or drops the stream.
    pub fn new(clock: &Clock, stream: S, on_end: E) -> Self {
        Self { stream, timing: Timing::new(clock, on_end) }
    }
}

impl<S: Stream, E: FnOnce(Outcome<()>, Duration)> Stream for TimedStream<S, E> {
    type Item = S::Item;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<S::Item>> {
        let this = self.project();
        let item = ready!(this.timing.poll(|| this.stream.poll_next(context)));
        if item.is_none() {
            this.timing.end(Outcome::Completed(()));
        }
        Poll::Ready(item)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.stream.size_hint()
    }
}

impl<S, E: FnOnce(Outcome<()>, Duration)> fmt::Debug for TimedStream<S, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TimedStream").field("started", &self.timing.started).finish_non_exhaustive()
    }
}
