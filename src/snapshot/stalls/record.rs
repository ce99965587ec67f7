//! One stall, and the laps that led to it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{Cause, Evidence, Frame};
use crate::{clock::from_unix_nanos, id::Id};

/// The most laps and frames that one stall can have.
pub(crate) const MAX_LAPS: usize = 1024;
pub(crate) const MAX_FRAMES: usize = 64;

/// One turn of a watched loop that took too long. A clone is cheap.
///
/// It prints as a few lines, with the time of day in UTC. With `{:#}` it also prints the evidence and
/// the whole stack.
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
    /// A random number, which tells apart the watches of one name across restarts and processes.
    pub(crate) key: u64,
    /// The id of its `loop.stalls`.
    pub(crate) id: Id,
    pub(crate) loop_name: String,
}

impl Stall {
    /// The name that its watch was given.
    pub fn loop_name(&self) -> &str {
        &self.0.watch.loop_name
    }

    /// The id of the `loop.stalls` timer that counted it, which has the tags of any scope or filter.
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

    /// The time of day at which the turn ended. For an ongoing stall, it is when the loop was looked at.
    pub fn ended_at(&self) -> SystemTime {
        from_unix_nanos(self.0.ended)
    }

    /// Whether the loop had not yet ticked again, as in [`Snapshot::stuck`](crate::Snapshot::stuck).
    pub fn is_ongoing(&self) -> bool {
        self.0.is_ongoing
    }

    /// What the turn gave to [`tick_with_context`](crate::LoopWatch::tick_with_context).
    pub fn context(&self) -> Option<u64> {
        self.0.context
    }

    /// The core on which the turn ended. Except on x86-64 Linux, only a pinned thread's is known.
    pub fn core(&self) -> Option<usize> {
        self.0.core
    }

    /// The last [laps](crate::LoopWatch::lap) of this turn and of the busy turns before it, oldest first.
    pub fn laps(&self) -> &[Lap] {
        &self.0.laps
    }

    /// The stage that stalled, which is the turn's longest lap. It is `None` if more time passed after
    /// the last lap, or in laps that were not kept.
    pub fn stage(&self) -> Option<&str> {
        self.longest_lap().map(|at| self.laps()[at].stage())
    }

    /// What took most of its time.
    pub fn cause(&self) -> Cause {
        self.0.cause
    }

    /// The system call in which a [blocked](Cause::Blocked) thread slept, such as `futex`. It is `None` if
    /// the stall was over before the thread was looked at.
    pub fn system_call(&self) -> Option<&str> {
        self.0.system_call.as_deref()
    }

    /// The figures from which the cause was found.
    pub fn evidence(&self) -> Option<&Evidence> {
        self.0.evidence.as_ref()
    }

    /// The thread's stack, innermost function first. It is from the middle of the stall, or from the last two
    /// seconds of a long one. It is empty unless the watch has `stacks()`,
    /// and for a loop that was preempted or paused, since its own code was not to blame.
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

    /// The time of the turn's first laps, if it had more than are kept.
    pub(super) fn nanos_before_laps(&self) -> u64 {
        let started = self.started_unix_nanos();
        let first = self.own_laps().first();
        first.map_or(0, |first| first.ended.saturating_sub(first.nanos).saturating_sub(started))
    }

    /// Its place among all the laps.
    pub(super) fn longest_lap(&self) -> Option<usize> {
        let (laps, own) = (self.laps(), self.own_laps().len());
        let longest = (laps.len() - own..laps.len()).max_by_key(|&at| laps[at].nanos);
        longest
            .filter(|&at| laps[at].nanos >= self.nanos_after_laps().max(self.nanos_before_laps()))
    }

    /// Orders stalls by time, and is equal for two copies of one stall.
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
    /// The name of its timer, with any tags: `parse` or `stage{step=parse}`. It is `unknown` if that
    /// timer does nothing, or had been removed and dropped.
    pub fn stage(&self) -> &str {
        &self.stage
    }

    /// How long it took.
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.nanos)
    }

    /// The time of day at which it began.
    pub fn started_at(&self) -> SystemTime {
        from_unix_nanos(self.ended.saturating_sub(self.nanos))
    }

    /// The caller's own number, such as an order's id.
    pub fn context(&self) -> u64 {
        self.context
    }
}
