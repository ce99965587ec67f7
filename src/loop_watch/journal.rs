//! The state that a loop shares with other threads, and the code that turns its raw stalls into
//! records for the registry.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    process,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use super::{
    callback::CallbackQueue,
    laps::LapRing,
    mailbox::{Mailbox, Message, RawStall},
};
use crate::{
    Counter, Error,
    clock::{Clock, Stamp, unix_nanos},
    id::Id,
    meter::stage_id,
    os::{
        fork::{self, Generation},
        usage::system_call_name,
    },
    registry::{StallLog, StallSource},
    snapshot::stalls::{Cause, Evidence, Frame, Lap, Stall, StallRecord, WatchId},
    sync::Padded,
};

/// The loop's last tick, which any thread may read.
#[derive(Clone, Debug)]
pub(super) struct LastTick(Arc<Padded<AtomicU64>>);

impl LastTick {
    pub(super) fn new(tick: Stamp) -> Self {
        Self(Arc::new(Padded(AtomicU64::new(tick.to_bits()))))
    }

    #[inline(always)]
    pub(super) fn set(&self, tick: Stamp) {
        self.0.0.store(tick.to_bits(), Relaxed);
    }

    pub(super) fn get(&self) -> Stamp {
        Stamp::from_bits(self.0.0.load(Relaxed))
    }

    pub(super) fn silence(&self, clock: &Clock) -> impl Fn() -> Duration + Send + Sync + use<> {
        let (clock, tick) = (clock.clone(), self.clone());
        // The loop may tick just after the clock is read, which is no fault of the clock.
        move || Duration::from_nanos(clock.nanos_since(tick.get()).unwrap_or(0))
    }
}

/// What the watchdog found out about a stall, in addition to what the loop recorded.
#[derive(Debug, Default)]
pub(super) struct Explanation {
    pub(super) cause: Cause,
    pub(super) system_call: Option<u32>,
    pub(super) evidence: Option<Evidence>,
    pub(super) stack: Vec<Frame>,
}

pub(super) struct Journal {
    pub(super) watch: Arc<WatchId>,
    pub(super) clock: Clock,
    pub(super) stall_nanos: u64,
    pub(super) last_tick: LastTick,
    pub(super) laps: LapRing,
    pub(super) mailbox: Mailbox,
    pub(super) log: Arc<StallLog>,
    /// A counter for each cause, in the order of [`Cause::ALL`]. The list is empty unless the watch
    /// explains its stalls.
    pub(super) causes: Vec<Counter>,
    pub(super) callback: Option<CallbackQueue>,
    pub(super) reader: Mutex<Reader>,
}

/// The state of the mailbox's reader when no watchdog serves the watch. A thread holds the lock on
/// this state while it empties the mailbox.
pub(super) struct Reader {
    /// A child of `fork` replaces the inherited id with a new id.
    watch: Arc<WatchId>,
    generation: Generation,
    /// The last tick that a child of `fork` inherited. The child assumes that the loop's thread is
    /// gone until the loop ticks again.
    inherited_tick: Option<Stamp>,
}

impl Reader {
    pub(super) fn new(watch: Arc<WatchId>) -> Self {
        Self { watch, generation: Generation::default(), inherited_tick: None }
    }
}

pub(super) fn new_watch_id(id: Id, loop_name: String) -> Arc<WatchId> {
    // A child of `fork` inherits its parent's random state, so the process id is hashed too.
    let key = RandomState::new().hash_one((process::id(), SystemTime::now()));
    Arc::new(WatchId { key, id, loop_name })
}

impl Journal {
    /// The turn that is under way, if it has already taken too long.
    pub(super) fn ongoing(&self) -> Option<Message> {
        // Read the number before the tick. If the stall ends in the meantime, the log then
        // recognizes its number as that of an ended stall.
        let (number, start, end) =
            (self.mailbox.posted(), self.last_tick.get(), self.clock.stamp());
        let nanos =
            self.clock.nanos_between(start, end).filter(|&nanos| nanos > self.stall_nanos)?;
        let ended_unix_nanos = unix_nanos(self.clock.system_time());
        let stall = RawStall {
            start,
            end,
            nanos,
            ended_unix_nanos,
            context: None,
            core: None,
            usage: None,
        };
        let laps = self.laps.latest(end).collect();
        (self.last_tick.get() == start).then_some(Message { number, stall, laps })
    }

    pub(super) fn record(
        &self,
        watch: &Arc<WatchId>,
        message: Message,
        is_ongoing: bool,
        found: Explanation,
    ) -> Stall {
        let Message { number, stall, laps } = message;
        let (ended, mut names) = (stall.ended_unix_nanos, HashMap::new());
        let laps = laps.iter().rev().map(|lap| {
            let stage = names.entry(lap.stage).or_insert_with(|| stage_name(lap.stage)).clone();
            let earlier_by = self.clock.nanos_between(lap.end, stall.end).unwrap_or(0);
            let ended = ended.saturating_sub(earlier_by);
            Lap { stage, ended, nanos: lap.nanos, context: lap.context }
        });
        Stall(Arc::new(StallRecord {
            watch: watch.clone(),
            number,
            is_ongoing,
            ended,
            nanos: stall.nanos,
            context: stall.context,
            core: stall.core,
            laps: laps.collect(),
            cause: found.cause,
            system_call: found.system_call.and_then(system_call_name).map(Arc::from),
            evidence: found.evidence,
            stack: found.stack,
        }))
    }

    /// Gives the registry `stalls`, which are the survivors of the first `posted` stalls and any
    /// ongoing stall, and counts their causes. Returns how many stalls were overwritten in the
    /// mailbox.
    pub(super) fn publish(&self, watch: &WatchId, posted: u64, stalls: &[Stall]) -> u64 {
        let mut unexplained = self.log.add(watch, posted, stalls);
        let count = |cause: Cause, count| {
            self.causes.get(cause as usize).inspect(|counter| counter.add(count));
        };
        for stall in stalls.iter().filter(|stall| !stall.is_ongoing()) {
            count(stall.cause(), 1);
            unexplained = unexplained.saturating_sub(1);
        }
        if unexplained > 0 {
            count(Cause::Unknown, unexplained);
        }
        unexplained
    }

    /// Empties the mailbox on the calling thread, and publishes the stalls without causes.
    pub(super) fn publish_unexplained(&self, is_last: bool) {
        // A collection and the watch's drop can get here at the same time. Each must publish the
        // stalls that it takes before the other continues.
        let _hold = fork::hold();
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        if reader.generation.is_past() {
            let own = new_watch_id(self.watch.id.clone(), self.watch.loop_name.clone());
            self.log.rename(&reader.watch, own.clone());
            *reader = Reader { inherited_tick: Some(self.last_tick.get()), ..Reader::new(own) };
        }
        let posted = self.mailbox.posted();
        let ended = self.mailbox.take(posted).into_iter().map(|message| (message, false));
        let is_alive = !is_last && reader.inherited_tick != Some(self.last_tick.get());
        let ongoing = is_alive.then(|| self.ongoing()).flatten().map(|message| (message, true));
        let stalls = ended.chain(ongoing).map(|(message, is_ongoing)| {
            self.record(&reader.watch, message, is_ongoing, Explanation::default())
        });
        self.publish(&reader.watch, posted, &stalls.collect::<Vec<_>>());
        if is_last {
            self.log.close(&reader.watch);
        }
    }
}

impl StallSource for Journal {
    fn request(&self) -> Result<(), Error> {
        self.publish_unexplained(false);
        Ok(())
    }

    fn has_answered(&self) -> bool {
        true
    }
}

fn stage_name(number: u64) -> Arc<str> {
    let id = stage_id(number).filter(|id| !id.name().is_empty());
    id.map_or_else(|| "unknown".into(), |id| id.to_string().into())
}
