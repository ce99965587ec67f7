//! Passes stalls from the loop to a reader on another thread. The loop never waits and never
//! allocates.
//!
//! # States
//! The mailbox has a fixed number of slots. The loop numbers its stalls from zero, and `posted` is
//! the number of stalls so far. The reader has finished with every stall whose number is below
//! `taken`. A slot is *free* if it is empty or holds such a stall.
//!
//! # Who writes what
//! Only the loop writes the slots and `posted`. One reader at a time writes `taken`. Each slot has
//! a lock, on which both sides only call `try_lock`. So neither side sleeps, and unlocking never
//! makes a system call. The loop skips a slot that is being read. The reader skips a slot that is
//! being overwritten, because the stall that it held is lost anyway.
//!
//! # When the mailbox is full
//! When no slot is free, the loop overwrites the shortest stall that is not among the `keep`
//! latest. The registry discards stalls by the same rule, so a reader that comes an hour late ends
//! up with the same stalls as a reader that comes often.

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

/// The facts about a stall that the loop's own thread records.
#[derive(Clone, Copy, Debug)]
pub(super) struct RawStall {
    pub(super) start: Stamp,
    pub(super) end: Stamp,
    pub(super) nanos: u64,
    pub(super) ended_unix_nanos: u64,
    pub(super) context: Option<u64>,
    pub(super) core: Option<usize>,
    /// The thread's resource usage, and the time at which the loop finished reading it.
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
    /// A summary of each slot's stall. The labels are stored contiguously, so that a search reads
    /// few cache lines.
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
    /// The stall's number plus one, or zero if the slot is empty.
    count: AtomicU64,
    nanos: AtomicU64,
}

impl Mailbox {
    /// Creates a mailbox with room for the `keep` longest stalls and the `keep` latest, each with
    /// up to `laps` laps.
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

    /// Posts a stall. Only the loop may call this. There must be no more `laps` than the mailbox
    /// was created for.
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

    /// The first free slot, which is the most likely to be in the cache. If no slot is free,
    /// returns the slot to overwrite.
    fn least_wanted(&self, count: u64, busy: Option<usize>) -> Option<usize> {
        let places = || (0..self.labels.len()).filter(|&at| Some(at) != busy);
        let (taken, count_at) = (self.taken(), |at: usize| self.labels[at].count.load(Relaxed));
        places().find(|&at| count_at(at) <= taken).or_else(|| {
            let older = places().filter(|&at| count_at(at) + self.keep <= count);
            older.min_by_key(|&at| (self.labels[at].nanos.load(Relaxed), Reverse(count_at(at))))
        })
    }

    /// Takes the stalls that are numbered below `posted` and have not been taken or overwritten,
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
