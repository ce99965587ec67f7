//! One thread's greatest samples since the collector last took them.
//!
//! The writer keeps each such sample in an *entry*, and gives it a rising number. A heap orders the
//! entries, so that a greater sample can replace the least.
//!
//! # Who may touch each field
//! The writer owns the heap, and stores the entries, `written` and `freed`. The collector stores only
//! `taken`: the number up to which it has read the samples. Once the writer sees that number, it frees
//! those entries. So each pass gets the greatest of its own samples, however great the earlier ones were.
//!
//! # Invariants
//! - The writer counts a sample in its bin, fills the entry, and then stores `written` with `Release`. So
//!   a collector that loads that number sees both the sample and its count.
//! - An entry may be replaced while it is read, which its seqlock shows. The collector then skips it.
//!   A greater sample has pushed it out, and the next pass takes that one.

use std::{array, cell::Cell, ops::Range};

use super::{
    origin::{SampleOrigin, THREAD_NAME_WORDS},
    seqlock::SeqLock,
};
use crate::{
    os::memory::BoxedSlice,
    sync::{
        AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
    },
};

pub(super) struct Slowest {
    entries: BoxedSlice<Entry>,
    /// The rank and the entry of each sample that is kept, as a heap with the least first.
    heap: BoxedSlice<Cell<(u64, usize)>>,
    len: Cell<usize>,
    /// What turns a key into its rank. Of negative samples, those with the least keys are the greatest.
    flip: u64,
    written: AtomicU64,
    taken: AtomicU64,
    /// The value of `taken` for which the writer has freed the entries.
    freed: AtomicU64,
}

#[derive(Default)]
struct Entry {
    seqlock: SeqLock,
    number: AtomicU64,
    key: AtomicU64,
    unix_nanos: AtomicU64,
    context: AtomicU64,
    /// One more than the core, or zero. The top bit says whether there is a context.
    core: AtomicU64,
    thread: [AtomicU64; THREAD_NAME_WORDS],
}

const HAS_CONTEXT: u64 = 1 << 63;

impl Entry {
    #[inline]
    fn set(&self, number: u64, key: u64, origin: &SampleOrigin) {
        let core = origin.core.map_or(0, |core| core as u64 + 1);
        self.seqlock.write(|| {
            self.number.store(number, Relaxed);
            self.key.store(key, Relaxed);
            self.unix_nanos.store(origin.unix_nanos, Relaxed);
            self.context.store(origin.context.unwrap_or(0), Relaxed);
            self.core.store(core | origin.context.map_or(0, |_| HAS_CONTEXT), Relaxed);
            for (kept, word) in self.thread.iter().zip(origin.thread) {
                kept.store(u64::from_ne_bytes(word), Relaxed);
            }
        });
    }

    fn get(&self) -> Option<(u64, u64, SampleOrigin)> {
        self.seqlock.try_read(|| {
            let core = self.core.load(Relaxed);
            let origin = SampleOrigin {
                unix_nanos: self.unix_nanos.load(Relaxed),
                context: (core & HAS_CONTEXT != 0).then(|| self.context.load(Relaxed)),
                core: ((core & !HAS_CONTEXT) as usize).checked_sub(1),
                thread: array::from_fn(|at| self.thread[at].load(Relaxed).to_ne_bytes()),
            };
            (self.number.load(Relaxed), self.key.load(Relaxed), origin)
        })
    }
}

/// The writer's side.
impl Slowest {
    pub(super) fn new(count: usize, is_negative: bool) -> Option<Self> {
        let (heap, flip) =
            (BoxedSlice::<Cell<_>>::new(count)?, if is_negative { u64::MAX } else { 0 });
        heap.iter().enumerate().for_each(|(at, entry)| entry.set((0, at)));
        let (len, written, taken, freed) = Default::default();
        Some(Self { entries: BoxedSlice::new(count)?, heap, len, flip, written, taken, freed })
    }

    /// Keeps a sample up to `count` times, while it is among the greatest.
    #[inline]
    pub(super) fn offer(&self, key: u64, count: u64, find_origin: impl FnOnce() -> SampleOrigin) {
        self.free_taken();
        let rank = key ^ self.flip;
        let is_wanted = || self.floor().is_none_or(|floor| rank > floor);
        if is_wanted() {
            let origin = find_origin();
            (0..count).take_while(|_| is_wanted()).for_each(|_| self.keep(key, &origin));
        }
    }

    /// The keys that would not be kept.
    #[inline]
    pub(super) fn unwanted(&self) -> Range<u64> {
        match self.floor() {
            None => 0..0,
            Some(floor) if self.flip == 0 => 0..floor.saturating_add(1),
            Some(floor) => !floor..u64::MAX,
        }
    }

    /// Whether the writer has yet to free the entries that were last taken. Any thread may ask.
    #[inline]
    pub(super) fn is_behind(&self) -> bool {
        self.taken.load(Relaxed) != self.freed.load(Relaxed)
    }

    #[inline]
    fn floor(&self) -> Option<u64> {
        (self.len.get() == self.heap.len()).then(|| self.heap[0].get().0)
    }

    #[inline]
    fn keep(&self, key: u64, origin: &SampleOrigin) {
        let (len, number) = (self.len.get(), self.written.load(Relaxed) + 1);
        let at = if len < self.heap.len() { len } else { 0 };
        let entry = self.heap[at].get().1;
        self.entries[entry].set(number, key, origin);
        self.written.store(number, Release);
        self.heap[at].set((key ^ self.flip, entry));
        // The order matters only once the heap is full.
        match self.heap.len() - len {
            0 => self.sink(0),
            1 => (0..self.heap.len() / 2).rev().for_each(|at| self.sink(at)),
            _ => {}
        }
        self.len.set(self.heap.len().min(len + 1));
    }

    #[inline]
    fn sink(&self, mut at: usize) {
        let (heap, sinking) = (&*self.heap, self.heap[at].get());
        let lesser_child = |at: usize| {
            let left = 2 * at + 1;
            let least = heap.get(left)?.get().0;
            Some(left + usize::from(heap.get(left + 1).is_some_and(|right| right.get().0 < least)))
        };
        while let Some(child) = lesser_child(at).filter(|&child| heap[child].get().0 < sinking.0) {
            heap[at].set(heap[child].get());
            at = child;
        }
        heap[at].set(sinking);
    }

    #[inline]
    fn free_taken(&self) {
        let taken = self.taken.load(Acquire);
        if taken != self.freed.load(Relaxed) {
            self.free_up_to(taken);
        }
    }

    #[cold]
    fn free_up_to(&self, taken: u64) {
        for at in (0..self.len.get()).rev() {
            if self.entries[self.heap[at].get().1].number.load(Relaxed) <= taken {
                self.len.set(self.len.get() - 1);
                self.heap[at].swap(&self.heap[self.len.get()]);
            }
        }
        self.freed.store(taken, Relaxed);
    }
}

/// The collector's side. Collectors take turns.
impl Slowest {
    /// Visits the key and the origin of each sample that was kept since the last call.
    pub(super) fn take(&self, mut visit: impl FnMut(u64, SampleOrigin)) {
        let new = self.taken.load(Relaxed) + 1..=self.written.load(Acquire);
        if !new.is_empty() {
            let kept = self.entries.iter().filter_map(Entry::get);
            kept.filter(|kept| new.contains(&kept.0))
                .for_each(|(_, key, origin)| visit(key, origin));
            // The writer may now reuse these entries, even for lesser samples.
            self.taken.store(*new.end(), Release);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recorder::SampleContext;

    #[test]
    fn the_unwanted_keys_of_negative_samples_are_those_from_the_kept_one_up() {
        let slowest = Slowest::new(1, true).unwrap();
        slowest
            .offer(7, 1, || SampleContext { clock: &Default::default(), context: None }.origin());
        assert_eq!(slowest.unwanted(), 7..u64::MAX);
    }
}
