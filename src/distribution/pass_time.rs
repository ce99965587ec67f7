//! The time of a *pass*, which is one read of a registry's series, and the window step that the
//! pass's new samples belong to.
//!
//! Samples have no timestamps. While a timekeeper is running, a pass reads each series just after
//! every multiple of the series' step, such as a quarter of its window. So the new samples that any
//! pass finds count in the step of the previous pass.

use std::time::Duration;

use crate::clock::saturating_nanos;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PassTime {
    pub(crate) now: Duration,
    pub(crate) previous: Option<Duration>,
    /// The time since which a timekeeper has made a pass at every step that is in use. It is `None`
    /// if no timekeeper is running.
    pub(crate) timekeeper_since: Option<Duration>,
}

/// The latest multiple of `step` that is not after `time`.
pub(crate) fn start_of_step(time: Duration, step: Duration) -> Duration {
    let nanos = saturating_nanos(time);
    Duration::from_nanos(nanos - nanos % saturating_nanos(step).max(1))
}

impl PassTime {
    pub(crate) fn starts(self, step: Duration) -> bool {
        self.previous.is_none_or(|previous| previous < start_of_step(self.now, step))
    }

    /// The time by which this pass's new samples are taken to have been recorded. They leave the
    /// window one window length after that time.
    pub(crate) fn recorded_by(self, step: Duration) -> Duration {
        let Some(timekeeper_since) = self.timekeeper_since else { return self.now };
        let after = timekeeper_since.max(self.previous.unwrap_or_default());
        let [then, now] = [after, self.now].map(|time| start_of_step(time, step));
        // If more than one step has passed, the samples' age is unknown, so they count in the
        // current step.
        (if now.saturating_sub(then) <= step { then } else { now }).saturating_add(step)
    }

    /// The time that all passes within the current step agree on: the start of the step if a
    /// timekeeper is running, and otherwise `now`.
    pub(crate) fn agreed(self, step: Duration) -> Duration {
        if self.timekeeper_since.is_some() { start_of_step(self.now, step) } else { self.now }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_belong_to_the_step_of_the_pass_before() {
        let at = Duration::from_secs;
        let by = |timekeeper_since: Option<u64>, previous, now| {
            let (previous, timekeeper_since) = (Some(at(previous)), timekeeper_since.map(at));
            PassTime { now: at(now), previous, timekeeper_since }.recorded_by(at(15)).as_secs()
        };
        assert_eq!([by(Some(0), 16, 20), by(Some(0), 20, 30), by(Some(0), 30, 31)], [30, 30, 45]);
        assert_eq!([by(Some(31), 20, 32), by(Some(0), 20, 100), by(None, 20, 31)], [45, 105, 31]);
    }
}
