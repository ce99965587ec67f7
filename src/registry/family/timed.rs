//! Timing a future or a stream under tags, which may depend on how it ends.

use super::{Family, Tagged, Tags, tagged::AnyWidth};
use crate::meter::{Outcome, TimedFuture, TimedStream, Timer};

impl<const N: usize> Family<Timer, N> {
    /// Times a future under these values, as [`Timer::time_future`] does. Unlike a chain that starts
    /// with [`with`](Self::with), it can be awaited in a task that must be `Send`.
    pub fn time_future_under<F: IntoFuture>(
        &self,
        values: [&str; N],
        future: F,
    ) -> impl Future<Output = F::Output> + use<F, N> {
        self.with(values).time_future(future)
    }

    /// Times a future from its first poll, under the tag values that `choose` picks from how it
    /// ended. That includes being cancelled.
    ///
    /// ```
    /// use shardmeter::{Registry, Timer, meter::Outcome};
    ///
    /// # async fn fetch() -> Result<u8, ()> { Ok(1) }
    /// # async fn example(registry: Registry) -> Result<(), shardmeter::Error> {
    /// let fetches = Timer::builder("fetch").register_family(&registry, ["outcome"])?;
    /// let result = fetches
    ///     .time_future(fetch(), |outcome| match outcome {
    ///         Outcome::Completed(Ok(_)) => ["ok"],
    ///         Outcome::Cancelled => ["cancelled"],
    ///         _ => ["error"],
    ///     })
    ///     .await;
    /// # Ok(()) }
    /// ```
    pub fn time_future<F, C, S>(
        &self,
        future: F,
        choose: C,
    ) -> impl Future<Output = F::Output> + use<F, C, S, N>
    where
        F: IntoFuture,
        C: FnOnce(Outcome<&F::Output>) -> [S; N],
        S: AsRef<str>,
    {
        let family = self.clone();
        TimedFuture::new(
            self.template.registry.clock(),
            future.into_future(),
            move |outcome, elapsed| {
                family.with(choose(outcome).each_ref().map(S::as_ref)).record(elapsed);
            },
        )
    }

    /// Times a stream from its first poll to its end, as [`time_future`](Self::time_future) does.
    pub fn time_stream<T, C, S>(
        &self,
        stream: T,
        choose: C,
    ) -> impl futures_core::Stream<Item = T::Item> + use<T, C, S, N>
    where
        T: futures_core::Stream,
        C: FnOnce(Outcome<()>) -> [S; N],
        S: AsRef<str>,
    {
        let family = self.clone();
        TimedStream::new(self.template.registry.clock(), stream, move |outcome, elapsed| {
            family.with(choose(outcome).each_ref().map(S::as_ref)).record(elapsed);
        })
    }
}

impl<T: Tags> Tagged<Timer, T> {
    /// Times a future under these tags, as [`Family::time_future_under`] does.
    pub fn time_future_under<U: Tags<Declared = T>, F: IntoFuture>(
        &self,
        tags: U,
        future: F,
    ) -> impl Future<Output = F::Output> + use<T, U, F> {
        self.with(tags).time_future(future)
    }

    /// Times a future under the tags that `choose` picks from how it ended, as [`Family::time_future`] does.
    pub fn time_future<F, C, U>(
        &self,
        future: F,
        choose: C,
    ) -> impl Future<Output = F::Output> + use<T, F, C, U>
    where
        F: IntoFuture,
        C: FnOnce(Outcome<&F::Output>) -> U,
        U: Tags<Declared = T>,
    {
        let (clock, tagged) = (self.family.registry().clock(), self.clone());
        TimedFuture::new(clock, future.into_future(), move |outcome, elapsed| {
            tagged.with(choose(outcome)).record(elapsed);
        })
    }
}
