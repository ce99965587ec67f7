//! The watch that a loop holds. All of this file runs on the loop's thread.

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

/// A shorter stall gets no cause, since reading the thread's usage would add too large a share to it.
const MIN_EXPLAINED_NANOS: u64 = 100_000;

/// Times each turn of a polling loop, with one read of the clock, and keeps the turns that
/// [stall](crate::stall). It stays on the loop's thread.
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
/// | `loop.busy`, `loop.idle` | The turns that did work, and the others. Their totals give the duty cycle |
/// | `loop.stalls` | The turns of either sort that took too long, with the slowest |
/// | `loop.stall.causes` | Those turns by `cause`, if the watch [explains](crate::LoopWatchBuilder::explain) them |
/// | `loop.silence` | The time since the last tick, which grows while the loop is stuck |
/// | `loop.preemptions` | How often the thread was taken off its core: involuntary context switches |
/// | `loop.runqueue.wait` | How long it waited for a core |
/// | `loop.page.faults` | Its page faults, of `kind` `minor` and `major` |
/// | `loop.cpu` | Its CPU time |
///
/// The last four need Linux. Collections read them from `/proc`, and the loop never does.
///
/// Dropping the watch removes its meters, and leaves its stalls with the registry. If some are still being
/// explained or passed to a callback, it waits for that for up to two seconds.
#[must_use = "its meters go when it is dropped"]
pub struct LoopWatch {
    pub(super) clock: Clock,
    pub(super) last_tick: Stamp,
    /// The last lap's end, or the last tick if that is later.
    pub(super) last_lap: Stamp,
    pub(super) shown_tick: LastTick,
    pub(super) stall_nanos: u64,
    /// Idle and busy, picked with no branch.
    pub(super) turns: [LocalTimer; 2],
    pub(super) laps: LapRing,
    pub(super) next_lap: u64,
    pub(super) first_lap_of_turn: u64,
    pub(super) stalls: LocalTimer,
    /// `None` if a filter has denied `loop.stalls`. It comes before the meters, and so is dropped first:
    /// the last stalls must be counted before their counters go.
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
    /// Ends a stage, which began at the last lap or tick. It records the time in `timer` as
    /// [`Sample::lap_with_context`](crate::Sample::lap_with_context) does, and returns it.
    ///
    /// A stall keeps the [last laps](crate::LoopWatchBuilder::keep_laps) that led to it. Those of a turn that
    /// did no work are forgotten, unless that turn stalled. A [`LocalTimer`]'s lap never locks or allocates, and
    /// a shared timer's does so only the first time.
    #[inline(always)]
    pub fn lap(&mut self, timer: &impl LapTimer, context: u64) -> Duration {
        let nanos = timer.take_lap(self.clock.lap(&mut self.last_lap), Some(context));
        let lap = RawLap { stage: timer.stage_number(), end: self.last_lap, nanos, context };
        self.laps.write(self.next_lap, lap);
        self.next_lap += 1;
        Duration::from_nanos(nanos)
    }

    /// Ends a turn, which began at the last tick or at the start.
    #[inline(always)]
    pub fn tick(&mut self, did_work: bool) {
        self.tick_noted(did_work, None);
    }

    /// As [`tick`](Self::tick). If the turn is a stall, it keeps `context`.
    #[inline(always)]
    pub fn tick_with_context(&mut self, did_work: bool, context: u64) {
        self.tick_noted(did_work, Some(context));
    }

    /// What tells any thread the time since the last tick.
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
        // The laps of a stall are worth keeping for the next one, even if its turn did no work.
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
