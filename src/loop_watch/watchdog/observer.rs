//! Observes one loop from the watchdog's thread, and keeps enough readings of its recent turns to
//! explain a stall.
//!
//! All times here are nanoseconds since the observer began.

use std::{collections::VecDeque, ops::Range, sync::Arc};

use super::{
    absence::Absence,
    verdict::{Facts, Observations, Reading},
};
use crate::{
    clock::{Clock, Stamp},
    loop_watch::{
        journal::{Explanation, Journal, LastTick},
        mailbox::RawStall,
        stacks::{StackCopy, StackSampler},
    },
    os::usage::{Probed, ThreadProbe, ThreadState},
    snapshot::stalls::Cause,
};

/// A stall is explained at the first observation after its end, so only a few turns need to be
/// kept.
const KEPT_TURNS: usize = 8;
const KEPT_ABSENCES: usize = 64;
/// The stack is copied each time a stall's length has grown by half, so the last few copies include
/// one from the middle of the stall.
const KEPT_STACKS: usize = 4;
/// A loop that stays stuck still has its stack copied this often.
const MAX_STACK_INTERVAL_NANOS: u64 = 500_000_000;

/// The handles for observing a thread. Only that thread itself can open them.
pub(in crate::loop_watch) struct Probes {
    pub(in crate::loop_watch) thread: ThreadProbe,
    pub(in crate::loop_watch) stacks: Option<StackSampler>,
}

pub(super) struct Observer {
    probes: Probes,
    clock: Clock,
    origin: Stamp,
    last_tick: LastTick,
    stall_nanos: u64,
    /// The turns that were in progress at the most recent observations, oldest first.
    turns: VecDeque<Turn>,
    /// The reading that the loop itself took at the end of its last stall.
    after_last_stall: Option<Reading>,
    absences: VecDeque<(Range<u64>, bool)>,
}

struct Turn {
    first: Reading,
    last: Reading,
    core: Option<usize>,
    /// The number of the process's resident pages at the first observation, and the highest number
    /// at any observation.
    pages: [u64; 2],
    sightings: Observations,
    stacks: VecDeque<TimedStack>,
    /// The turn's age at which its stack is next copied.
    next_stack: u64,
}

struct TimedStack {
    taken: u64,
    /// The thread's state. Only two facts are used: whether the thread was asleep, and in which
    /// system call.
    state: ThreadState,
    copy: Arc<StackCopy>,
}

impl Observer {
    /// Takes the first reading, so that the loop's very first turn can be explained.
    pub(super) fn new(probes: Probes, journal: &Journal) -> Self {
        let (turns, after_last_stall, absences) = Default::default();
        let (clock, last_tick) = (journal.clock.clone(), journal.last_tick.clone());
        // This is the loop's own thread, so it is running now, as it would be at a tick.
        let origin = clock.stamp();
        last_tick.set(origin);
        let stall_nanos = journal.stall_nanos;
        let mut observer = Self {
            probes,
            clock,
            origin,
            last_tick,
            stall_nanos,
            turns,
            after_last_stall,
            absences,
        };
        observer.look(true);
        observer
    }

    fn time(&self, stamp: Stamp) -> u64 {
        self.clock.nanos_between(self.origin, stamp).unwrap_or(0)
    }

    fn now(&self) -> u64 {
        self.time(self.clock.stamp())
    }

    /// Notes an absence that has just ended.
    pub(super) fn note(&mut self, Absence { nanos, is_stop }: Absence) {
        let now = self.now();
        push_within(&mut self.absences, (now.saturating_sub(nanos)..now, is_stop), KEPT_ABSENCES);
    }

    /// Observes the loop once. If the current turn has lasted less than half the stall threshold,
    /// the thread's usage is read only if `wants_baseline` is set.
    pub(super) fn look(&mut self, wants_baseline: bool) -> Option<()> {
        self.gather_sampled_stack();
        let stamp = self.last_tick.get();
        if self.turns.back().is_none_or(|turn| turn.last.tick != self.time(stamp)) {
            self.probes.stacks.iter_mut().for_each(StackSampler::cancel_request);
        }
        let (tick, began) = (self.time(stamp), self.now());
        let age = began.saturating_sub(tick);
        let is_suspect = age >= self.stall_nanos / 2;
        if !is_suspect && !wants_baseline {
            return None;
        }
        let Probed { usage, core, resident_pages } = self.probes.thread.read()?;
        let reading = Reading { tick, taken: self.now(), usage };
        if self.turns.back().is_none_or(|turn| turn.last.tick != tick) {
            let (sightings, stacks) = Default::default();
            let next_stack = self.stall_nanos.saturating_add(1);
            let (first, last, pages) = (reading, reading, [resident_pages; 2]);
            let turn = Turn { first, last, core, pages, sightings, stacks, next_stack };
            push_within(&mut self.turns, turn, KEPT_TURNS);
        }
        let turn = self.turns.back_mut()?;
        (turn.last, turn.core, turn.pages[1]) = (reading, core, turn.pages[1].max(resident_pages));

        let state = is_suspect.then(|| self.probes.thread.state()).flatten();
        let is_same_turn = || self.last_tick.get() == stamp;
        if !is_suspect || !is_same_turn() {
            return None;
        }
        turn.sightings.add(state, self.probes.thread.ticked_time());
        let sampler = self.probes.stacks.as_mut().filter(|_| age >= turn.next_stack)?;
        turn.next_stack = age + (age / 2).min(MAX_STACK_INTERVAL_NANOS);
        let Some(state @ ThreadState::Asleep { stack_pointer, instruction_pointer, .. }) = state
        else {
            sampler.request_running();
            return None;
        };
        let copy = sampler.copy_asleep(stack_pointer, instruction_pointer)?.into();
        // If the thread woke during the copy, the bytes may mix two different stacks.
        if self.probes.thread.state() == Some(state) && is_same_turn() {
            push_within(&mut turn.stacks, TimedStack { taken: began, state, copy }, KEPT_STACKS);
        } else {
            turn.next_stack = age;
        }
        Some(())
    }

    /// Fetches any stack that the kernel has copied, and attaches it to the turn that was in
    /// progress at that time.
    fn gather_sampled_stack(&mut self) -> Option<()> {
        let (copy, nanos_ago) = self.probes.stacks.as_mut()?.take_running()?;
        let (taken, state) = (self.now().saturating_sub(nanos_ago), ThreadState::Runnable);
        let turn = self.turns.iter_mut().rfind(|turn| turn.last.tick <= taken)?;
        push_within(&mut turn.stacks, TimedStack { taken, state, copy: copy.into() }, KEPT_STACKS);
        Some(())
    }

    /// Finds a stall's cause and its most relevant stack. Stalls must be passed in order. For an
    /// ongoing stall, the caller must call `look` first, and the stall gets its core from that
    /// observation.
    pub(super) fn explain(
        &mut self,
        stall: &mut RawStall,
        is_ongoing: bool,
    ) -> Option<(Explanation, Option<Arc<StackCopy>>)> {
        let (start, mut end) = (self.time(stall.start), self.time(stall.end));
        let own_reading = stall.usage.and_then(|(usage, taken)| {
            Some(Reading { tick: end, taken: self.time(taken), usage: usage.parse()? })
        });
        let turn = self.turns.iter().find(|turn| turn.last.tick == start);
        let earlier = self.turns.iter().map(|turn| turn.last).filter(|last| last.tick < start);
        let before = earlier.chain(self.after_last_stall).max_by_key(|reading| reading.tick);
        self.after_last_stall = own_reading.or(self.after_last_stall);
        let after = match is_ongoing {
            true => {
                (stall.core, end) = (turn?.core, turn?.last.taken);
                turn?.last
            }
            false => own_reading?,
        };
        let absent = |stopped: bool| {
            let spans = self.absences.iter().filter(|absence| absence.1 == stopped);
            spans.map(|(span, _)| span.end.min(end).saturating_sub(span.start.max(start))).sum()
        };
        let pages_now = self.turns.back().map_or(0, |turn| turn.pages[1]);
        let unseen = Observations::default();
        let facts = Facts {
            stall: start..end,
            is_ongoing,
            before: before.filter(|reading| reading.tick <= start),
            within: turn.map(|turn| turn.first),
            after,
            sightings: turn.map_or(&unseen, |turn| &turn.sightings),
            pages_gained: turn.map_or(0, |turn| turn.pages[1].max(pages_now) - turn.pages[0]),
            watchdog_stopped: absent(true),
            watchdog_lost: absent(false),
        };
        let (cause, system_call, evidence) = facts.verdict()?;

        // Any single activity that took more than half of a stall was in progress at the stall's
        // midpoint.
        let wanted = if is_ongoing { end } else { start.midpoint(end) };
        let stacks = turn.iter().flat_map(|turn| &turn.stacks);
        let fitting = stacks.filter(|stack| stack.taken <= end && stack.shows(cause, system_call));
        let stack = fitting.min_by_key(|stack| stack.taken.abs_diff(wanted));
        let found = Explanation { cause, system_call, evidence: Some(evidence), stack: Vec::new() };
        Some((found, stack.map(|stack| stack.copy.clone())))
    }
}

impl TimedStack {
    fn shows(&self, cause: Cause, blocked_in: Option<u32>) -> bool {
        match (cause, self.state) {
            (Cause::Running | Cause::PageFaults, ThreadState::Runnable) | (Cause::Unknown, _) => {
                true
            }
            (Cause::Blocked | Cause::PageFaults, ThreadState::Asleep { system_call, .. }) => {
                system_call == blocked_in
            }
            _ => false,
        }
    }
}

fn push_within<T>(items: &mut VecDeque<T>, item: T, max: usize) {
    if items.len() == max {
        items.pop_front();
    }
    items.push_back(item);
}
