//! Where a registry keeps the stalls of its watched loops, in bounded memory.
//!
//! Each live watch keeps its own worst and latest, so a storm in one loop costs no other loop a record.
//! The watches that have ended share one such allowance.

use std::{
    mem,
    sync::{Arc, Mutex, PoisonError},
    thread,
    time::{Duration, Instant},
};

use super::report::Reporter;
use crate::{
    error::Error,
    os::fork,
    snapshot::{
        ErrorSink,
        stalls::{Stall, StallRange, Stalls, WatchId, keep_worst_and_latest},
    },
};

/// How long a collection waits for stalls to be explained. The first stack can take a while, since the
/// program's debug information is loaded for it. Stalls that come later are in the next snapshot.
const EXPLANATION_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// A watch, as a collection sees it.
pub(crate) trait StallSource: Send + Sync {
    /// Asks for the stalls up to now to be added to the log.
    fn request(&self) -> Result<(), Error>;

    /// Whether the last request has been met.
    fn has_answered(&self) -> bool;
}

#[derive(Default)]
pub(crate) struct StallLog(Mutex<State>);

#[derive(Default)]
struct State {
    live: Vec<LiveWatch>,
    of_ended_watches: Stalls,
    /// The most that any watch which has ended was to keep.
    keep_of_ended: usize,
    /// What snapshots share, until something changes.
    shown: Option<Arc<Stalls>>,
}

struct LiveWatch {
    source: Arc<dyn StallSource>,
    range: StallRange,
    keep: usize,
    ended: Vec<Stall>,
    stuck: Option<Stall>,
}

impl State {
    fn retire(&mut self, range: StallRange, keep: usize, ended: Vec<Stall>) {
        self.keep_of_ended = self.keep_of_ended.max(keep);
        let all = self.of_ended_watches.merge(&Stalls::new(vec![range], ended));
        (self.of_ended_watches, self.shown) = (all.trimmed(self.keep_of_ended), None);
    }
}

impl StallLog {
    pub(crate) fn open(&self, watch: Arc<WatchId>, keep: usize, source: Arc<dyn StallSource>) {
        let range = StallRange { watch, numbers: 0..0 };
        let watch = LiveWatch { source, range, keep, ended: Vec::new(), stuck: None };
        self.with(|state| state.live.push(watch));
    }

    /// Adds stalls, oldest first. The watch has had `count` in all. Returns how many of those are new.
    pub(crate) fn add(&self, watch: &WatchId, count: u64, stalls: &[Stall]) -> u64 {
        self.with(|state| {
            let Some(live) = state.live.iter_mut().find(|live| *live.range.watch == *watch) else {
                return 0;
            };
            for stall in stalls {
                match stall.is_ongoing() {
                    true => live.stuck = Some(stall.clone()),
                    false => live.ended.push(stall.clone()),
                }
            }
            keep_worst_and_latest(&mut live.ended, live.keep);
            let news = count.saturating_sub(live.range.numbers.end);
            live.range.numbers.end += news;
            state.shown.take_if(|_| news > 0 || !stalls.is_empty());
            news
        })
    }

    /// Keeps a watch's later stalls under another id. A child of `fork` must not number them as its parent does.
    pub(crate) fn rename(&self, watch: &WatchId, new: Arc<WatchId>) {
        self.with(|state| {
            let live = state.live.iter_mut().find(|live| *live.range.watch == *watch)?;
            let next = live.range.numbers.end;
            let range =
                mem::replace(&mut live.range, StallRange { watch: new, numbers: next..next });
            let (keep, ended) = (live.keep, mem::take(&mut live.ended));
            live.stuck = None;
            state.retire(range, keep, ended);
            Some(())
        });
    }

    pub(crate) fn close(&self, watch: &WatchId) {
        // The source is dropped after the lock is released, since it may hold a user's callback.
        let _source = self.with(|state| {
            let at = state.live.iter().position(|live| *live.range.watch == *watch)?;
            let LiveWatch { source, range, keep, ended, .. } = state.live.swap_remove(at);
            state.retire(range, keep, ended);
            Some(source)
        });
    }

    /// Brings the log up to date, for a collection.
    pub(in crate::registry) fn catch_up(&self, reporter: &Reporter) {
        let sources: Vec<_> = self.with(|state| {
            let were_stuck = state.live.iter_mut().filter_map(|live| live.stuck.take()).count();
            state.shown.take_if(|_| were_stuck > 0);
            state.live.iter().map(|live| live.source.clone()).collect()
        });
        let failures = sources.iter().filter_map(|source| source.request().err());
        failures.for_each(|error| reporter.report_once(&error));
        Self::wait_until(|| sources.iter().all(|source| source.has_answered()));
    }

    /// Waits a bounded time for other threads to add stalls. They cannot do that while a fork waits.
    pub(crate) fn wait_until(is_done: impl Fn() -> bool) {
        let mut began = None;
        while !is_done()
            && !fork::is_waiting()
            && began.get_or_insert_with(Instant::now).elapsed() < EXPLANATION_TIMEOUT
        {
            thread::sleep(POLL_INTERVAL);
        }
    }

    pub(in crate::registry) fn read(&self) -> Arc<Stalls> {
        self.with(|State { live, of_ended_watches, shown, .. }| {
            let gather = || {
                let ranges = live.iter().map(|live| live.range.clone()).collect();
                let stalls = live.iter().flat_map(|live| live.ended.iter().chain(&live.stuck));
                Arc::new(Stalls::new(ranges, stalls.cloned().collect()).merge(of_ended_watches))
            };
            shown.get_or_insert_with(gather).clone()
        })
    }

    fn with<T>(&self, visit: impl FnOnce(&mut State) -> T) -> T {
        let _hold = fork::hold();
        visit(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
