//! Each thread's latest traced sample in each bucket: the storage of exemplars.
//!
//! Only the thread itself writes its entries, each under a seqlock. So a reader never sees the id of one
//! sample with the value of another.

use std::{array, mem};

use super::seqlock::SeqLock;
use crate::{
    clock::{Clock, unix_nanos},
    os::memory::{BoxedSlice, OnceBox},
    shard::{Cores, ShardCell, Slot},
    sync::{AtomicU8, AtomicU64, Ordering::Relaxed},
};

/// Loom tracks each word, so it gets one.
pub(crate) const MAX_TRACE_ID_LEN: usize = if cfg!(shardmeter_loom) { 8 } else { 64 };

pub(crate) struct Exemplars {
    slot: Slot<OnceBox<ThreadExemplars>>,
    buckets: usize,
}

/// A sample as it is read back.
#[derive(Clone, Copy)]
pub(crate) struct Trace {
    id: [[u8; 8]; MAX_TRACE_ID_LEN / 8],
    len: usize,
    pub(crate) value: f64,
    pub(crate) unix_nanos: u64,
}

struct ThreadExemplars {
    buckets: BoxedSlice<Entry>,
    /// The time of day is slow to read, so it is read once for each tick of the coarse clock.
    tick: AtomicU64,
    unix_nanos: AtomicU64,
}

#[derive(Default)]
#[repr(C)]
struct Entry {
    seqlock: SeqLock,
    /// The length of the id, which is zero until there is a sample.
    len: AtomicU8,
    value: AtomicU64,
    unix_nanos: AtomicU64,
    id: [AtomicU64; MAX_TRACE_ID_LEN / 8],
}

impl Trace {
    pub(crate) fn id(&self) -> &[u8] {
        &self.id.as_flattened()[..self.len]
    }
}

impl Entry {
    #[inline]
    fn set(&self, id: &[u8], value: f64, unix_nanos: u64) {
        let (words, rest) = id.as_chunks();
        self.seqlock.write(|| {
            self.len.store(id.len() as u8, Relaxed);
            self.value.store(value.to_bits(), Relaxed);
            self.unix_nanos.store(unix_nanos, Relaxed);
            for (kept, word) in self.id.iter().zip(words) {
                kept.store(u64::from_le_bytes(*word), Relaxed);
            }
            if let Some(kept) = self.id.get(words.len()).filter(|_| !rest.is_empty()) {
                kept.store(
                    rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
                    Relaxed,
                );
            }
        });
    }

    fn get(&self) -> Option<Trace> {
        let read = || Trace {
            id: array::from_fn(|at| self.id[at].load(Relaxed).to_le_bytes()),
            len: self.len.load(Relaxed).into(),
            value: f64::from_bits(self.value.load(Relaxed)),
            unix_nanos: self.unix_nanos.load(Relaxed),
        };
        (self.len.load(Relaxed) > 0).then(|| self.seqlock.read(read))
    }
}

fn later(kept: Option<Trace>, other: Option<Trace>) -> Option<Trace> {
    kept.into_iter().chain(other).max_by_key(|trace| trace.unix_nanos)
}

// SAFETY: an empty box is all zero bytes.
unsafe impl ShardCell for OnceBox<ThreadExemplars> {
    fn is_empty(&self) -> bool {
        self.get().is_none()
    }

    fn absorb(&mut self, other: &mut Self) -> Option<()> {
        let other = mem::take(other);
        match (self.get(), other.get()) {
            (None, _) => *self = other,
            (Some(_), None) => {}
            (Some(ours), Some(theirs)) => {
                for (ours, theirs) in ours.buckets.iter().zip(&*theirs.buckets) {
                    let trace = later(ours.get(), theirs.get());
                    trace.inspect(|trace| ours.set(trace.id(), trace.value, trace.unix_nanos));
                }
            }
        }
        Some(())
    }
}

impl Exemplars {
    pub(crate) fn new(buckets: usize) -> Self {
        Self { slot: Slot::reserve(), buckets }
    }

    /// The id must not be empty or too long. If there is no memory for it, the sample is not kept.
    #[inline]
    pub(crate) fn keep(&self, bucket: usize, id: &str, value: f64, clock: &Clock) {
        let tick = clock.coarse_nanos();
        self.with_own(|own| {
            if own.tick.load(Relaxed) != tick {
                own.tick.store(tick, Relaxed);
                own.unix_nanos.store(unix_nanos(clock.system_time()), Relaxed);
            }
            own.buckets[bucket].set(id.as_bytes(), value, own.unix_nanos.load(Relaxed));
        });
    }

    /// Takes this thread's memory now, so that keeping a sample allocates nothing.
    pub(crate) fn reserve(&self) {
        self.with_own(|_| ());
    }

    #[inline]
    fn with_own(&self, write: impl FnOnce(&ThreadExemplars)) {
        let make = || {
            let (tick, unix_nanos) = Default::default();
            Some(ThreadExemplars { buckets: BoxedSlice::new(self.buckets)?, tick, unix_nanos })
        };
        // SAFETY: this thread is the cell's one writer, and neither caller can end its lease.
        unsafe { self.slot.with_own_cell(|cell| cell.get_or_insert(make).map(write)) };
    }

    /// The latest sample of each bucket that has one, among the threads on some cores.
    pub(crate) fn latest(&self, cores: Cores) -> Vec<Trace> {
        let cells = self.slot.read(cores);
        let of = |bucket: usize| {
            let threads = cells.iter().filter_map(OnceBox::get);
            threads.fold(None, |kept, one| later(one.buckets[bucket].get(), kept))
        };
        (0..self.buckets).filter_map(of).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_with_no_sample_has_no_trace() {
        let exemplars = Exemplars::new(3);
        exemplars.keep(1, "trace", 5.0, &Clock::mock().0);
        assert!(exemplars.latest(Cores::All).iter().map(Trace::id).eq([b"trace"]));
    }

    #[test]
    fn an_empty_cell_takes_over_the_exemplars_that_it_absorbs() {
        let [mut ours, mut theirs] = <[OnceBox<ThreadExemplars>; 2]>::default();
        let (tick, unix_nanos) = Default::default();
        let make = || Some(ThreadExemplars { buckets: BoxedSlice::new(1)?, tick, unix_nanos });
        // SAFETY: no other thread has the box.
        unsafe { theirs.get_or_insert(make) };
        assert_eq!(ours.absorb(&mut theirs), Some(()));
        assert!(!ours.is_empty() && theirs.is_empty());
    }
}
