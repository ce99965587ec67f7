//! Handing stalls from the loop to another thread. The loop never waits, and never allocates.
//!
//! # States
//! The mailbox has a fixed number of slots. The loop numbers its stalls, and `posted` is how many it has
//! had. The reader has seen all before `taken`, so a slot is *free* if its stall is one of those.
//!
//! # Who may touch it
//! Only the loop writes slots and `posted`. One reader at a time writes `taken`. Each slot has a lock that
//! both sides only try, so neither sleeps, and unlocking never takes a system call. The loop passes over a
//! slot that is being read. The reader passes over one that is being overwritten, since that stall is gone.
//!
//! # A storm
//! When no slot is free, the loop overwrites the shortest stall that is not among the latest. That is the
//! registry's own rule, so a reader that comes an hour late keeps what it would have kept by coming often.

use std::{
    cmp::Reverse,
    sync::{
        Mutex,
        atomic::{
            AtomicU64,
            Ordering::{Acquire, Relaxed, Release},
        },
    },
};

use super::laps::RawLap;
use crate::{clock::Stamp, os::usage::UnparsedUsage};

/// The reader locks one slot at a time, so a second try nearly always succeeds.
const MAX_TRIES: usize = 4;

/// What the loop knows of a stall.
#[derive(Clone, Copy, Debug)]
pub(super) struct RawStall {
    pub(super) start: Stamp,
    pub(super) end: Stamp,
    pub(super) nanos: u64,
    pub(super) ended_unix_nanos: u64,
    pub(super) context: Option<u64>,
    pub(super) core: Option<usize>,
    /// The thread's usage, and when reading it was over.
    pub(super) usage: Option<(UnparsedUsage, Stamp)>,
}

#[derive(Debug)]
pub(super) struct Message {
    pub(super) number: u64,
    pub(super) stall: RawStall,
    /// Newest first.
    pub(super) laps: Vec<RawLap>,
}

#[derive(Debug)]
pub(super) struct Mailbox {
    slots: Box<[Mutex<Slot>]>,
    /// What is in each slot. These lie together, so that a search reads few cache lines.
    labels: Box<[Label]>,
    keep: u64,
    posted: AtomicU64,
    taken: AtomicU64,
}

#[derive(Debug)]
struct Slot {
    stall: Option<RawStall>,
    laps: Vec<RawLap>,
}

#[derive(Debug, Default)]
struct Label {
    /// The stall's number plus one, or zero.
    count: AtomicU64,
    nanos: AtomicU64,
}

impl Mailbox {
    /// Has room for `keep` of the worst stalls and `keep` of the latest.
    pub(super) fn new(keep: usize, laps: usize) -> Self {
        let slot = |_| {
            // The memory is written now, so that a stall takes no page fault.
            let filler = RawLap { stage: 1, end: Stamp::from_bits(1), nanos: 1, context: 1 };
            Mutex::new(Slot { stall: None, laps: vec![filler; laps] })
        };
        let (len, (posted, taken)) = (2 * keep + 1, Default::default());
        let labels = (0..len).map(|_| Label::default()).collect();
        Self { slots: (0..len).map(slot).collect(), labels, keep: keep as u64, posted, taken }
    }

    pub(super) fn posted(&self) -> u64 {
        self.posted.load(Acquire)
    }

    pub(super) fn taken(&self) -> u64 {
        self.taken.load(Acquire)
    }

    /// For the loop alone. `laps` must be no more than the mailbox was made for.
    pub(super) fn post(&self, stall: RawStall, laps: impl Iterator<Item = RawLap>) {
        let (count, mut busy) = (self.posted.load(Relaxed) + 1, None);
        let claimed = (0..MAX_TRIES).find_map(|_| {
            let at = self.least_wanted(count, busy)?;
            busy = Some(at);
            Some((self.slots[at].try_lock().ok()?, &self.labels[at]))
        });
        if let Some((mut slot, label)) = claimed {
            slot.stall = Some(stall);
            slot.laps.clear();
            slot.laps.extend(laps);
            label.count.store(count, Relaxed);
            label.nanos.store(stall.nanos, Relaxed);
        }
        self.posted.store(count, Release);
    }

    /// The first free slot, which is the most likely to be in the cache, or else the one to overwrite.
    fn least_wanted(&self, count: u64, busy: Option<usize>) -> Option<usize> {
        let places = || (0..self.labels.len()).filter(|&at| Some(at) != busy);
        let (taken, count_at) = (self.taken(), |at: usize| self.labels[at].count.load(Relaxed));
        places().find(|&at| count_at(at) <= taken).or_else(|| {
            let older = places().filter(|&at| count_at(at) + self.keep <= count);
            older.min_by_key(|&at| (self.labels[at].nanos.load(Relaxed), Reverse(count_at(at))))
        })
    }

    /// The stalls that are still there, of those among the first `posted` that were not yet taken. They are
    /// oldest first.
    pub(super) fn take(&self, posted: u64) -> Vec<Message> {
        let taken = self.taken();
        if posted <= taken {
            return Vec::new();
        }
        let each = self.slots.iter().zip(&self.labels).filter_map(|(slot, label)| {
            let number = || label.count.load(Relaxed).checked_sub(1);
            let number = || number().filter(|number| (taken..posted).contains(number));
            number()?;
            let slot = slot.try_lock().ok()?;
            Some(Message { number: number()?, stall: slot.stall?, laps: slot.laps.clone() })
        });
        let mut messages: Vec<Message> = each.collect();
        messages.sort_unstable_by_key(|message| message.number);
        self.taken.store(posted, Release);
        messages
    }
}
