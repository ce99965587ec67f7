//! Times and counts the calls that a program makes to other systems.

use crate::{
    Clock, EnumFamily, Error, Registry, Sample, Timer,
    meter::{Outcome, TimedFuture},
    tag_enum,
};

tag_enum! {
    /// The result of a call to another system.
    pub enum CallStatus as "status" {
        /// The call succeeded.
        Ok = "OK",
        /// The call did not succeed, but for an expected reason, such as a declined card.
        Warn = "WARN",
        /// The call failed, panicked or was cancelled, for example by a timeout.
        Failed = "FAILED",
    }
}

/// Times and counts the calls to one external system.
///
/// Calls are recorded in the timer `external.calls`, with the tags `system` and `status`. The
/// series of all three statuses exist from the start, so an alert sees the first failure.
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
    /// Registers one series for each of the three statuses. To add tags, pass a
    /// [scope](Registry::scope) as the registry. To set buckets, use a
    /// [filter](crate::filter::buckets).
    ///
    /// # Errors
    /// Fails if the registry refuses a series.
    pub fn new(registry: &Registry, system: &str) -> Result<Self, Error> {
        let timers = Timer::builder("external.calls").description("Calls to other systems");
        let timers = timers.tag("system", system).register_enum(registry)?;
        Ok(Self { timers, clock: registry.clock().clone() })
    }

    /// Runs and times a call. The status is `OK` if the call returns `Ok`, and `FAILED` if it
    /// returns `Err` or panics.
    pub fn call<T, E>(&self, call: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.call_with(call, by_result)
    }

    /// Runs and times a call, and uses `classify` to derive the status from the call's output. A
    /// call that panics is `FAILED`.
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

    /// Like [`call`](Self::call), but for a future. Timing starts at the first poll.
    pub fn call_future<F, T, E>(&self, call: F) -> impl Future<Output = Result<T, E>> + use<F, T, E>
    where
        F: IntoFuture<Output = Result<T, E>>,
    {
        self.call_future_with(call, by_result)
    }

    /// Like [`call_with`](Self::call_with), but for a future. Timing starts at the first poll.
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

/// A guard that records the call when dropped, so that a call that panics is recorded too.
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
