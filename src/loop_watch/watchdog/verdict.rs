//! Infers a stall's cause from the watchdog's readings. A wrong cause is worse than none, so a
//! cause that cannot be proved is reported as unknown.
//!
//! A stall's time has three parts: running on a core, waiting for a core, and the rest. The kernel
//! counts the first two. The rest includes sleep, but also the time that a hypervisor or interrupts
//! took, so by itself it proves nothing. The cause is sought in the largest part. That part must be
//! more than half of the stall, unless the three parts account for at least four fifths of it.
//!
//! All times here are nanoseconds since the watch began.

use std::ops::Range;

use crate::{
    os::usage::{ThreadState, TickedTime, Usage},
    snapshot::stalls::{Cause, Evidence},
};

/// The kernel takes 0.5 to 2 µs to give a thread a small page. With at least one fault per this
/// much CPU time, faults account for most of that time.
const DENSE_PAGE_NANOS: u64 = 3_000;
/// A fault takes ten times as long in a virtual machine whose host must first find the memory. With
/// less than one page per this much CPU time, faults are seldom the cause.
const SPARSE_PAGE_NANOS: u64 = 50_000;
/// A fault that reads even a fast disk takes about this long, partly on the core and partly asleep.
const MAJOR_FAULT_NANOS: u64 = 50_000;
/// One fault can bring in this many small pages, as a huge page.
const MAX_PAGES_PER_FAULT: u64 = 512;

/// The usage of the loop's thread at one moment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    /// The loop's last tick. The thread was running then, so any wait that `usage` does not yet
    /// include began after this time.
    pub(super) tick: u64,
    /// A time by which the reading had been completed.
    pub(super) taken: u64,
    pub(super) usage: Usage,
}

/// What the watchdog saw of the thread during one turn.
#[derive(Clone, Debug, Default)]
pub(super) struct Observations {
    runnable: u64,
    /// How often the thread was seen asleep in each system call. `None` is a sleep outside any
    /// system call.
    asleep: Vec<(Option<u32>, u64)>,
    /// The thread's user and kernel CPU time at the first observation and at the last.
    ticked: Option<[TickedTime; 2]>,
}

impl Observations {
    pub(super) fn add(&mut self, state: Option<ThreadState>, ticked: Option<TickedTime>) {
        if let Some(last) = ticked {
            self.ticked.get_or_insert([last; 2])[1] = last;
        }
        match state {
            Some(ThreadState::Asleep { system_call, .. }) => {
                match self.asleep.iter_mut().find(|tally| tally.0 == system_call) {
                    Some(tally) => tally.1 += 1,
                    None => self.asleep.push((system_call, 1)),
                }
            }
            Some(ThreadState::Runnable) => self.runnable += 1,
            None => {}
        }
    }
}

pub(super) struct Facts<'a> {
    pub(super) stall: Range<u64>,
    pub(super) is_ongoing: bool,
    /// `before` is the last reading before the stall, `within` is the first reading during it, and
    /// `after` is a reading at its end.
    pub(super) before: Option<Reading>,
    pub(super) within: Option<Reading>,
    pub(super) after: Reading,
    pub(super) sightings: &'a Observations,
    /// By how many small pages the whole process has grown since the stall was first seen.
    pub(super) pages_gained: u64,
    /// `watchdog_stopped` is how long the watchdog was stopped during the stall, and
    /// `watchdog_lost` is how long it was absent for other reasons.
    pub(super) watchdog_stopped: u64,
    pub(super) watchdog_lost: u64,
}

/// A lower bound on each part of a stall's time.
#[derive(Clone, Copy)]
struct Parts {
    on_core: u64,
    waiting: u64,
    rest: u64,
}

impl Facts<'_> {
    /// The cause, the system call of a blocked thread, and the evidence.
    pub(super) fn verdict(&self) -> Option<(Cause, Option<u32>, Evidence)> {
        let each = self.before.iter().chain(&self.within).map(|from| self.parts_since(from));
        let parts = each.reduce(|one, other| Parts {
            on_core: one.on_core.max(other.on_core),
            waiting: one.waiting.max(other.waiting),
            rest: one.rest.max(other.rest),
        })?;
        let counts = self.after.usage.since(&self.before.or(self.within)?.usage);
        let evidence = Evidence {
            on_core_nanos: parts.on_core.min(self.length()),
            waiting_nanos: parts.waiting.min(self.length()),
            voluntary_switches: counts.voluntary_switches,
            involuntary_switches: counts.involuntary_switches,
            minor_faults: counts.minor_faults,
            major_faults: counts.major_faults,
        };
        let largest = parts.on_core.max(parts.waiting).max(parts.rest);
        let is_accounted_for = parts.on_core + parts.waiting + parts.rest >= self.length() / 5 * 4;
        let decides = |part| part == largest && (self.is_most(part) || is_accounted_for);
        let (cause, system_call) = match parts {
            _ if self.is_most(counts.major_faults * MAJOR_FAULT_NANOS) => (Cause::PageFaults, None),
            _ if decides(parts.on_core) => (self.cause_on_core(), None),
            _ if self.is_most(self.watchdog_stopped) => (Cause::Paused, None),
            _ if decides(parts.waiting) => (Cause::Preempted, None),
            _ if decides(parts.rest) => self.cause_off_core(&counts),
            _ => (Cause::Unknown, None),
        };
        Some((cause, system_call, evidence))
    }

    fn length(&self) -> u64 {
        self.stall.end.saturating_sub(self.stall.start)
    }

    fn is_most(&self, nanos: u64) -> bool {
        nanos > self.length() / 2
    }

    /// Computes lower bounds from the usage since `from`. Any time that the readings cover outside
    /// the stall may have been spent running or waiting, so it is subtracted from both.
    fn parts_since(&self, from: &Reading) -> Parts {
        let (Range { start, end }, used) =
            (self.stall.clone(), self.after.usage.since(&from.usage));
        let outside = start.saturating_sub(from.tick) + self.after.taken.saturating_sub(end);
        let covered = end.saturating_sub(from.taken.max(start));
        Parts {
            on_core: used.on_core_nanos.saturating_sub(outside),
            waiting: used.waiting_nanos.saturating_sub(outside),
            rest: covered.saturating_sub(used.on_core_nanos + used.waiting_nanos),
        }
    }

    fn cause_on_core(&self) -> Cause {
        // A virtual machine that is not told about stolen time counts a pause of the whole machine
        // as CPU time.
        if self.is_most(self.watchdog_lost) && self.sightings.runnable == 0 {
            return Cause::Unknown;
        }
        // A reading from within the stall leaves out the faults of earlier turns.
        let within =
            self.within.filter(|one| self.is_most(self.stall.end.saturating_sub(one.taken)));
        let Some(from) = within.or(self.before) else { return Cause::Unknown };
        let used = self.after.usage.since(&from.usage);
        let [first, last] = self.sightings.ticked.unwrap_or_default();
        let in_kernel = last.kernel_nanos.saturating_sub(first.kernel_nanos);
        let in_user_code = last.user_nanos.saturating_sub(first.user_nanos);
        let faults = used.minor_faults + used.major_faults;
        let pages = self.pages_gained.clamp(faults, faults * MAX_PAGES_PER_FAULT);
        match [faults, pages].map(|count| used.on_core_nanos.checked_div(count)) {
            [None, _] => Cause::Running,
            // The time went to the kernel, but a single slow fault and a slow system call would
            // look the same. Either can take milliseconds.
            [_, Some(SPARSE_PAGE_NANOS..)] if in_kernel > in_user_code => Cause::Unknown,
            [_, Some(SPARSE_PAGE_NANOS..)] => Cause::Running,
            [Some(..DENSE_PAGE_NANOS), _] if in_kernel >= in_user_code => Cause::PageFaults,
            _ if in_kernel > in_user_code => Cause::PageFaults,
            _ if in_kernel < in_user_code => Cause::Running,
            _ => Cause::Unknown,
        }
    }

    fn cause_off_core(&self, counts: &Usage) -> (Cause, Option<u32>) {
        let Observations { runnable, asleep, .. } = self.sightings;
        let times_asleep: u64 = asleep.iter().map(|tally| tally.1).sum();
        let commonest = asleep.iter().max_by_key(|tally| tally.1).map(|tally| tally.0);
        let has_faults = counts.major_faults + counts.minor_faults > 0;
        // The counts begin before the stall. So a voluntary switch proves a sleep during the stall
        // only if the loop was awake from the baseline until the stall began.
        let lead = self.before.map_or(0, |before| self.stall.start.saturating_sub(before.taken));
        let slept_within = counts.voluntary_switches > 0 && counts.on_core_nanos >= lead;
        // It is enough that a third of the observations found the thread asleep, because
        // `Parts::rest` may be little more than a third of the stall.
        let cause = match commonest.filter(|_| 2 * times_asleep >= *runnable) {
            Some(Some(call)) => return (Cause::Blocked, Some(call)),
            Some(None) if has_faults => Cause::PageFaults,
            _ if self.watchdog_lost > self.length() / 4 * 3 => Cause::Paused,
            Some(None) => Cause::Unknown,
            // The kernel adds a wait for a core to its total only when that wait ends.
            None if *runnable > 0 && self.is_ongoing && counts.voluntary_switches == 0 => {
                Cause::Preempted
            }
            None if *runnable > 0 || self.is_most(self.watchdog_lost) => Cause::Unknown,
            // The stall ended before the watchdog observed the thread.
            None if slept_within && counts.major_faults == 0 => Cause::Blocked,
            None => Cause::Unknown,
        };
        (cause, None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;
    const FUTEX: Option<u32> = Some(202);

    /// A stall of 10 ms in a loop that had been spinning, and was last read 1 ms before.
    fn cause(used: Usage, sightings: Observations, [stopped, lost]: [u64; 2]) -> Cause {
        let usage = Usage { on_core_nanos: used.on_core_nanos + MS, ..used };
        let facts = Facts {
            stall: MS..11 * MS,
            is_ongoing: false,
            before: Some(Reading { tick: 0, taken: 0, usage: Usage::default() }),
            within: None,
            after: Reading { tick: 11 * MS, taken: 11 * MS, usage },
            sightings: &sightings,
            pages_gained: 0,
            watchdog_stopped: stopped * MS,
            watchdog_lost: lost * MS,
        };
        facts.verdict().unwrap().0
    }

    fn used(on_core: u64, waiting: u64, voluntary_switches: u64, minor_faults: u64) -> Usage {
        let (on_core_nanos, waiting_nanos) = (on_core * MS, waiting * MS);
        Usage { on_core_nanos, waiting_nanos, voluntary_switches, minor_faults, ..Usage::default() }
    }

    fn seen(runnable: u64, asleep: &[(Option<u32>, u64)]) -> Observations {
        Observations { runnable, asleep: asleep.to_vec(), ticked: None }
    }

    #[test]
    fn the_cause_is_in_the_largest_part() {
        assert_eq!(cause(used(6, 4, 0, 0), seen(9, &[]), [0, 0]), Cause::Running);
        assert_eq!(cause(used(3, 7, 0, 0), seen(9, &[]), [0, 0]), Cause::Preempted);
        assert_eq!(cause(used(3, 0, 1, 0), seen(3, &[(FUTEX, 6)]), [0, 0]), Cause::Blocked);
        assert_eq!(cause(used(0, 0, 1, 0), seen(0, &[]), [0, 0]), Cause::Blocked);
        assert_eq!(cause(used(5, 5, 0, 0), seen(9, &[]), [0, 0]), Cause::Running);
    }

    #[test]
    fn cpu_time_that_lags_does_not_prove_blocking() {
        // The loop sleeps in its idle turns, and a hypervisor or an interrupt then takes its core.
        assert_eq!(cause(used(0, 0, 2, 0), seen(9, &[]), [0, 0]), Cause::Unknown);
        assert_eq!(cause(used(0, 0, 2, 0), seen(8, &[(FUTEX, 1)]), [0, 0]), Cause::Unknown);
        assert_eq!(cause(used(0, 0, 0, 0), seen(0, &[]), [0, 0]), Cause::Unknown);
    }

    #[test]
    fn a_pause_takes_the_watchdog_too() {
        assert_eq!(cause(used(0, 0, 1, 0), seen(0, &[(FUTEX, 1)]), [9, 0]), Cause::Paused);
        assert_eq!(cause(used(0, 0, 0, 0), seen(0, &[]), [0, 9]), Cause::Paused);
        assert_eq!(cause(used(0, 0, 1, 0), seen(0, &[]), [0, 6]), Cause::Unknown);
        assert_eq!(cause(used(10, 0, 0, 0), seen(0, &[]), [0, 9]), Cause::Unknown);
        // Only the watchdog's core was taken.
        assert_eq!(cause(used(0, 0, 1, 0), seen(0, &[(FUTEX, 1)]), [0, 9]), Cause::Blocked);
    }

    #[test]
    fn faults_of_unknown_cost_are_judged_by_where_the_ticks_fell() {
        let ticked = |user_nanos, kernel_nanos| Observations {
            ticked: Some([TickedTime::default(), TickedTime { user_nanos, kernel_nanos }]),
            ..seen(9, &[])
        };
        for (faults, sightings, expected) in [
            (10_000, ticked(0, 0), Cause::PageFaults),
            (10_000, ticked(8, 0), Cause::Running),
            (0, ticked(0, 8), Cause::Running),
            (100, ticked(0, 0), Cause::Running),
            (100, ticked(0, 8), Cause::Unknown),
            (1000, ticked(0, 8), Cause::PageFaults),
            (1000, ticked(8, 0), Cause::Running),
            (1000, ticked(4, 4), Cause::Unknown),
        ] {
            assert_eq!(cause(used(10, 0, 0, faults), sightings, [0, 0]), expected);
        }
        assert_eq!(cause(used(0, 0, 1, 1), seen(0, &[(None, 9)]), [0, 0]), Cause::PageFaults);
    }

    /// A stall of 10 ms, with readings exactly at its start and at its end.
    fn exact(usage: Usage, sightings: &Observations) -> Facts<'_> {
        Facts {
            stall: 0..10 * MS,
            is_ongoing: false,
            before: Some(Reading { tick: 0, taken: 0, usage: Usage::default() }),
            within: None,
            after: Reading { tick: 10 * MS, taken: 10 * MS, usage },
            sightings,
            pages_gained: 0,
            watchdog_stopped: 0,
            watchdog_lost: 0,
        }
    }

    fn cause_of(facts: &Facts<'_>) -> Cause {
        facts.verdict().unwrap().0
    }

    #[test]
    fn a_thread_seen_asleep_a_third_of_the_time_is_blocked_in_its_commonest_call() {
        // `f` is asleep in `futex`, `r` in `read` and `-` in no call. `R` is runnable.
        let asleep = |system_call| ThreadState::Asleep {
            system_call,
            stack_pointer: 0,
            instruction_pointer: 0,
        };
        for (states, expected) in [
            ("ffr", (Cause::Blocked, FUTEX)),
            ("rff", (Cause::Blocked, FUTEX)),
            ("frr", (Cause::Blocked, Some(0))),
            ("RRRRRRRRfffr", (Cause::Blocked, FUTEX)),
            ("RRRRRRRRRfffr", (Cause::Unknown, None)),
            ("--f", (Cause::Unknown, None)),
        ] {
            let mut sightings = Observations::default();
            for letter in states.chars() {
                let state = match letter {
                    'f' => asleep(FUTEX),
                    'r' => asleep(Some(0)),
                    '-' => asleep(None),
                    _ => ThreadState::Runnable,
                };
                sightings.add(Some(state), None);
            }
            let (cause, call, _) = exact(used(0, 0, 1, 0), &sightings).verdict().unwrap();
            assert_eq!((cause, call), expected, "{states}");
        }
    }

    #[test]
    fn half_a_stall_or_less_decides_only_if_four_fifths_are_accounted_for() {
        let sightings = seen(0, &[(FUTEX, 1)]);
        for (first_read, on_core, waiting, expected) in [
            (2, 4, 3, Cause::Running),
            (2, 3, 4, Cause::Preempted),
            (2, 2, 2, Cause::Blocked),
            (3, 4, 3, Cause::Unknown),
            (3, 5, 0, Cause::Unknown),
            (3, 1, 1, Cause::Unknown),
            (3, 6, 0, Cause::Running),
        ] {
            let within = Some(Reading { tick: 0, taken: first_read * MS, usage: Usage::default() });
            let usage = used(on_core, waiting, 1, 0);
            let facts = Facts { before: None, within, ..exact(usage, &sightings) };
            assert_eq!(cause_of(&facts), expected, "{first_read}, {on_core}, {waiting}");
        }
    }

    #[test]
    fn the_evidence_leaves_out_time_that_may_have_been_spent_outside_the_stall() {
        // The readings cover 1 ms before the stall, and 2 ms after it.
        let sightings = seen(9, &[]);
        let facts = Facts { stall: MS..8 * MS, ..exact(used(6, 4, 0, 0), &sightings) };
        let evidence = facts.verdict().unwrap().2;
        assert_eq!((evidence.on_core_nanos, evidence.waiting_nanos), (3 * MS, MS));
    }

    #[test]
    fn faults_that_read_a_disk_count_towards_the_cause() {
        let sightings = seen(0, &[(FUTEX, 1)]);
        for (usage, major_faults, expected) in [
            // At 50 µs each, 100 of them are just half of the stall.
            (used(0, 0, 1, 0), 100, Cause::Blocked),
            (used(0, 0, 1, 0), 101, Cause::PageFaults),
            // One fault per 3 µs is 3,333 of them.
            (used(10, 0, 0, 3300), 0, Cause::Unknown),
            (used(10, 0, 0, 3300), 50, Cause::PageFaults),
        ] {
            let facts = exact(Usage { major_faults, ..usage }, &sightings);
            assert_eq!(cause_of(&facts), expected, "{:?}", facts.after);
        }
    }

    #[test]
    fn a_wait_that_has_not_ended_is_preemption_if_the_thread_never_slept() {
        for (is_ongoing, runnable, sleeps, expected) in [
            (true, 1, 0, Cause::Preempted),
            (true, 1, 1, Cause::Unknown),
            (true, 0, 0, Cause::Unknown),
            (false, 1, 0, Cause::Unknown),
        ] {
            let sightings = seen(runnable, &[]);
            let facts = Facts { is_ongoing, ..exact(used(0, 0, sleeps, 0), &sightings) };
            assert_eq!(cause_of(&facts), expected, "{is_ongoing}, {runnable}, {sleeps}");
        }
    }

    #[test]
    fn a_lost_watchdog_proves_a_pause_only_beyond_three_quarters_of_an_idle_stall() {
        for (on_core, runnable, watchdog_lost, expected) in [
            (0, 0, 7_500_000, Cause::Unknown),
            (0, 0, 7_500_001, Cause::Paused),
            (10, 1, 9 * MS, Cause::Running),
            (10, 0, 0, Cause::Running),
        ] {
            let sightings = seen(runnable, &[]);
            let facts = Facts { watchdog_lost, ..exact(used(on_core, 0, 0, 0), &sightings) };
            assert_eq!(cause_of(&facts), expected, "{on_core}, {runnable}, {watchdog_lost}");
        }
    }
}
