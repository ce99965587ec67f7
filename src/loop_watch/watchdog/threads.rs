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
