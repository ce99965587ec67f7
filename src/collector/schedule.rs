//! Schedules work at whole multiples of an interval, so that the schedule does not drift.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

use crate::{clock::after, distribution::Arithmetic, error::Error};

pub(super) struct Schedule {
    interval: Duration,
    next: Instant,
}

impl Schedule {
    pub(super) fn new(
        setting: impl Display,
        interval: Duration,
        start: Instant,
    ) -> Result<Self, Error> {
        if interval.is_zero() {
            return Err(Error::setting(setting, "it is zero"));
        }
        Ok(Self { interval, next: after(start, interval) })
    }

    pub(super) fn next(&self) -> Instant {
        self.next
    }

    /// Returns whether a turn was due at `began`. If so, schedules the next turn for the first
    /// multiple of the interval after `ended`, which skips any missed turns.
    pub(super) fn take_turn(&mut self, began: Instant, ended: Instant) -> bool {
        let is_due = self.next <= began;
        if is_due {
            let into_turn = Duration::from_key((ended - self.next).key() % self.interval.key());
            self.next = after(ended, self.interval - into_turn);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_turns_neither_shift_the_schedule_nor_pile_up() {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        let mut schedule = Schedule::new("interval", Duration::from_millis(10), start).unwrap();
        assert!(!schedule.take_turn(at(9), at(11)));
        assert!(schedule.take_turn(at(11), at(13)));
        assert_eq!(schedule.next(), at(20));
        assert!(schedule.take_turn(at(20), at(57)));
        assert_eq!(schedule.next(), at(60));
    }
}
