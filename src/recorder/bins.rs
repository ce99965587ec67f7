//! One thread's counts for a range of bins, which widens as the thread's samples spread.
//!
//! A count is one to four *digits* of 16 bits. The fast path touches only the lowest digit, so each digit
//! has a *row* of its own, and a row is added only when some count needs it. That keeps a busy histogram
//! small in the cache. The first column of each row is the count of zeros. The rows make up a *block*.
//!
//! # Who may touch each field
//! Only the histogram's writer changes a count or replaces the block. Readers load the counts, and
//! count themselves in `readers` while they do.
//!
//! # Invariants
//! - **A count is never torn.** A carry changes several digits, and is made under the histogram's
//!   seqlock. Any other change stores the lowest digit alone.
//! - **Growing loses nothing.** The writer copies the counts to a new block, publishes that with
//!   `Release`, and never writes to the old block again.
//! - **A block outlives its readers.** After publishing, the writer reads `readers` with a
//!   read-modify-write. If that finds zero, each reader either has left already, or enters later and
//!   finds the new block. So the old block can be freed. Otherwise the writer does not wait: the old block
//!   stays chained to the new one until the next growth.

use std::{
    cell::Cell,
    iter,
    ops::Range,
    ptr::{self, NonNull},
};

use super::seqlock::SeqLock;
use crate::{
    distribution::Binning,
    os::memory::{allocate, free},
    simd,
    sync::{
        AtomicPtr, AtomicU16, AtomicU32, Liveness,
        Ordering::{AcqRel, Acquire, Relaxed, Release},
    },
};

const DIGIT_BITS: usize = u16::BITS as usize;
pub(super) const MAX_DIGITS: usize = 4;
/// How many bins a reader loads in one attempt under the seqlock.
const CHUNK_LEN: usize = 128;

#[derive(Default)]
pub(super) struct Bins {
    block: AtomicPtr<Block>,
    readers: AtomicU32,
}

pub(super) struct Block {
    pub(super) buckets: Range<u32>,
    bins: Range<usize>,
    pub(super) digits: usize,
    /// One row for each digit, end to end.
    rows: NonNull<[AtomicU16]>,
    /// The block that this one replaced, if that could not be freed yet. Only the writer touches this.
    replaced: Cell<*mut Block>,
    liveness: Liveness,
}

pub(super) fn digits_of(count: u64) -> usize {
    count.checked_ilog2().map_or(1, |top_bit| top_bit as usize / DIGIT_BITS + 1)
}

impl Block {
    #[inline]
    fn row(&self, digit: usize) -> &[AtomicU16] {
        let width = 1 + self.bins.len();
        // SAFETY: the rows are in the block's own allocation.
        unsafe { &self.rows.as_ref()[digit * width..][..width] }
    }

    /// Where a bin is in each row, or with `None`, where zeros are.
    #[inline]
    fn column(&self, bin: Option<usize>) -> Option<usize> {
        bin.map_or(Some(0), |bin| self.bins.contains(&bin).then(|| 1 + bin - self.bins.start))
    }

    /// The count of a bin, or with `None`, of zeros. It is `None` if the block lacks that bin.
    #[inline]
    pub(super) fn count(&self, bin: Option<usize>) -> Option<u64> {
        let column = self.column(bin)?;
        let part = |digit| u64::from(self.row(digit)[column].load(Relaxed)) << (digit * DIGIT_BITS);
        Some((0..self.digits).map(part).sum())
    }

    /// Changes a count for which the block has room. Only the writer calls this.
    #[inline]
    pub(super) fn set(&self, bin: Option<usize>, before: u64, after: u64, seqlock: &SeqLock) {
        let Some(column) = self.column(bin) else { return };
        let set =
            |digit| self.row(digit)[column].store((after >> (digit * DIGIT_BITS)) as u16, Relaxed);
        match before >> DIGIT_BITS == after >> DIGIT_BITS {
            true => set(0),
            false => seqlock.write(|| (0..self.digits).for_each(set)),
        }
    }

    /// Where the lowest digit of bin 0 would be. Adding the number of a bin that the block has gives
    /// that bin's digit. The digit of zeros is just before that of the first bin.
    pub(super) fn bin_zero(&self) -> *const AtomicU16 {
        self.rows.as_ptr().cast::<AtomicU16>().wrapping_add(1).wrapping_sub(self.bins.start)
    }

    /// This block must have all the bins and digits of the other.
    fn copy_from(&self, other: &Self) {
        let first = self.column(Some(other.bins.start)).unwrap_or(1);
        for (ours, theirs) in (0..other.digits).map(|digit| (self.row(digit), other.row(digit))) {
            let copy = |(ours, theirs): (&AtomicU16, &AtomicU16)| {
                ours.store(theirs.load(Relaxed), Relaxed)
            };
            copy((&ours[0], &theirs[0]));
            ours[first..].iter().zip(&theirs[1..]).for_each(copy);
        }
    }

    fn add_to(&self, first: usize, sums: &mut [u64], seqlock: &SeqLock) -> u64 {
        self.liveness.check();
        let shared = first.max(self.bins.start)..(first + sums.len()).min(self.bins.end);
        if let Some(column) = self.column(Some(shared.start)).filter(|_| !shared.is_empty()) {
            let sums = &mut sums[shared.start - first..shared.end - first];
            if self.digits == 1 {
                simd::combine_row(sums, &self.row(0)[column..], u64::saturating_add);
            } else {
                for (sums, bin) in sums.chunks_mut(CHUNK_LEN).zip(shared.step_by(CHUNK_LEN)) {
                    self.add_chunk_to(bin, sums, seqlock);
                }
            }
        }
        seqlock.read(|| self.count(None)).unwrap_or(0)
    }

    fn add_chunk_to(&self, first: usize, sums: &mut [u64], seqlock: &SeqLock) {
        let (mut counts, column) = ([0; CHUNK_LEN], 1 + first - self.bins.start);
        let counts = &mut counts[..sums.len()];
        let is_whole = seqlock.try_read(|| {
            for digit in 0..self.digits {
                let add_digit = |count, part| count | part << (digit * DIGIT_BITS);
                simd::combine_row(counts, &self.row(digit)[column..], add_digit);
            }
        });
        // A carry overlapped the chunk. Read it bin by bin, so that frequent carries cannot starve the reader.
        if is_whole.is_none() {
            for (count, bin) in counts.iter_mut().zip(first..) {
                *count = seqlock.read(|| self.count(Some(bin))).unwrap_or(0);
            }
        }
        sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum = sum.saturating_add(*count));
    }
}

/// # Safety
/// `newest` is null or came from `grow`, and nothing uses it, or those that it replaced, again.
unsafe fn free_chain(mut newest: *mut Block) {
    while let Some(block) = NonNull::new(newest) {
        // SAFETY: by the contract; `grow` allocated it with this many digits in all.
        unsafe {
            newest = block.as_ref().replaced.get();
            free::<_, AtomicU16>(block, block.as_ref().rows.len());
        }
    }
}

impl Bins {
    /// # Safety
    /// The caller is the only writer, and does not use the block after [`grow`](Self::grow).
    #[inline]
    pub(super) unsafe fn current(&self) -> Option<&Block> {
        // SAFETY: only the writer frees blocks, and only those that it has replaced.
        unsafe { self.block.load(Relaxed).as_ref() }
    }

    /// Replaces the block with one that has these buckets and digits too, if memory allows.
    ///
    /// # Safety
    /// The caller is the only writer, and does not use a block that it got earlier.
    #[cold]
    pub(super) unsafe fn grow(
        &self,
        wanted: Range<u32>,
        digits: usize,
        binning: &Binning,
    ) -> Option<&Block> {
        let replaced = self.block.load(Relaxed);
        // SAFETY: only the writer frees blocks, and it has not freed this one yet.
        let old = unsafe { replaced.as_ref() };
        let buckets = match old.map(|old| old.buckets.clone()).filter(|have| !have.is_empty()) {
            Some(have) if wanted.is_empty() => have,
            Some(have) => have.start.min(wanted.start)..have.end.max(wanted.end),
            None => wanted,
        };
        let (bins, digits) =
            (binning.bins(&buckets), old.map_or(digits, |old| old.digits.max(digits)));
        let rows = iter::repeat_with(AtomicU16::default);
        let new = allocate(digits * (1 + bins.len()), rows, |rows| Block {
            buckets,
            bins: bins.clone(),
            digits,
            rows,
            replaced: Cell::new(replaced),
            liveness: Liveness::default(),
        })?;
        let published = new.as_ptr();
        // SAFETY: only a later `grow` or `drop` frees this block.
        let new = unsafe { new.as_ref() };
        old.inspect(|old| new.copy_from(old));
        self.block.store(published, Release);

        if !replaced.is_null() && self.readers.fetch_add(0, AcqRel) == 0 {
            // SAFETY: no reader was in a block just now, and any later one finds the new block.
            unsafe { free_chain(new.replaced.replace(ptr::null_mut())) };
        }
        Some(new)
    }

    /// Adds the counts from bin `first` on to `sums`, and returns the count of zeros. Any thread
    /// may call this.
    pub(super) fn add_to(&self, first: usize, sums: &mut [u64], seqlock: &SeqLock) -> u64 {
        self.readers.fetch_add(1, Acquire);
        // SAFETY: a published block is not freed while a reader is counted.
        let block = unsafe { self.block.load(Acquire).as_ref() };
        let zeros = block.map_or(0, |block| block.add_to(first, sums, seqlock));
        self.readers.fetch_sub(1, Release);
        zeros
    }
}

impl Drop for Bins {
    fn drop(&mut self) {
        // SAFETY: `&mut self` rules out the writer and all readers.
        unsafe { free_chain(self.block.load(Relaxed)) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distribution::Layouts;

    #[test]
    fn a_change_to_a_count_takes_the_seqlock_only_if_it_carries() {
        let layout = Layouts::default().get::<f64>(&Default::default()).unwrap();
        let (bins, seqlock) = (Bins::default(), SeqLock::default());
        // SAFETY: no other thread has the bins, and they grow only once.
        let block =
            unsafe { bins.grow(layout.binning.buckets(), MAX_DIGITS, &layout.binning) }.unwrap();
        let mut before = 0;
        for (after, carries) in
            [(1, false), (1 << 32, true), ((1 << 32) + 1, false), (1 << 48, true)]
        {
            let undisturbed = seqlock.try_read(|| block.set(None, before, after, &seqlock));
            assert_eq!((block.count(None), undisturbed.is_none()), (Some(after), carries));
            before = after;
        }
    }
}
