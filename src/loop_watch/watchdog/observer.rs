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

#[cfg(all(test, feature = "stacks", target_os = "linux", target_arch = "x86_64"))]
mod tests {
    use std::{
        io::{self, PipeWriter, Read},
        sync::mpsc,
        thread,
        time::{Duration, Instant},
    };

    use super::*;
    use crate::{
        MockClock,
        os::usage::{OwnUsage, TickedTime, Usage},
    };

    const MS: u64 = 1_000_000;
    const READ: Option<u32> = Some(0);
    const FUTEX: Option<u32> = Some(202);

    /// An observer with a mock clock and a threshold of 10 ms. Its thread really sleeps in `read`,
    /// until this is dropped.
    struct Scene {
        observer: Observer,
        time: MockClock,
        _pipe: PipeWriter,
    }

    impl Scene {
        fn new() -> Self {
            let ((mut reader, _pipe), (sender, opened)) = (io::pipe().unwrap(), mpsc::channel());
            thread::spawn(move || {
                sender.send((ThreadProbe::open().unwrap(), StackSampler::open())).unwrap();
                reader.read_exact(&mut [0]).unwrap_err();
            });
            let ((mut thread, stacks), began) = (opened.recv().unwrap(), Instant::now());
            while !matches!(thread.state(), Some(ThreadState::Asleep { system_call: READ, .. })) {
                assert!(began.elapsed().as_secs() < 30, "the thread was never seen asleep");
                thread::sleep(Duration::from_millis(1));
            }
            let (clock, time) = Clock::mock();
            let observer = Observer {
                probes: Probes { thread, stacks: Some(stacks) },
                origin: clock.stamp(),
                last_tick: LastTick::new(clock.stamp()),
                clock,
                stall_nanos: 10 * MS,
                turns: VecDeque::new(),
                after_last_stall: None,
                absences: VecDeque::new(),
            };
            Self { observer, time, _pipe }
        }

        fn pass(&self, millis: u64) {
            self.time.advance(Duration::from_millis(millis));
        }

        fn tick(&self) {
            self.observer.last_tick.set(self.observer.clock.stamp());
        }

        /// The turn from the last tick until now.
        fn stall(&self) -> RawStall {
            let (start, end) = (self.observer.last_tick.get(), self.observer.clock.stamp());
            let nanos = self.observer.clock.nanos_between(start, end).unwrap();
            let (context, core, usage) = Default::default();
            RawStall { start, end, nanos, ended_unix_nanos: 0, context, core, usage }
        }

        fn explain_ongoing(&mut self) -> Explanation {
            let mut stall = self.stall();
            self.observer.explain(&mut stall, true).unwrap().0
        }
    }

    #[test]
    fn a_turn_is_read_from_half_the_threshold_and_its_stack_whenever_it_has_grown_by_half() {
        let mut scene = Scene::new();
        for _ in 0..60 {
            scene.pass(1);
            scene.observer.look(false);
        }
        let turn = &scene.observer.turns[0];
        assert_eq!((turn.first.taken, turn.last.taken), (5 * MS, 60 * MS));
        // The copy at 11 ms has made room for later ones.
        let copied: Vec<_> = turn.stacks.iter().map(|stack| stack.taken / MS).collect();
        assert_eq!(copied, [17, 26, 39, 59]);
        let found = scene.explain_ongoing();
        assert_eq!((found.cause, found.system_call), (Cause::Blocked, READ));
    }

    #[test]
    fn only_a_stop_that_took_most_of_the_stall_makes_a_blocked_loop_paused() {
        // The stall lasts from 100 ms to 200 ms, and the absence ends with it.
        for (began, is_stop, expected) in
            [(140, true, Cause::Paused), (160, true, Cause::Blocked), (140, false, Cause::Blocked)]
        {
            let mut scene = Scene::new();
            scene.observer.look(true);
            scene.pass(100);
            scene.observer.note(Absence { nanos: 100 * MS, is_stop: true });
            scene.tick();
            scene.pass(100);
            scene.observer.note(Absence { nanos: (200 - began) * MS, is_stop });
            scene.observer.look(false);
            assert_eq!(scene.explain_ongoing().cause, expected, "{began}, {is_stop}");
        }
    }

    #[test]
    fn faults_count_from_the_turn_before_and_are_weighed_by_the_pages_gained() {
        // Ten faults explain 100 ms in the kernel only if they brought in huge pages.
        for (gained, expected) in [(10, Cause::Unknown), (5000, Cause::PageFaults)] {
            let mut scene = Scene::new();
            for _ in 0..3 {
                scene.pass(1);
                scene.tick();
                scene.observer.look(true);
            }
            scene.pass(100);
            scene.observer.look(false);
            let turns = &mut scene.observer.turns;
            for (turn, minor_faults) in turns.iter_mut().zip([100, 200, 203]) {
                turn.first.usage = Usage { minor_faults, ..Usage::default() };
                turn.last.usage = turn.first.usage;
            }
            let turn = &mut turns[2];
            (turn.last.usage.minor_faults, turn.last.usage.on_core_nanos) = (213, 100 * MS);
            (turn.pages, turn.sightings) = ([50_000, 50_000 + gained], Observations::default());
            for kernel_nanos in [0, 100 * MS] {
                turn.sightings.add(None, Some(TickedTime { user_nanos: 0, kernel_nanos }));
            }
            let found = scene.explain_ongoing();
            assert_eq!((found.cause, found.evidence.unwrap().minor_faults), (expected, 13));
        }
    }

    #[test]
    fn an_ended_stall_gets_the_stack_nearest_its_middle_that_shows_its_cause() {
        let asleep = |system_call| ThreadState::Asleep {
            system_call,
            stack_pointer: 0,
            instruction_pointer: 0,
        };
        let states = [
            (20, asleep(READ)),
            (48, ThreadState::Runnable),
            (51, asleep(FUTEX)),
            (60, asleep(READ)),
        ];
        for (seen, is_stop, expected) in [
            (asleep(READ), false, (Cause::Blocked, Some(60))),
            (ThreadState::Runnable, false, (Cause::Unknown, Some(51))),
            (asleep(READ), true, (Cause::Paused, None)),
        ] {
            let mut scene = Scene::new();
            scene.observer.look(true);
            for _ in 0..100 {
                scene.pass(1);
                scene.observer.look(false);
            }
            scene.observer.note(Absence { nanos: 60 * MS, is_stop });
            let (mut stall, own) = (scene.stall(), OwnUsage::open().unwrap().read().unwrap());
            stall.usage = Some((own, stall.end));
            let turn = &mut scene.observer.turns[0];
            (turn.first.usage, turn.sightings) = (own.parse().unwrap(), Observations::default());
            turn.sightings.add(Some(seen), None);
            for (stack, (millis, state)) in turn.stacks.iter_mut().zip(states) {
                (stack.taken, stack.state) = (millis * MS, state);
            }

            let (found, copy) = scene.observer.explain(&mut stall, false).unwrap();
            let mut stacks = scene.observer.turns[0].stacks.iter();
            let chosen = copy.and_then(|copy| stacks.find(|one| Arc::ptr_eq(&one.copy, &copy)));
            assert_eq!((found.cause, chosen.map(|stack| stack.taken / MS)), expected);
        }
    }

    #[test]
    fn a_probe_sees_each_new_sleep_of_its_thread() {
        let (mut probe, own) = (ThreadProbe::open().unwrap(), OwnUsage::open().unwrap());
        for _ in 0..3 {
            thread::sleep(Duration::from_millis(1));
            let at_least = own.read().unwrap().parse().unwrap().voluntary_switches;
            assert!(probe.read().unwrap().usage.voluntary_switches >= at_least);
        }
    }

    #[test]
    fn a_running_thread_gets_a_stack_for_its_turn_where_perf_is_allowed() {
        let (mut scene, stacks) = (Scene::new(), StackSampler::open());
        if stacks.refusal().is_some() {
            return;
        }
        scene.observer.probes =
            Probes { thread: ThreadProbe::open().unwrap(), stacks: Some(stacks) };
        scene.observer.look(true);
        scene.pass(1);
        scene.tick();
        scene.observer.look(true);
        // However long ago the sample was really taken, it falls within this turn.
        scene.pass(3_600_000);
        scene.observer.probes.stacks.as_mut().unwrap().request_running();
        let began = Instant::now();
        while scene.observer.turns[1].stacks.is_empty() {
            assert!(began.elapsed().as_secs() < 30, "no sample came");
            scene.observer.gather_sampled_stack();
        }
        assert_eq!(scene.observer.turns[1].stacks[0].state, ThreadState::Runnable);
        assert!(scene.observer.turns[0].stacks.is_empty());
    }
}
