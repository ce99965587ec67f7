//! One thread's greatest samples since the collector last took them.
//!
//! The writer numbers what it keeps, and the collector says up to which number it has `taken`. Once
//! the writer sees that, those places are free again. So each pass gets the greatest of its own
//! samples, and no earlier giant stands in their way.
//!
//! The writer stores `written` with `Release`, so a collector that loads it sees those samples, and
//! their counts. A place may be reused while it is read, which its version shows. What stood there
//! has then been pushed out by greater samples, which the next pass takes.

use std::{array, cell::Cell, ops::Range};

use super::{
    origin::{SampleOrigin, THREAD_NAME_WORDS},
    seqlock::SeqLock,
};
use crate::{
    os::memory::Row,
    sync::{
        AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
    },
};

pub(super) struct Slowest {
    places: Row<Place>,
    /// The rank and the place of each sample that is kept, as a heap with the least first.
    heap: Row<Cell<(u64, usize)>>,
    len: Cell<usize>,
    /// What turns a key into its rank. Of negative samples, those with the least keys are the greatest.
    flip: u64,
    written: AtomicU64,
    taken: AtomicU64,
    /// The value of `taken` for which the writer has freed the places.
    heeded: AtomicU64,
}

#[derive(Default)]
struct Place {
    version: SeqLock,
    number: AtomicU64,
    key: AtomicU64,
    unix_nanos: AtomicU64,
    context: AtomicU64,
    /// One more than the core, or zero. The top bit says whether there is a context.
    core: AtomicU64,
    thread: [AtomicU64; THREAD_NAME_WORDS],
}

const HAS_CONTEXT: u64 = 1 << 63;

impl Place {
    #[inline]
    fn set(&self, number: u64, key: u64, seen: &SampleOrigin) {
        let core = seen.core.map_or(0, |core| core as u64 + 1);
        self.version.write(|| {
            self.number.store(number, Relaxed);
            self.key.store(key, Relaxed);
            self.unix_nanos.store(seen.unix_nanos, Relaxed);
            self.context.store(seen.context.unwrap_or(0), Relaxed);
            self.core.store(core | seen.context.map_or(0, |_| HAS_CONTEXT), Relaxed);
            for (kept, word) in self.thread.iter().zip(seen.thread) {
                kept.store(u64::from_ne_bytes(word), Relaxed);
            }
        });
    }

    fn get(&self) -> Option<(u64, u64, SampleOrigin)> {
        self.version.try_read(|| {
            let core = self.core.load(Relaxed);
            let seen = SampleOrigin {
                unix_nanos: self.unix_nanos.load(Relaxed),
                context: (core & HAS_CONTEXT != 0).then(|| self.context.load(Relaxed)),
                core: ((core & !HAS_CONTEXT) as usize).checked_sub(1),
                thread: array::from_fn(|at| self.thread[at].load(Relaxed).to_ne_bytes()),
            };
            (self.number.load(Relaxed), self.key.load(Relaxed), seen)
        })
    }
}

/// The writer's side.
impl Slowest {
    pub(super) fn new(count: usize, is_negative: bool) -> Option<Self> {
        let (heap, flip) = (Row::<Cell<_>>::new(count)?, if is_negative { u64::MAX } else { 0 });
        heap.iter().enumerate().for_each(|(at, entry)| entry.set((0, at)));
        let (len, written, taken, heeded) = Default::default();
        Some(Self { places: Row::new(count)?, heap, len, flip, written, taken, heeded })
    }

    /// Keeps a sample up to `count` times, while it is among the greatest.
    #[inline]
    pub(super) fn offer(&self, key: u64, count: u64, sight: impl FnOnce() -> SampleOrigin) {
        self.heed_collector();
        let rank = key ^ self.flip;
        let is_wanted = || self.floor().is_none_or(|floor| rank > floor);
        if is_wanted() {
            let seen = sight();
            (0..count).take_while(|_| is_wanted()).for_each(|_| self.keep(key, &seen));
        }
    }

    /// The keys that it would not keep.
    #[inline]
    pub(super) fn unwanted(&self) -> Range<u64> {
        match self.floor() {
            None => 0..0,
            Some(floor) if self.flip == 0 => 0..floor.saturating_add(1),
            Some(floor) => !floor..u64::MAX,
        }
    }

    /// Whether the writer has yet to learn of the last taking. Any thread may ask.
    #[inline]
    pub(super) fn is_behind(&self) -> bool {
        self.taken.load(Relaxed) != self.heeded.load(Relaxed)
    }

    #[inline]
    fn floor(&self) -> Option<u64> {
        (self.len.get() == self.heap.len()).then(|| self.heap[0].get().0)
    }

    #[inline]
    fn keep(&self, key: u64, seen: &SampleOrigin) {
        let (len, number) = (self.len.get(), self.written.load(Relaxed) + 1);
        let at = if len < self.heap.len() { len } else { 0 };
        let place = self.heap[at].get().1;
        self.places[place].set(number, key, seen);
        self.written.store(number, Release);
        self.heap[at].set((key ^ self.flip, place));
        // Order matters only once it is full.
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
    fn heed_collector(&self) {
        let taken = self.taken.load(Acquire);
        if taken != self.heeded.load(Relaxed) {
            self.free_up_to(taken);
        }
    }

    #[cold]
    fn free_up_to(&self, taken: u64) {
        for at in (0..self.len.get()).rev() {
            if self.places[self.heap[at].get().1].number.load(Relaxed) <= taken {
                self.len.set(self.len.get() - 1);
                self.heap[at].swap(&self.heap[self.len.get()]);
            }
        }
        self.heeded.store(taken, Relaxed);
    }
}

/// The collector's side. Collectors take turns.
impl Slowest {
    /// Visits the key and the sighting of each sample that was kept since the last call.
    pub(super) fn take(&self, mut visit: impl FnMut(u64, SampleOrigin)) {
        let new = self.taken.load(Relaxed) + 1..=self.written.load(Acquire);
        if !new.is_empty() {
            let kept = self.places.iter().filter_map(Place::get);
            kept.filter(|kept| new.contains(&kept.0)).for_each(|(_, key, seen)| visit(key, seen));
            // The writer may now reuse these places, even for lesser samples.
            self.taken.store(*new.end(), Release);
        }
    }
}
