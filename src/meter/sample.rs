//! Timing that starts before the timer is chosen, and timing of consecutive stages as laps.

use std::{ops::Deref, time::Duration};

use super::{LocalTimer, Timer, TimerCore};
use crate::clock::{Clock, Stamp};

/// A start time that is not tied to a timer. You can send it to another thread, and you choose the
/// timer when you stop it.
///
/// ```
/// use shardmeter::{Registry, Sample};
///
/// let registry = Registry::new();
/// let sample = Sample::start(registry.clock());
/// let outcome = if "12".parse::<u8>().is_ok() { "ok" } else { "error" };
/// sample.stop(&registry.timer("parse", &[("outcome", outcome)]));
/// ```
#[derive(Clone, Debug)]
#[must_use = "a sample records nothing until it is stopped"]
pub struct Sample {
    clock: Clock,
    started: Stamp,
}

impl Sample {
    /// Starts timing.
    #[inline]
    pub fn start(clock: &Clock) -> Self {
        Self { clock: clock.clone(), started: clock.stamp() }
    }

    /// The time since the start, or since the last lap. If the clock has run backwards, this
    /// returns zero and the next collection reports an error.
    #[inline]
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.clock.nanos_since(self.started).unwrap_or_else(|| {
            self.clock.note_backward_span();
            0
        }))
    }

    /// Records the elapsed time in `timer`, and returns that time.
    #[inline]
    pub fn stop(self, timer: &Timer) -> Duration {
        self.stop_into(timer)
    }

    /// Like [`stop`](Self::stop), but also accepts a local timer or a member of a `Family`.
    #[inline]
    pub fn stop_into(mut self, timer: &impl LapTimer) -> Duration {
        self.lap(timer)
    }

    /// Records the elapsed time in `timer`, returns that time, and restarts the sample. This reads
    /// the clock only once, so consecutive stages cost half as much to time and have no gaps
    /// between them.
    ///
    /// ```
    /// let registry = shardmeter::Registry::new();
    /// let (parse, send) = (registry.timer("parse", &[]), registry.timer("send", &[]).local());
    /// let mut sample = shardmeter::Sample::start(registry.clock());
    /// let number = "12".parse::<u8>();
    /// sample.lap(&parse);
    /// println!("{number:?}");
    /// sample.lap(&send);
    /// ```
    #[inline(always)]
    pub fn lap(&mut self, timer: &impl LapTimer) -> Duration {
        self.lap_noted(timer, None)
    }

    /// Like [`lap`](Self::lap), with a [context](Timer::record_with_context) for the sample.
    #[inline(always)]
    pub fn lap_with_context(&mut self, timer: &impl LapTimer, context: u64) -> Duration {
        self.lap_noted(timer, Some(context))
    }

    #[inline(always)]
    fn lap_noted(&mut self, timer: &impl LapTimer, context: Option<u64>) -> Duration {
        Duration::from_nanos(timer.take_lap(self.clock.lap(&mut self.started), context))
    }
}

/// A timer that can record a lap: a [`Timer`], a [`LocalTimer`], or anything that dereferences to
/// either, such as a member of a `Family`.
///
/// This trait is sealed. The items of its supertrait are not part of the public API.
pub trait LapTimer: TakeLap {}

impl<T: TakeLap> LapTimer for T {}

#[doc(hidden)]
pub trait TakeLap {
    fn take_lap(&self, nanos: Option<u64>, context: Option<u64>) -> u64;

    fn stage_number(&self) -> u64;
}

impl<T: Deref<Target: TakeLap>> TakeLap for T {
    #[inline(always)]
    fn take_lap(&self, nanos: Option<u64>, context: Option<u64>) -> u64 {
        (**self).take_lap(nanos, context)
    }

    #[inline(always)]
    fn stage_number(&self) -> u64 {
        (**self).stage_number()
    }
}

impl TakeLap for Timer {
    #[inline(always)]
    fn take_lap(&self, nanos: Option<u64>, context: Option<u64>) -> u64 {
        self.histogram.record_measured(nanos, context)
    }

    #[inline(always)]
    fn stage_number(&self) -> u64 {
        self.histogram.stage_number()
    }
}

impl TakeLap for LocalTimer {
    #[inline(always)]
    fn take_lap(&self, nanos: Option<u64>, context: Option<u64>) -> u64 {
        self.histogram.record_measured(nanos, context)
    }

    #[inline(always)]
    fn stage_number(&self) -> u64 {
        self.histogram.stage_number()
    }
}
