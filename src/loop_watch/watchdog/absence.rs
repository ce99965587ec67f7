//! Detects the times when the watchdog should have run but did not. Such *absences* reveal pauses
//! of the whole process.

use std::time::{Duration, Instant};

use crate::{
    clock::saturating_nanos,
    os::usage::{OwnUsage, Usage},
};

/// A normal sleep can end about this late, so a shorter delay is not an absence.
const USUAL_LATENESS_NANOS: u64 = 150_000;

/// Time in which the watchdog was not working, not meant to sleep, and not waiting for a core.
#[derive(Clone, Copy, Debug)]
pub(super) struct Absence {
    pub(super) nanos: u64,
    /// Whether the kernel put the watchdog to sleep a second time, as it does to stop a process. If
    /// not, either the process was frozen, or a hypervisor took the watchdog's core and perhaps the
    /// loop's too.
    pub(super) is_stop: bool,
}

/// Compares the time that has passed with the watchdog's own CPU time, waits and planned sleep.
pub(super) struct AbsenceDetector {
    own: Option<OwnUsage>,
    last: Option<(Instant, Usage)>,
}

impl AbsenceDetector {
    pub(super) fn new() -> Self {
        Self { own: OwnUsage::open().ok(), last: None }
    }

    /// Returns any absence since the last call. `nap` is the one sleep that the thread planned in
    /// that time, or `None` if it planned no sleep.
    pub(super) fn check(&mut self, nap: Option<Duration>) -> Option<Absence> {
        let usage = self.own.as_ref()?.read()?.parse()?;
        let now = Instant::now();
        let (then, before) = self.last.replace((now, usage))?;
        let (used, unplanned) =
            (usage.since(&before), (now - then).saturating_sub(nap.unwrap_or_default()));
        let nanos =
            saturating_nanos(unplanned).saturating_sub(used.on_core_nanos + used.waiting_nanos);
        // While the watchdog is working, it can also sleep on a page fault or in the allocator, so
        // extra sleeps then do not mean a stop.
        let is_stop = nap.is_some() && used.voluntary_switches > 1;
        (nanos > USUAL_LATENESS_NANOS).then_some(Absence { nanos, is_stop })
    }

    /// Discards the baseline. Call this after a wait that had no planned length.
    pub(super) fn restart(&mut self) {
        self.last = None;
    }
}
