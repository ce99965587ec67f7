//! The futures that `#[timed]` and `#[counted]` wrap around a function's own future.

use std::{
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use pin_project_lite::pin_project;

use super::{Call, Ending, Instrument, Site};
use crate::{
    Registry, global,
    meter::{LongTask, LongTaskTimer, Outcome, TimedFuture},
};

impl<M: Instrument> Site<M> {
    /// Wraps `body` in a future that records the call when it ends. `ending` is `None` if the meter
    /// has no tag `outcome`.
    ///
    /// The return type is named instead of being `impl Future`, because each opaque type between
    /// nested futures brings a chain of async calls closer to the compiler's recursion limit.
    pub fn watch<F: Future>(
        &'static self,
        registry: Option<Registry>,
        body: F,
        ending: Option<fn(&F::Output) -> Ending>,
    ) -> TimedFuture<F, impl FnOnce(Outcome<&F::Output>, Duration)> {
        let clock = registry.as_ref().unwrap_or_else(|| global()).clock().clone();
        TimedFuture::new(&clock, body, move |outcome: Outcome<&F::Output>, elapsed| {
            self.note(registry.as_ref(), ending_of(ending, outcome), elapsed);
        })
    }
}

impl Site<LongTaskTimer> {
    pub fn watch_task<F: Future>(&'static self, registry: Option<Registry>, body: F) -> Task<F> {
        Task { unstarted: Some((self, registry)), running: None, body }
    }
}

pin_project! {
    /// A future that counts as a long task from its first poll. It is written by hand because an
    /// async function would store the inner future twice.
    #[derive(Debug)]
    pub struct Task<F> {
        unstarted: Option<(&'static Site<LongTaskTimer>, Option<Registry>)>,
        #[pin]
        body: F,
        running: Option<LongTask>,
    }
}

impl<F: Future> Future for Task<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        // Hold the task in a local during the poll, so that a panic drops and so ends it.
        let running = match this.unstarted.take() {
            Some((site, registry)) => site.start_task(registry),
            None => this.running.take(),
        };
        let polled = this.body.poll(context);
        *this.running = running.filter(|_| polled.is_pending());
        polled
    }
}

impl<M: Instrument> Call<M> {
    /// Returns a future that polls the body of an async function and tracks how the call ends.
    /// `ending` is `None` if the meter has no tag `outcome`.
    pub fn watch<'a, F: Future>(
        &'a mut self,
        body: Pin<&'a mut F>,
        ending: Option<fn(&F::Output) -> Ending>,
    ) -> Watching<'a, F> {
        Watching { body, tell: ending, ending: &mut self.ending }
    }
}

/// A future that updates a call's `Ending` around each poll, so that the right outcome is recorded
/// whenever the call is dropped.
#[derive(Debug)]
pub struct Watching<'a, F: Future> {
    body: Pin<&'a mut F>,
    tell: Option<fn(&F::Output) -> Ending>,
    ending: &'a mut Ending,
}

impl<F: Future> Future for Watching<'_, F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        *self.ending = ending_of(self.tell, Outcome::Panicked);
        let polled = self.body.as_mut().poll(context);
        *self.ending = match &polled {
            Poll::Ready(output) => ending_of(self.tell, Outcome::Completed(output)),
            Poll::Pending => ending_of(self.tell, Outcome::Cancelled),
        };
        polled
    }
}

/// Converts a future's outcome to an `Ending`. `tell` classifies the output, and is `None` if the
/// meter has no tag `outcome`.
fn ending_of<T>(tell: Option<fn(&T) -> Ending>, outcome: Outcome<&T>) -> Ending {
    match (tell, outcome) {
        (None, Outcome::Cancelled) => Ending::UntaggedCancelled,
        (None, _) => Ending::Untagged,
        (Some(tell), Outcome::Completed(output)) => tell(output),
        (Some(_), Outcome::Cancelled) => Ending::Cancelled,
        (Some(_), _) => Ending::Panic,
    }
}
