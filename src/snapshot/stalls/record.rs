//! The record of one stall, and of the laps that led to it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{Cause, Evidence, Frame};
use crate::{clock::from_unix_nanos, id::Id};

/// The most laps and frames that one stall can have.
pub(crate) const MAX_LAPS: usize = 1024;
pub(crate) const MAX_FRAMES: usize = 64;

/// One turn of a watched loop that took too long. Cloning a stall is cheap.
///
/// `Display` prints a few lines, with the time of day in UTC. With `{:#}` it also prints the
/// evidence and the whole stack.
///
/// ```text
/// engine stalled 5 ms at 14:05:31.204 UTC on core 3, context 8
///   in risk (4.99 ms), after parse (2 µs)
///   blocked in futex
///   at RiskLimits::check (src/risk.rs:88), Engine::on_order (src/engine.rs:41)
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Stall(pub(crate) Arc<StallRecord>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StallRecord {
    pub(crate) watch: Arc<WatchId>,
    /// How many stalls the watch had before this one.
    pub(crate) number: u64,
    pub(crate) is_ongoing: bool,
    /// In nanoseconds since 1970.
    pub(crate) ended: u64,
    pub(crate) nanos: u64,
    pub(crate) context: Option<u64>,
    pub(crate) core: Option<usize>,
    pub(crate) laps: Vec<Lap>,
    pub(crate) cause: Cause,
    pub(crate) system_call: Option<Arc<str>>,
    pub(crate) evidence: Option<Evidence>,
    pub(crate) stack: Vec<Frame>,
}

/// Which watch a stall belongs to.
#[derive(Debug, PartialEq)]
pub(crate) struct WatchId {
    /// A random number, which distinguishes watches with the same name across restarts and
    /// processes.
    pub(crate) key: u64,
    /// The id of the watch's `loop.stalls` timer.
    pub(crate) id: Id,
    pub(crate) loop_name: String,
}

impl Stall {
    /// The name of the loop, as given to `LoopWatch::builder`.
    pub fn loop_name(&self) -> &str {
        &self.0.watch.loop_name
    }

    /// The id of the `loop.stalls` timer that counted this stall, including the tags of any scope
    /// or filter.
    pub fn id(&self) -> &Id {
        &self.0.watch.id
    }

    /// How long the turn took.
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.0.nanos)
    }

    /// The time of day at which the turn began.
    pub fn started_at(&self) -> SystemTime {
        from_unix_nanos(self.started_unix_nanos())
    }

    /// The time of day at which the turn ended. For an ongoing stall, this is when the loop was
    /// last observed.
    pub fn ended_at(&self) -> SystemTime {
        from_unix_nanos(self.0.ended)
    }

    /// Whether the stall was still in progress, like the stalls in
    /// [`Snapshot::stuck`](crate::Snapshot::stuck).
    pub fn is_ongoing(&self) -> bool {
        self.0.is_ongoing
    }

    /// The context that the loop passed to
    /// [`tick_with_context`](crate::LoopWatch::tick_with_context) at the end of the turn.
    pub fn context(&self) -> Option<u64> {
        self.0.context
    }

    /// The core on which the turn ended. On platforms other than x86-64 Linux, the core is known
    /// only for a pinned thread.
    pub fn core(&self) -> Option<usize> {
        self.0.core
    }

    /// The last [laps](crate::LoopWatch::lap) of this turn and of the busy turns before it, oldest
    /// first.
    pub fn laps(&self) -> &[Lap] {
        &self.0.laps
    }

    /// The stage that stalled, which is the turn's longest lap. This is `None` if the time after
    /// the last lap, or the time in laps that were not kept, is longer than that lap.
    pub fn stage(&self) -> Option<&str> {
        self.longest_lap().map(|at| self.laps()[at].stage())
    }

    /// The cause that took most of the stall's time.
    pub fn cause(&self) -> Cause {
        self.0.cause
    }

    /// The system call in which a [blocked](Cause::Blocked) thread slept, such as `futex`. This is
    /// `None` if the stall ended before the thread was observed.
    pub fn system_call(&self) -> Option<&str> {
        self.0.system_call.as_deref()
    }

    /// The kernel's counters from which the cause was inferred, or `None` if the stall was not
    /// explained.
    pub fn evidence(&self) -> Option<&Evidence> {
        self.0.evidence.as_ref()
    }

    /// The thread's stack, innermost function first. It was taken in the middle of the stall, or in
    /// the last two seconds of a long stall.
    ///
    /// The stack is empty unless the watch was built with `stacks()`. It is also empty if the loop
    /// was preempted or paused, because the loop's own code was not to blame.
    pub fn stack(&self) -> &[Frame] {
        &self.0.stack
    }

    /// The innermost frame of the stack that is not [the system's](Frame::is_system).
    pub fn frame(&self) -> Option<&Frame> {
        self.stack().iter().find(|frame| !frame.is_system)
    }

    fn started_unix_nanos(&self) -> u64 {
        self.0.ended.saturating_sub(self.0.nanos)
    }

    /// The laps of the turn that stalled, without those of earlier turns.
    pub(super) fn own_laps(&self) -> &[Lap] {
        let started = self.started_unix_nanos();
        &self.laps()[self.laps().partition_point(|lap| lap.ended <= started)..]
    }

    pub(super) fn nanos_after_laps(&self) -> u64 {
        self.own_laps().last().map_or(self.0.nanos, |last| self.0.ended.saturating_sub(last.ended))
    }

    /// The time spent in the turn's first laps, if the turn had more laps than are kept.
    pub(super) fn nanos_before_laps(&self) -> u64 {
        let started = self.started_unix_nanos();
        let first = self.own_laps().first();
        first.map_or(0, |first| first.ended.saturating_sub(first.nanos).saturating_sub(started))
    }

    /// The index in `laps` of the stage that stalled.
    pub(super) fn longest_lap(&self) -> Option<usize> {
        let (laps, own) = (self.laps(), self.own_laps().len());
        let longest = (laps.len() - own..laps.len()).max_by_key(|&at| laps[at].nanos);
        longest
            .filter(|&at| laps[at].nanos >= self.nanos_after_laps().max(self.nanos_before_laps()))
    }

    /// A key that orders stalls by their end, and is equal for two copies of the same stall.
    pub(crate) fn identity(&self) -> (u64, u64, u64) {
        (self.0.ended, self.0.watch.key, self.0.number)
    }
}

/// One stage of one turn, as [`LoopWatch::lap`](crate::LoopWatch::lap) timed it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lap {
    pub(crate) stage: Arc<str>,
    /// In nanoseconds since 1970.
    pub(crate) ended: u64,
    pub(crate) nanos: u64,
    pub(crate) context: u64,
}

impl Lap {
    /// The name of the lap's timer, with any tags: `parse` or `stage{step=parse}`. The name is
    /// `unknown` if that timer is a no-op, or had already been removed and dropped.
    pub fn stage(&self) -> &str {
        &self.stage
    }

    /// How long the lap took.
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.nanos)
    }

    /// The time of day at which the lap began.
    pub fn started_at(&self) -> SystemTime {
        from_unix_nanos(self.ended.saturating_sub(self.nanos))
    }

    /// The number that was passed to `LoopWatch::lap`, such as an order's id.
    pub fn context(&self) -> u64 {
        self.context
    }
}
