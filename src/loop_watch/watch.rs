//! `LoopWatch`, the handle that a loop holds. All code in this file runs on the loop's thread.

use std::{fmt, hint, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use super::{
    journal::{Journal, LastTick},
    laps::{LapRing, RawLap},
    mailbox::RawStall,
    meters::Meters,
    watchdog::Watched,
};
use crate::{
    clock::{Clock, Stamp, unix_nanos},
    meter::{LapTimer, LocalTimer, TimerCore},
    os::{affinity, usage::OwnUsage},
    shard,
};

/// A shorter stall gets no cause, since reading the thread's usage would add too large a share to
/// it.
const MIN_EXPLAINED_NANOS: u64 = 100_000;

/// Times each *turn*, or iteration, of a polling loop with one read of the clock, and keeps a
/// record of the turns that [stall](crate::stall). Call `tick` at the end of each turn, and
/// optionally `lap` after each stage within a turn. A watch stays on the loop's thread.
///
/// ```
/// use std::time::Duration;
/// use shardmeter::{LoopWatch, Registry};
///
/// let registry = Registry::new();
/// let parse = registry.timer("parse", &[]).local();
/// let mut watch = LoopWatch::builder("engine").stall_after(Duration::from_millis(2)).explain().start(&registry)?;
/// for order in [Some(7), None, Some(8)] {
///     match order {
///         Some(id) => {
///             watch.lap(&parse, id);
///             watch.tick_with_context(true, id);
///         }
///         None => watch.tick(false),
///     }
/// }
///
/// let snapshot = registry.collect();
/// assert_eq!(snapshot.find("loop.busy").timer()?.count(), 2);
/// for stall in snapshot.stalls() {
///     println!("{stall}");
/// }
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// | Meter, tagged `loop` | It shows |
/// |---|---|
/// | `loop.busy`, `loop.idle` | Turns with and without work. Their totals give the duty cycle |
/// | `loop.stalls` | Busy or idle turns that took too long, with the slowest samples |
/// | `loop.stall.causes` | Stalls by `cause`, if the watch [explains](crate::LoopWatchBuilder::explain) them |
/// | `loop.silence` | The time since the last tick, which grows while the loop is stuck |
/// | `loop.preemptions` | The thread's involuntary context switches |
/// | `loop.runqueue.wait` | How long the thread waited for a core |
/// | `loop.page.faults` | The thread's page faults, of `kind` `minor` and `major` |
/// | `loop.cpu` | The thread's CPU time |
///
/// The last four meters need Linux. Collections read them from `/proc`, so they cost the loop
/// nothing.
///
/// Dropping the watch removes its meters, but the registry keeps its stalls. If stalls are still
/// being explained or passed to a callback, the drop waits up to two seconds for them.
#[must_use = "its meters go when it is dropped"]
pub struct LoopWatch {
    pub(super) clock: Clock,
    pub(super) last_tick: Stamp,
    /// The last lap's end, or the last tick if that is later.
    pub(super) last_lap: Stamp,
    pub(super) shown_tick: LastTick,
    pub(super) stall_nanos: u64,
    /// The idle timer and the busy timer. `did_work` indexes the array, which avoids a branch.
    pub(super) turns: [LocalTimer; 2],
    pub(super) laps: LapRing,
    pub(super) next_lap: u64,
    pub(super) first_lap_of_turn: u64,
    pub(super) stalls: LocalTimer,
    /// `None` if a filter has denied `loop.stalls`. This field comes before `meters` so that it is
    /// dropped first, because the last stalls must be counted before their counters are removed.
    pub(super) keeper: Option<AssertUnwindSafe<StallKeeper>>,
    pub(super) meters: Meters,
}

/// What the loop's thread needs to hand a stall to the other threads.
pub(super) struct StallKeeper {
    pub(super) journal: Arc<Journal>,
    pub(super) own_usage: Option<OwnUsage>,
    pub(super) watched: Option<Arc<Watched>>,
}

impl LoopWatch {
    /// Ends a stage of the turn, which began at the last lap or tick. Records the stage's duration
    /// in `timer`, as [`Sample::lap_with_context`](crate::Sample::lap_with_context) does, and
    /// returns that duration.
    ///
    /// A stall keeps the [last laps](crate::LoopWatchBuilder::keep_laps) that led to it. The laps
    /// of a turn that did no work are discarded, unless that turn stalled. A lap into a
    /// [`LocalTimer`] never locks or allocates, and a lap into a shared timer does so only the
    /// first time.
    #[inline(always)]
    pub fn lap(&mut self, timer: &impl LapTimer, context: u64) -> Duration {
        let nanos = timer.take_lap(self.clock.lap(&mut self.last_lap), Some(context));
        let lap = RawLap { stage: timer.stage_number(), end: self.last_lap, nanos, context };
        self.laps.write(self.next_lap, lap);
        self.next_lap += 1;
        Duration::from_nanos(nanos)
    }

    /// Ends a turn, which began at the last tick or when the watch started. The turn is recorded in
    /// `loop.busy` if `did_work` is `true`, and otherwise in `loop.idle`.
    #[inline(always)]
    pub fn tick(&mut self, did_work: bool) {
        self.tick_noted(did_work, None);
    }

    /// Like [`tick`](Self::tick). If the turn is a stall, the stall keeps `context`, a number of
    /// your own such as an order's id.
    #[inline(always)]
    pub fn tick_with_context(&mut self, did_work: bool, context: u64) {
        self.tick_noted(did_work, Some(context));
    }

    /// Returns a closure that any thread can call to get the time since the last tick.
    #[cfg(feature = "http")]
    pub(crate) fn silence(&self) -> impl Fn() -> Duration + Send + Sync + use<> {
        self.shown_tick.silence(&self.clock)
    }

    #[inline(always)]
    fn tick_noted(&mut self, did_work: bool, context: Option<u64>) {
        let (start, end) = (self.last_tick, self.clock.stamp());
        (self.last_tick, self.last_lap) = (end, end);
        self.shown_tick.set(end);
        let nanos = self.clock.nanos_between(start, end);
        let nanos = self.turns[usize::from(did_work)].histogram.record_measured(nanos, None);
        if nanos > self.stall_nanos {
            self.record_stall_slowly(start, nanos, context);
        }
        self.next_lap = hint::select_unpredictable(did_work, self.next_lap, self.first_lap_of_turn);
        self.first_lap_of_turn = self.next_lap;
    }

    #[cold]
    #[inline(never)]
    fn record_stall_slowly(&mut self, start: Stamp, nanos: u64, context: Option<u64>) {
        if let Some(StallKeeper { journal, own_usage, .. }) = self.keeper.as_deref() {
            let now = unix_nanos(self.clock.system_time());
            let ended_unix_nanos =
                now.saturating_sub(self.clock.nanos_since(self.last_tick).unwrap_or(0));
            let usage = own_usage.as_ref().filter(|_| nanos >= MIN_EXPLAINED_NANOS);
            let usage = usage.and_then(OwnUsage::read).map(|usage| (usage, self.clock.stamp()));
            let (end, core) =
                (self.last_tick, affinity::running_core().or_else(shard::current_core));
            let stall = RawStall { start, end, nanos, ended_unix_nanos, context, core, usage };
            journal.mailbox.post(stall, self.laps.before(self.next_lap));
        }
        // Keep this turn's laps even if the turn did no work, because they may help to explain the
        // next stall.
        self.first_lap_of_turn = self.next_lap;
        self.stalls.histogram.record_nanos(nanos, context);
    }
}

impl Drop for StallKeeper {
    fn drop(&mut self) {
        if !self.watched.as_ref().is_some_and(|watched| watched.end()) {
            self.journal.publish_unexplained(true);
        }
    }
}

impl fmt::Debug for LoopWatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoopWatch")
            .field("name", &self.meters.name)
            .field("stall_after", &Duration::from_nanos(self.stall_nanos))
            .finish_non_exhaustive()
    }
}
