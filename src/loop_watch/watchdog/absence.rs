//! The times at which the watchdog should have run, and did not. They show pauses of the whole process.

use std::time::{Duration, Instant};

use crate::{
    clock::saturating_nanos,
    os::usage::{OwnUsage, Usage},
};

/// Any sleep ends about this late.
const USUAL_LATENESS_NANOS: u64 = 150_000;

/// Time in which the watchdog was not working, not meant to sleep, and not waiting for a core.
#[derive(Clone, Copy, Debug)]
pub(super) struct Absence {
    pub(super) nanos: u64,
    /// Whether the kernel put it to sleep a second time, as it does to stop a process. Otherwise the process
    /// was frozen, or a hypervisor took the watchdog's core, and perhaps the loop's too.
    pub(super) is_stop: bool,
}

/// The watchdog's account of its own time.
pub(super) struct AbsenceDetector {
    own: Option<OwnUsage>,
    last: Option<(Instant, Usage)>,
}

impl AbsenceDetector {
    pub(super) fn new() -> Self {
        Self { own: OwnUsage::open().ok(), last: None }
    }

    /// Any absence since the last call. In that time the thread meant to sleep once for `nap`, or not at all.
    pub(super) fn check(&mut self, nap: Option<Duration>) -> Option<Absence> {
        let usage = self.own.as_ref()?.read()?.parse()?;
        let now = Instant::now();
        let (then, before) = self.last.replace((now, usage))?;
        let (used, unplanned) =
            (usage.since(&before), (now - then).saturating_sub(nap.unwrap_or_default()));
        let nanos =
            saturating_nanos(unplanned).saturating_sub(used.on_core_nanos + used.waiting_nanos);
        // While it works, it can also sleep for a page or for the allocator, which is no stop.
        let is_stop = nap.is_some() && used.voluntary_switches > 1;
        (nanos > USUAL_LATENESS_NANOS).then_some(Absence { nanos, is_stop })
    }

    /// After a wait of no planned length.
    pub(super) fn restart(&mut self) {
        self.last = None;
    }
}
