//! Starts the watchdog and reporter threads, and runs the watchdog's loop, each iteration of which
//! is a *round*. Both threads end when no watch is left.

use std::{
    sync::{Arc, Mutex, PoisonError, Weak, atomic::Ordering::Acquire},
    thread::{self, Thread},
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::{
    absence::{Absence, AbsenceDetector},
    observer::Observer,
    report::{Finding, Progress, Report},
};
use crate::{
    Error, cores,
    loop_watch::{journal::Journal, mailbox::Message, stacks::Unwinder},
    os::fork::{self, Generation},
};

const MIN_NAP_NANOS: u64 = 200_000;
const MAX_NAP_NANOS: u64 = 20_000_000;
/// How many loops have a baseline reading taken in each round. Loops that are not stalling are read
/// in rotation, so that watching many loops costs little more than watching a few.
const BASELINES_PER_ROUND: usize = 2;
/// While the reporter is this many reports behind, new reports omit their stacks, which take most
/// of the memory.
const MAX_REPORTS_WITH_STACKS: usize = 256;
/// While the reporter is this many reports behind, stalls stay in their mailbox, which keeps the
/// longest and the latest.
const MAX_REPORTS: usize = 1024;
/// How long a loop must be stuck before its callback is called with the ongoing stall.
const ANNOUNCE_AFTER_NANOS: u64 = 1_000_000_000;

static RUNNING: Mutex<Weak<Watchdog>> = Mutex::new(Weak::new());

/// A handle that keeps the watchdog and reporter threads running.
pub(super) struct Watchdog {
    arrivals: Sender<WatchEntry>,
    thread: Thread,
    pub(super) generation: Generation,
}

impl Watchdog {
    pub(super) fn get_or_start() -> Result<Arc<Self>, Error> {
        let _hold = fork::hold();
        let mut running = RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(watchdog) = running.upgrade().filter(|one| !one.generation.is_past()) {
            return Ok(watchdog);
        }
        let ((arrivals, arrived), (reports, to_publish)) = (unbounded(), unbounded::<Report>());
        cores::spawn("shardmeter-why", move || {
            let mut unwinder = Unwinder::default();
            to_publish.into_iter().for_each(|report| report.publish(&mut unwinder));
        })?;
        let thread = cores::spawn("shardmeter-dog", move || run(&arrived, &reports))?;
        let (thread, generation) = (thread.thread().clone(), Generation::default());
        let watchdog = Arc::new(Self { arrivals, thread, generation });
        *running = Arc::downgrade(&watchdog);
        Ok(watchdog)
    }

    pub(super) fn add(
        &self,
        journal: Arc<Journal>,
        progress: Arc<Progress>,
        observer: Option<Observer>,
    ) {
        let watch = WatchEntry { journal, progress, observer, answered: 0, announced: None };
        // The thread ends only once this sender is gone.
        let _ = self.arrivals.send(watch);
        self.wake();
    }

    pub(super) fn wake(&self) {
        self.thread.unpark();
    }
}

/// The watchdog's state for one watch.
struct WatchEntry {
    journal: Arc<Journal>,
    progress: Arc<Progress>,
    observer: Option<Observer>,
    answered: u64,
    /// The number of the last ongoing stall that was passed to the callback.
    announced: Option<u64>,
}

/// The work that is pending for one watch at the start of a round.
struct Due {
    request: u64,
    has_ended: bool,
    posted: u64,
}

fn run(arrived: &Receiver<WatchEntry>, reports: &Sender<Report>) {
    let (mut watches, mut absences) = (Vec::<WatchEntry>::new(), AbsenceDetector::new());
    let (mut due, mut nap) = (Vec::new(), None);
    for round in (0..usize::MAX).cycle() {
        if watches.is_empty() {
            let Ok(first) = arrived.recv() else { return };
            watches.push(first);
            absences.restart();
        }
        watches.extend(arrived.try_iter());
        // Read `posted` before checking for an absence. Every stall counted there ended before the
        // check, so the check detects any pause that caused the stall, even if the loop resumed
        // before this thread did.
        due.extend(watches.iter().map(WatchEntry::due));
        note(&mut watches, absences.check(nap));

        let (groups, mut each_due) =
            (watches.len().div_ceil(BASELINES_PER_ROUND), due.drain(..).enumerate());
        watches.retain_mut(|watch| {
            let (at, due) = each_due.next().expect("each watch has one");
            watch.serve(&due, at % groups == round % groups, reports)
        });
        drop(each_due);

        note(&mut watches, absences.check(None));
        nap = watches.iter().map(WatchEntry::nap).min();
        nap.into_iter().for_each(thread::park_timeout);
    }
}

fn note(watches: &mut [WatchEntry], absence: Option<Absence>) {
    if let Some(absence) = absence {
        watches.iter_mut().flat_map(|one| &mut one.observer).for_each(|one| one.note(absence));
    }
}

impl WatchEntry {
    /// Reads `posted` last, so that it includes every stall that came before the request or before
    /// the end of the watch.
    fn due(&self) -> Due {
        let request = self.progress.requested.load(Acquire);
        let has_ended = self.progress.has_ended.load(Acquire);
        Due { request, has_ended, posted: self.journal.mailbox.posted() }
    }

    /// Observes the loop, and sends a report if there is anything new. Returns `false` once the
    /// watch has ended and its last report is sent.
    fn serve(&mut self, due: &Due, wants_baseline: bool, reports: &Sender<Report>) -> bool {
        self.observer.iter_mut().for_each(|observer| _ = observer.look(wants_baseline));
        if reports.len() >= MAX_REPORTS {
            return true;
        }
        let (journal, is_requested) = (self.journal.clone(), due.request > self.answered);
        let may_announce = journal.callback.is_some()
            && self.announced != Some(due.posted)
            && self.silence() >= ANNOUNCE_AFTER_NANOS;
        let ongoing = (!due.has_ended && (is_requested || may_announce)).then(|| journal.ongoing());
        let ongoing = ongoing.flatten().filter(|message| message.number == due.posted);
        if due.posted == journal.mailbox.taken()
            && ongoing.is_none()
            && !is_requested
            && !due.has_ended
        {
            return true;
        }
        let announces_ongoing = may_announce && ongoing.is_some();
        self.announced = announces_ongoing.then_some(due.posted).or(self.announced);
        self.answered = due.request;

        let keeps_stacks = reports.len() < MAX_REPORTS_WITH_STACKS;
        let mut explain = |mut message: Message, is_ongoing| {
            let found =
                self.observer.as_mut().and_then(|one| one.explain(&mut message.stall, is_ongoing));
            let (explanation, stack) = found.unwrap_or_default();
            Finding { message, explanation, stack: stack.filter(|_| keeps_stacks) }
        };
        let ended = journal.mailbox.take(due.posted).into_iter().map(|one| explain(one, false));
        let ended = ended.collect();
        // The reporter ends only once this sender is gone.
        let _ = reports.send(Report {
            ended,
            ongoing: ongoing.map(|message| explain(message, true)),
            announces_ongoing,
            posted: due.posted,
            answers: due.request,
            is_last: due.has_ended,
            journal,
            progress: self.progress.clone(),
        });
        !due.has_ended
    }

    fn silence(&self) -> u64 {
        self.journal.clock.nanos_since(self.journal.last_tick.get()).unwrap_or(0)
    }

    /// How long the watchdog may sleep. It wakes when the current turn would become a stall, and
    /// then often while that stall is still short.
    fn nap(&self) -> Duration {
        let (threshold, age) = (self.journal.stall_nanos, self.silence());
        let nanos = match self.observer {
            Some(_) => threshold.checked_sub(age).unwrap_or(age / 8).min(threshold / 2),
            None => MAX_NAP_NANOS,
        };
        Duration::from_nanos(nanos.clamp(MIN_NAP_NANOS, MAX_NAP_NANOS))
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::{
        MockClock,
        clock::Clock,
        id::{Id, IdDraft},
        loop_watch::{
            journal::{LastTick, Reader, new_watch_id},
            laps::LapRing,
            mailbox::Mailbox,
            watchdog::Probes,
        },
        os::usage::ThreadProbe,
        snapshot::stalls::Cause,
    };

    fn entry(stall_micros: u64) -> (WatchEntry, MockClock) {
        let (clock, time) = Clock::mock();
        let watch = new_watch_id(Id::from(&IdDraft::new("loop.stalls")), "engine".into());
        let journal = Arc::new(Journal {
            watch: watch.clone(),
            last_tick: LastTick::new(clock.stamp()),
            clock,
            stall_nanos: stall_micros * 1000,
            laps: LapRing::new(1),
            mailbox: Mailbox::new(1, 1),
            log: Arc::default(),
            causes: Vec::new(),
            callback: None,
            reader: Mutex::new(Reader::new(watch)),
        });
        let probes = Probes { thread: ThreadProbe::open().unwrap(), stacks: None };
        let (observer, progress) = (Some(Observer::new(probes, &journal)), Arc::default());
        (WatchEntry { journal, progress, observer, answered: 0, announced: None }, time)
    }

    #[test]
    fn the_watchdog_wakes_twice_per_threshold_and_less_often_as_a_stall_grows() {
        for (threshold, age, nap) in [
            (10_000, 0, 5000),
            (10_000, 7000, 3000),
            (10_000, 9990, 200),
            (10_000, 16_000, 2000),
            (10_000, 80_000, 5000),
            (100, 0, 200),
            (1_000_000, 0, 20_000),
        ] {
            let (watch, time) = entry(threshold);
            time.advance(Duration::from_micros(age));
            assert_eq!(watch.nap(), Duration::from_micros(nap), "{threshold}, {age}");
        }
    }

    #[test]
    fn a_stuck_loop_is_reported_once_for_each_request_and_not_after_its_watch_ends() {
        let ((mut watch, time), (reports, sent)) = (entry(1000), unbounded());
        // Each report is shown by whether it has an ongoing stall.
        for (millis, request, has_ended, expected) in [
            (0, 0, false, None),
            (0, 1, false, Some(false)),
            (5, 1, false, None),
            (0, 2, false, Some(true)),
            (0, 2, false, None),
            (0, 3, true, Some(false)),
        ] {
            time.advance(Duration::from_millis(millis));
            let due = Due { request, has_ended, posted: 0 };
            assert_eq!(watch.serve(&due, false, &reports), !has_ended);
            let report = sent.try_recv().ok().map(|one| (one.answers, one.ongoing.is_some()));
            assert_eq!(report, expected.map(|is_stuck| (request, is_stuck)));
        }
    }

    #[test]
    fn every_watch_is_told_of_a_stop() {
        let ((one, one_time), (other, other_time)) = (entry(1000), entry(1000));
        let (mut watches, (reports, sent), day) = ([one, other], unbounded(), 86_400);
        [one_time, other_time].iter().for_each(|time| time.advance(Duration::from_secs(day)));
        note(&mut watches, Some(Absence { nanos: day * 1_000_000_000, is_stop: true }));
        for watch in &mut watches {
            watch.serve(&Due { request: 1, has_ended: false, posted: 0 }, false, &reports);
            let found = sent.try_recv().unwrap().ongoing.unwrap().explanation;
            assert_eq!(found.cause, Cause::Paused);
        }
    }
}
