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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::thread;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Checks as if the last check had been 1,000 s ago, and the thread had slept `sleeps` times
    /// and used all its CPU time since. Returns whether it was stopped, if it was absent.
    fn check(nap: Option<Duration>, sleeps: u64) -> Option<bool> {
        let mut detector = AbsenceDetector::new();
        loop {
            thread::sleep(SECOND / 1000);
            detector.check(None);
            let (began, usage) = detector.last.unwrap();
            let Some(voluntary_switches) = usage.voluntary_switches.checked_sub(sleeps) else {
                continue;
            };
            let before = Usage { voluntary_switches, ..Usage::default() };
            detector.last = Some((began.checked_sub(1000 * SECOND).unwrap(), before));
            let absence = detector.check(nap);
            let (ended, after) = detector.last.unwrap();
            // A real sleep in the meantime would spoil the count.
            if after.voluntary_switches == usage.voluntary_switches {
                let Absence { nanos, is_stop } = absence?;
                let parts = Duration::from_nanos(nanos + after.on_core_nanos + after.waiting_nanos);
                assert_eq!(parts + nap.unwrap_or_default(), 1000 * SECOND + (ended - began));
                return Some(is_stop);
            }
        }
    }

    #[test]
    fn unplanned_time_is_an_absence_and_a_second_sleep_in_a_nap_makes_it_a_stop() {
        for (nap, sleeps, expected) in [
            (Some(2000), 2, None),
            (Some(400), 0, Some(false)),
            (Some(400), 1, Some(false)),
            (Some(400), 2, Some(true)),
            (None, 2, Some(false)),
        ] {
            let nap = nap.map(Duration::from_secs);
            assert_eq!(check(nap, sleeps), expected, "{nap:?}, {sleeps}");
        }
    }

    #[test]
    fn the_wait_before_a_restart_is_no_absence() {
        let mut detector = AbsenceDetector::new();
        assert!(detector.check(None).is_none());
        thread::sleep(SECOND / 100);
        detector.restart();
        assert!(detector.check(None).is_none());
    }
}
