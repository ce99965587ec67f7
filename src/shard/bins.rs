//! One thread's counts for a stretch of bins, which widens as its samples spread.
//!
//! To widen, the writer copies the counts to a new block and publishes it with `Release`. A reader
//! may still be in the old block, so readers count themselves, and the writer frees old blocks only
//! when it counts none. It counts with a read-modify-write, so each reader either has left before
//! that, or enters after it and finds the new block. It never waits: a block that it cannot free
//! stays chained to the new one until the next time.
//!
//! The fast path touches only the low 16 bits of a count, so those are kept together, and take a
//! quarter of the cache that whole counts would. A block gains room for the high bits, in the same
//! way as it widens, before any count needs them.

use std::{
    cell::Cell,
    ops::Range,
    ptr::{self, NonNull},
};

use super::{
    memory::{allocate, allocate_one, free},
    version::Version,
};
use crate::sync::{
    AtomicPtr, AtomicU16, AtomicU64, Liveness,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
};

#[derive(Default)]
pub(super) struct Bins {
    block: AtomicPtr<Block>,
    readers: AtomicU64,
    carries: Version,
}

struct Block {
    bins: Range<usize>,
    /// The low 16 bits of each count.
    lows: NonNull<[AtomicU16]>,
    /// The rest of each count, or nothing.
    highs: NonNull<[AtomicU64]>,
    /// Only the writer touches this.
    replaced: Cell<*mut Block>,
    liveness: Liveness,
}

const LOW_BITS: u32 = u16::BITS;

impl Block {
    fn lows_and_highs(&self) -> (&[AtomicU16], &[AtomicU64]) {
        // SAFETY: `replace` allocated them, and they are freed only with the block.
        unsafe { (self.lows.as_ref(), self.highs.as_ref()) }
    }

    fn has_highs(&self) -> bool {
        !self.highs.is_empty()
    }

    /// Zero for a bin that it does not have.
    #[inline]
    fn count(&self, bin: usize) -> u64 {
        let (at, (lows, highs)) = (bin.wrapping_sub(self.bins.start), self.lows_and_highs());
        let low = lows.get(at).map_or(0, |low| low.load(Relaxed));
        u64::from(low) | highs.get(at).map_or(0, |high| high.load(Relaxed)) << LOW_BITS
    }

    /// Where the low bits of bin 0 would be. Adding any of its bins gives that one's.
    fn bin_zero(&self) -> *const AtomicU16 {
        self.lows.as_ptr().cast::<AtomicU16>().wrapping_sub(self.bins.start)
    }
}

/// # Safety
/// `newest` is null or came from `replace`, and nothing uses it, or those that it replaced, again.
unsafe fn free_chain(mut newest: *mut Block) {
    while let Some(block) = NonNull::new(newest) {
        // SAFETY: by the contract; `replace` allocated each part with these lengths.
        unsafe {
            let &Block { lows, highs, .. } = block.as_ref();
            newest = block.as_ref().replaced.get();
            free(lows.cast::<AtomicU16>(), lows.len());
            free(highs.cast::<AtomicU64>(), highs.len());
            free(block, 1);
        }
    }
}

impl Bins {
    /// Adds to a bin of `all`. If it has no room, it gets some, with `margin` more beyond it.
    ///
    /// Returns where the low bits of bin 0 would be, which holds for every bin that has had room
    /// made, until the writer's next call.
    ///
    /// # Safety
    /// The caller is the only writer.
    pub(super) unsafe fn add(
        &self,
        bin: usize,
        count: u64,
        margin: usize,
        all: Range<usize>,
    ) -> *const AtomicU16 {
        // SAFETY: only the writer frees blocks, and never the current one.
        let current = unsafe { self.block.load(Relaxed).as_ref() };
        let before = current.map_or(0, |block| block.count(bin));
        let after = before.saturating_add(count);
        let carries = after >> LOW_BITS != before >> LOW_BITS;

        let have = current.map(|block| &block.bins);
        let start = have.map(|have| have.start).filter(|&start| start <= bin);
        let end = have.map(|have| have.end).filter(|&end| end > bin);
        let bins = start.unwrap_or(bin.saturating_sub(margin).max(all.start))
            ..end.unwrap_or((bin + 1 + margin).min(all.end));
        // SAFETY: the caller is the only writer, and `current` is not used again.
        let block = unsafe { self.at_least(bins, carries) };

        let (at, (lows, highs)) = (bin - block.bins.start, block.lows_and_highs());
        if carries {
            self.carries.write(|| {
                lows[at].store(after as u16, Relaxed);
                highs[at].store(after >> LOW_BITS, Relaxed);
            });
        } else {
            lows[at].store(after as u16, Relaxed);
        }
        block.bin_zero()
    }

    /// Makes room for any count in any bin. It returns what [`add`](Self::add) does.
    ///
    /// # Safety
    /// The caller is the only writer.
    pub(super) unsafe fn reserve(&self, all: Range<usize>) -> *const AtomicU16 {
        // SAFETY: the caller is the only writer.
        unsafe { self.at_least(all, true) }.bin_zero()
    }

    /// The current block, after replacing it if it does not have just these bins, or lacks highs.
    ///
    /// # Safety
    /// The caller is the only writer, and does not use a block that it got earlier.
    unsafe fn at_least(&self, bins: Range<usize>, needs_highs: bool) -> &Block {
        // SAFETY: only the writer frees blocks, and never the current one.
        let current = unsafe { self.block.load(Relaxed).as_ref() };
        let had_highs = current.is_some_and(Block::has_highs);
        match current {
            Some(block) if block.bins == bins && (had_highs || !needs_highs) => block,
            // SAFETY: the caller's promises.
            _ => unsafe { self.replace(bins, had_highs || needs_highs) },
        }
    }

    /// # Safety
    /// As for [`Self::at_least`].
    #[cold]
    unsafe fn replace(&self, bins: Range<usize>, with_highs: bool) -> &Block {
        let old = self.block.load(Relaxed);
        // SAFETY: only the writer frees blocks, and it has not freed this one yet.
        let count = |at: usize| unsafe { old.as_ref() }.map_or(0, |old| old.count(bins.start + at));
        let high_count = if with_highs { bins.len() } else { 0 };
        let lows = allocate(bins.len(), |at| AtomicU16::new(count(at) as u16));
        let highs = allocate(high_count, |at| AtomicU64::new(count(at) >> LOW_BITS));
        let new = allocate_one(Block {
            lows: NonNull::slice_from_raw_parts(lows, bins.len()),
            highs: NonNull::slice_from_raw_parts(highs, high_count),
            bins,
            replaced: Cell::new(old),
            liveness: Liveness::default(),
        });
        self.block.store(new.as_ptr(), Release);

        // SAFETY: it is the current block now, which is never freed.
        let new = unsafe { new.as_ref() };
        if !old.is_null() && self.readers.fetch_add(0, AcqRel) == 0 {
            // SAFETY: no reader was in a block just now, and any later one finds the new block.
            unsafe { free_chain(new.replaced.replace(ptr::null_mut())) };
        }
        new
    }

    /// Adds the counts from bin `first` on to `sums`. Any thread may call this.
    pub(super) fn add_to(&self, first: usize, sums: &mut [u64]) {
        self.readers.fetch_add(1, Acquire);
        // SAFETY: a published block is not freed while a reader is counted.
        if let Some(block) = unsafe { self.block.load(Acquire).as_ref() } {
            self.add_block_to(block, first, sums);
        }
        self.readers.fetch_sub(1, Release);
    }

    fn add_block_to(&self, block: &Block, first: usize, sums: &mut [u64]) {
        block.liveness.check();
        let (start, (lows, _)) = (first.max(block.bins.start), block.lows_and_highs());
        let sums = sums.iter_mut().skip(start - first);
        if block.has_highs() {
            for (sum, bin) in sums.zip(start..block.bins.end) {
                *sum = sum.saturating_add(self.carries.read(|| block.count(bin)));
            }
        } else {
            for (sum, low) in sums.zip(lows.iter().skip(start - block.bins.start)) {
                *sum = sum.saturating_add(low.load(Relaxed).into());
            }
        }
    }
}

impl Drop for Bins {
    fn drop(&mut self) {
        // SAFETY: `&mut self` rules out the writer and all readers.
        unsafe { free_chain(self.block.load(Relaxed)) };
    }
}
