//! Telling whether a series has been written since the last look.

use std::time::Duration;

use crate::{clock::saturating_nanos, distribution::PassTime, meter::Meter};

pub(super) struct Activity {
    /// A number that every write changes.
    mark: u64,
    last_seen_nanos: u64,
}

impl Activity {
    pub(super) fn new(now: Duration) -> Self {
        Self { mark: 0, last_seen_nanos: saturating_nanos(now) }
    }

    /// Whether there has been a write since the last look. `None` for kinds that never expire: a
    /// count of things under way can be busy and still look the same.
    pub(super) fn look(&mut self, meter: &Meter, look: PassTime) -> Option<bool> {
        let mark = meter.recorded()?.activity(self.mark, look)?;
        let has_changed = meter.state().take_restated() || mark != self.mark;
        if has_changed {
            *self = Self { mark, ..Self::new(look.now) };
        }
        Some(has_changed)
    }

    pub(super) fn idle_time(&self, now: Duration) -> Duration {
        now.saturating_sub(Duration::from_nanos(self.last_seen_nanos))
    }
}
