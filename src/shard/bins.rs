//! One thread's counts for a stretch of bins, which widens as its samples spread.
//!
//! To widen, the writer copies the counts to a new block and publishes it with `Release`. A reader
//! may still be in the old block, so readers hold `reading`, and the writer frees old blocks only
//! when `try_lock` shows that none is. It never waits: a block that it cannot free stays chained to
//! the new one until the next time.

use std::{
    cell::Cell,
    ops::Range,
    ptr::{self, NonNull},
    slice,
};

use super::memory::{allocate, allocate_one, free};
use crate::sync::{
    AtomicPtr, AtomicU64, Mutex,
    Ordering::{Acquire, Relaxed, Release},
};

#[derive(Default)]
pub(super) struct Bins {
    block: AtomicPtr<Block>,
    reading: Mutex<()>,
}

struct Block {
    bins: Range<usize>,
    counts: NonNull<AtomicU64>,
    /// Only the writer touches this.
    replaced: Cell<*mut Block>,
}

impl Block {
    fn counts(&self) -> &[AtomicU64] {
        // SAFETY: `widen` allocated this many, and they are freed only with the block.
        unsafe { slice::from_raw_parts(self.counts.as_ptr(), self.bins.len()) }
    }

    fn count(&self, bin: usize) -> Option<&AtomicU64> {
        self.counts().get(bin.checked_sub(self.bins.start)?)
    }
}

/// # Safety
/// `newest` is null or came from `widen`, and nothing uses it, or those that it replaced, again.
unsafe fn free_chain(mut newest: *mut Block) {
    while let Some(block) = NonNull::new(newest) {
        // SAFETY: by the contract; `widen` allocated both parts with these lengths.
        unsafe {
            newest = block.as_ref().replaced.get();
            free(block.as_ref().counts, block.as_ref().bins.len());
            free(block, 1);
        }
    }
}

impl Bins {
    /// Makes room for `needed`, and for `margin` more on a side that has to move, within `all`.
    ///
    /// Returns where bin 0 would be. Adding any bin that has had room made gives its count, until
    /// the next call.
    ///
    /// # Safety
    /// The caller is the only writer.
    pub(super) unsafe fn cover(
        &self,
        needed: Range<usize>,
        margin: usize,
        all: Range<usize>,
    ) -> *const AtomicU64 {
        // SAFETY: only the writer frees blocks, and never the current one.
        let current = unsafe { self.block.load(Relaxed).as_ref() };
        let have = current.map(|block| &block.bins);
        let start = match have {
            Some(have) if have.start <= needed.start => have.start,
            _ => needed.start.saturating_sub(margin).max(all.start),
        };
        let end = match have {
            Some(have) if have.end >= needed.end => have.end,
            _ => (needed.end + margin).min(all.end),
        };
        let counts = match current {
            Some(block) if block.bins == (start..end) => block.counts,
            // SAFETY: the caller is the only writer, and `current` is not used again.
            _ => unsafe { self.widen(start..end) },
        };
        counts.as_ptr().wrapping_sub(start)
    }

    /// # Safety
    /// The caller is the only writer.
    #[cold]
    unsafe fn widen(&self, bins: Range<usize>) -> NonNull<AtomicU64> {
        let old = self.block.load(Relaxed);
        let counts = allocate(bins.len(), |offset| {
            // SAFETY: only the writer frees blocks, and it has not freed this one yet.
            let count = unsafe { old.as_ref() }.and_then(|old| old.count(bins.start + offset));
            AtomicU64::new(count.map_or(0, |count| count.load(Relaxed)))
        });
        let new = allocate_one(Block { bins, counts, replaced: Cell::new(old) });
        self.block.store(new.as_ptr(), Release);
        if !old.is_null() && self.reading.try_lock().is_some() {
            // SAFETY: no reader was in a block just now, and any later one takes the lock after
            // this thread did, so it finds the new block.
            unsafe { free_chain(new.as_ref().replaced.replace(ptr::null_mut())) };
        }
        counts
    }

    /// Adds the counts from bin `first` on to `sums`. Any thread may call this.
    pub(super) fn add_to(&self, first: usize, sums: &mut [u64]) {
        let _reading = self.reading.lock();
        // SAFETY: a published block is not freed while the lock is held.
        let Some(block) = (unsafe { self.block.load(Acquire).as_ref() }) else { return };
        let counts = block.counts().iter().skip(first.saturating_sub(block.bins.start));
        let sums = sums.iter_mut().skip(block.bins.start.saturating_sub(first));
        for (sum, count) in sums.zip(counts) {
            *sum = sum.saturating_add(count.load(Relaxed));
        }
    }
}

impl Drop for Bins {
    fn drop(&mut self) {
        // SAFETY: `&mut self` rules out the writer and all readers.
        unsafe { free_chain(self.block.load(Relaxed)) };
    }
}
