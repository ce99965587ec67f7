//! Calls to other systems.

use crate::{
    Clock, EnumFamily, Error, Registry, Sample, Timer,
    meter::{Outcome, TimedFuture},
    tag_enum,
};

tag_enum! {
    /// How a call to another system went.
    pub enum CallStatus as "status" {
        /// It did what was asked.
        Ok = "OK",
        /// It did not, in a way that is to be expected, such as a card that was declined.
        Warn = "WARN",
        /// It failed, panicked, or was cancelled, as by a timeout.
        Failed = "FAILED",
    }
}

/// Times and counts the calls to one other system, in the timer `external.calls` with the tags
/// `system` and `status`. All three statuses exist from the start, so an alert sees the first failure.
///
/// ```
/// use shardmeter::{Registry, binder::{CallStatus, Calls}};
///
/// let dns = Calls::new(&Registry::new(), "dns")?;
/// let port: Result<u16, _> = dns.call(|| "53".parse());
/// let found = dns.call_with(|| Some(1), |found| if found.is_some() { CallStatus::Ok } else { CallStatus::Warn });
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Calls {
    timers: EnumFamily<Timer, CallStatus>,
    clock: Clock,
}

impl Calls {
    /// Registers the three series. For more tags, pass a [scope](Registry::scope); for buckets,
    /// use a [filter](crate::filter::buckets).
    ///
    /// # Errors
    /// If the registry refuses them.
    pub fn new(registry: &Registry, system: &str) -> Result<Self, Error> {
        let timers = Timer::builder("external.calls").description("Calls to other systems");
        let timers = timers.tag("system", system).register_enum(registry)?;
        Ok(Self { timers, clock: registry.clock().clone() })
    }

    /// Runs a call, which is OK or FAILED by its `Result`.
    pub fn call<T, E>(&self, call: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.call_with(call, by_result)
    }

    /// Runs a call, and lets `classify` say how it went.
    pub fn call_with<T>(
        &self,
        call: impl FnOnce() -> T,
        classify: impl FnOnce(&T) -> CallStatus,
    ) -> T {
        let mut running =
            Running { calls: self, sample: Sample::start(&self.clock), status: CallStatus::Failed };
        let output = call();
        running.status = classify(&output);
        output
    }

    /// As [`call`](Self::call), for a future, from its first poll.
    pub fn call_future<F, T, E>(&self, call: F) -> impl Future<Output = Result<T, E>> + use<F, T, E>
    where
        F: IntoFuture<Output = Result<T, E>>,
    {
        self.call_future_with(call, by_result)
    }

    /// As [`call_with`](Self::call_with), for a future, from its first poll.
    pub fn call_future_with<F, C>(
        &self,
        call: F,
        classify: C,
    ) -> impl Future<Output = F::Output> + use<F, C>
    where
        F: IntoFuture,
        C: FnOnce(&F::Output) -> CallStatus,
    {
        let timers = self.timers.clone();
        TimedFuture::new(&self.clock, call.into_future(), move |outcome, elapsed| {
            let status = match outcome {
                Outcome::Completed(output) => classify(output),
                _ => CallStatus::Failed,
            };
            timers.with(status).record(elapsed);
        })
    }
}

fn by_result<T, E>(result: &Result<T, E>) -> CallStatus {
    if result.is_ok() { CallStatus::Ok } else { CallStatus::Failed }
}

/// Records when dropped, so that a panic counts.
struct Running<'a> {
    calls: &'a Calls,
    sample: Sample,
    status: CallStatus,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.sample.lap(self.calls.timers.with(self.status));
    }
}
