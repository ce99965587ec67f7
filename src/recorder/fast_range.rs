//! Which samples the fast path takes, and how it finds their counts.
//!
//! The fast path takes a sample that lies between two that the thread has recorded before. That one
//! comparison shows that the sample is valid, that its bin has room, and that it is no new minimum or
//! maximum. The range also leaves out samples that could be among the slowest, so keeping the slowest
//! costs the other samples nothing.
//!
//! # States
//! | State | When | A sample's bin is |
//! |---|---|---|
//! | Closed | At first, and after the collector has taken the slowest samples | Found by the slow path, which opens the range |
//! | Plain | The meter has no bounds and the usual precision, and all its samples have been in the expected range | The top bits of the sample as a float |
//! | General | Otherwise | Those bits after clamping, plus the number of bounds below the sample |
//!
//! Real input mixes in zeros and out-of-range samples at random. So the general state clamps every
//! sample, which is quicker than a branch that cannot be predicted.
//!
//! # Who may touch each field
//! Only the histogram's writer uses a range. The exception is [`FastRange::close`], which any thread
//! may call: it stores zero in both lengths, and a shorter range is always safe.
//!
//! # Invariant
//! The block that the range points to has a bin for every key that the range takes.

use std::{
    cell::Cell,
    marker::PhantomData,
    ops::Range,
    ptr::{self, NonNull},
};

use super::bins::Block;
use crate::{
    distribution::{Binning, Grid, Measure, greater, lesser},
    sync::{AtomicU16, AtomicU64, Ordering::Relaxed},
};

/// A sample that is offered to the fast path, some number of times. It need not be valid.
#[derive(Clone, Copy)]
pub(crate) struct FastSample<V> {
    pub(super) key: u64,
    pub(super) count: u16,
    measure: PhantomData<V>,
}

impl<V> FastSample<V> {
    #[inline(always)]
    pub(crate) fn new(key: u64, count: u16) -> Self {
        Self { key, count, measure: PhantomData }
    }
}

/// The default range is closed, and all its bytes are zero. The fields of the plain state come first.
#[derive(Default)]
#[repr(C)]
pub(super) struct FastRange {
    /// The range takes keys from `start` on. At most one of the two lengths is not zero.
    start: Cell<u64>,
    plain_len: AtomicU64,
    /// As [`Block::bin_zero`].
    bin_zero: Cell<*const AtomicU16>,
    general_len: AtomicU64,
    general: Cell<General>,
    /// The least key that the thread has recorded, and one more than the greatest. They are equal
    /// until there is one.
    seen: Cell<(u64, u64)>,
}

/// What the general state needs. Most of it is copied from the binning, which saves loads.
#[derive(Clone, Copy, Default)]
struct General {
    binning: *const Binning,
    /// Where the binning's table `bounds_below` would have bucket 0. It is null if there is no table.
    bounds_below: *const i16,
    /// A key in `1..=gap_end` would be a new nonzero minimum. So it takes the slow path, even if the
    /// range starts at zero.
    gap_end: u64,
    /// Magnitudes in the first bucket that has room, and in the last bucket of the grid.
    floor: f64,
    ceiling: f64,
    /// All ones, or zero for a meter whose bins are only the spans between its bounds.
    bucket_mask: u32,
    shift: u8,
    /// Whether the plain state would find a wrong bin.
    is_needed: bool,
}

impl FastRange {
    /// Points the range to a block, which has every bin of the block that it replaces.
    pub(super) fn point_to(&self, block: &Block, binning: &Binning) {
        let (table, grid, old) = (&binning.bounds_below, binning.grid, self.general.get());
        self.bin_zero.set(block.bin_zero());
        self.general.set(General {
            binning,
            bounds_below: match table.is_empty() {
                true => ptr::null(),
                false => table.as_ptr().wrapping_sub(grid.under as usize),
            },
            gap_end: if old.binning.is_null() { u64::MAX } else { old.gap_end },
            floor: grid.edges(block.buckets.start).0,
            ceiling: grid.edges(grid.over).0,
            bucket_mask: if binning.is_fine { u32::MAX } else { 0 },
            shift: grid.shift() as u8,
            is_needed: old.is_needed || !table.is_empty() || grid.bits != Grid::USUAL_BITS,
        });
    }

    /// Notes a key that the thread has recorded. The range changes at the next [`open`](Self::open).
    #[inline]
    pub(super) fn widen<V: Measure>(&self, key: u128, is_zero_or_out_of_range: bool) {
        if key >= V::FAST_KEYS_END.into() {
            return;
        }
        let (key, (start, end), mut general) = (key as u64, self.seen.get(), self.general.get());
        self.seen.set((if start == end { key } else { start.min(key) }, end.max(key + 1)));
        general.gap_end = general.gap_end.min(key.wrapping_sub(1));
        general.is_needed |= is_zero_or_out_of_range;
        self.general.set(general);
    }

    /// Opens the fast path for the part of `keys` between the least and the greatest recorded key.
    #[inline]
    pub(super) fn open(&self, keys: Range<u64>) {
        let (start, end) = self.seen.get();
        self.start.set(start.max(keys.start));
        let len = end.min(keys.end).saturating_sub(self.start.get());
        let is_general = self.general.get().is_needed;
        self.plain_len.store(if is_general { 0 } else { len }, Relaxed);
        self.general_len.store(if is_general { len } else { 0 }, Relaxed);
    }

    /// Takes no key until the range is opened again. Any thread may call this.
    pub(super) fn close(&self) {
        self.plain_len.store(0, Relaxed);
        self.general_len.store(0, Relaxed);
    }

    /// The lowest digit of a key's count, if the range takes the key.
    ///
    /// # Safety
    /// The caller is the writer. The block and the binning that the range points to are alive, and the
    /// block has a bin for each key that the range was widened to.
    #[inline(always)]
    pub(super) unsafe fn digit<V: Measure>(&self, key: u64) -> Option<&AtomicU16> {
        let offset = key.wrapping_sub(self.start.get());
        let bin = if offset < self.plain_len.load(Relaxed) {
            (V::fast_magnitude(key).to_bits() >> Grid::shift_of(Grid::USUAL_BITS)) as usize
        } else {
            keep_off_the_straight_path();
            if offset >= self.general_len.load(Relaxed) {
                return None;
            }
            // SAFETY: the range takes the key.
            unsafe { self.general.get().bin::<V>(key)? }
        };
        // SAFETY: the key lies between two that have bins. Bins rise with keys, and a block has no gaps.
        Some(unsafe {
            NonNull::new_unchecked(self.bin_zero.get().wrapping_add(bin).cast_mut()).as_ref()
        })
    }
}

impl General {
    /// # Safety
    /// The range takes the key, and the binning is alive.
    #[inline(always)]
    unsafe fn bin<V: Measure>(self, key: u64) -> Option<usize> {
        if key.wrapping_sub(1) < self.gap_end {
            return None;
        }
        let magnitude = lesser(self.ceiling, greater(self.floor, V::fast_magnitude(key)));
        let bucket = (magnitude.to_bits() >> self.shift) as usize;
        let mut bin = bucket & self.bucket_mask as usize;
        if !self.bounds_below.is_null() {
            // SAFETY: the table covers the grid, and clamping has put the magnitude within the grid.
            bin += unsafe {
                match *self.bounds_below.wrapping_add(bucket) {
                    cut @ ..0 => (*self.binning).bounds_below_in_cut(cut, key),
                    below => below as usize,
                }
            };
        }
        // Clamping mapped zero to the first bin. Zeros are counted one column earlier, so subtract one.
        Some(bin.wrapping_sub((key == 0).into()))
    }
}

/// Tells the compiler that the code that follows is the less likely branch.
#[cold]
#[inline(always)]
fn keep_off_the_straight_path() {}
