//! The fast path's way from a sample to the lowest digit of its count.
//!
//! It takes a sample that lies between two earlier ones. That one comparison shows that the sample
//! is valid, that its bin has room, and that it is no new minimum or maximum.
//!
//! The *ends* are zeros and samples outside the expected range. Real input mixes them in at random,
//! so once a route has met one, it takes a few steps more for every sample and branches on none.
//!
//! A route leaves out the samples that could be among the slowest, so keeping those costs the others
//! nothing. When the collector has taken them, it shuts the route, and the next sample opens it anew.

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

// What a route must allow for.
const BOUNDS: u8 = 1;
const ENDS: u8 = 2;
const UNUSUAL_PRECISION: u8 = 4;
const COARSE: u8 = 8;
const BOUNDS_ONLY: u8 = BOUNDS | COARSE;

/// A sample that is offered to the fast path, some number of times. It need not be valid.
#[derive(Clone, Copy)]
pub(crate) struct FastSample<V> {
    pub(super) key: u64,
    pub(super) count: u16,
    /// In the key's bucket, if the key is below `FAST_KEYS_END`.
    magnitude: f64,
    measure: PhantomData<V>,
}

impl<V: Measure> FastSample<V> {
    #[inline(always)]
    pub(crate) fn new(key: u64, count: u16) -> Self {
        Self { key, count, magnitude: V::fast_magnitude(key), measure: PhantomData }
    }
}

/// Only the writer uses it, but to [`shut`](Self::shut) it. The fields that only the ends need come last.
#[repr(C)]
pub(super) struct FastRange {
    /// It takes `len` keys, from `start`.
    start: Cell<u64>,
    len: AtomicU64,
    /// As [`Block::bin_zero`].
    bin_zero: Cell<*const AtomicU16>,
    /// Where the binning's `bounds_below` would have bucket 0.
    bounds_below: *const i16,
    needs: Cell<u8>,
    shift: u8,
    /// It takes no key from 1 to this, the last before the least sample that is not zero.
    gap_end: Cell<u64>,
    /// Magnitudes in the first bucket that has room, and in the last of the grid.
    floor: Cell<f64>,
    ceiling: f64,
    /// The first key that it could take, and the one after the last.
    known: Cell<(u64, u64)>,
}

impl FastRange {
    pub(super) fn new(binning: &Binning) -> Self {
        let (table, grid) = (&binning.bounds_below, binning.grid);
        let bounds = if table.is_empty() { 0 } else { BOUNDS };
        let precision = if grid.bits == Grid::USUAL_BITS { 0 } else { UNUSUAL_PRECISION };
        Self {
            start: Cell::new(0),
            len: AtomicU64::new(0),
            bin_zero: Cell::new(ptr::null()),
            bounds_below: table.as_ptr().wrapping_sub(grid.under as usize),
            needs: Cell::new(bounds | precision | if binning.is_fine { 0 } else { COARSE }),
            shift: grid.shift() as u8,
            gap_end: Cell::new(u64::MAX),
            floor: Cell::new(0.0),
            ceiling: grid.edges(grid.over).0,
            known: Cell::new((u64::MAX, 0)),
        }
    }

    /// Leads into a block from now on.
    pub(super) fn lead_to(&self, block: &Block, grid: Grid) {
        self.bin_zero.set(block.bin_zero());
        self.floor.set(grid.edges(block.buckets.start).0);
    }

    /// Can take this key from now on, and all between it and the others.
    #[inline]
    pub(super) fn widen<V: Measure>(&self, key: u128, is_end: bool) {
        if key >= V::FAST_KEYS_END.into() {
            return;
        }
        let key = key as u64;
        let (start, end) = self.known.get();
        self.known.set((start.min(key), end.max(key + 1)));
        self.gap_end.set(self.gap_end.get().min(key.wrapping_sub(1)));
        self.needs.set(self.needs.get() | if is_end { ENDS } else { 0 });
    }

    /// Takes those of these keys that it can.
    #[inline]
    pub(super) fn open(&self, keys: Range<u64>) {
        let (start, end) = self.known.get();
        self.start.set(start.max(keys.start));
        self.len.store(end.min(keys.end).saturating_sub(self.start.get()), Relaxed);
    }

    /// Takes no key until it is opened. Any thread may call this.
    pub(super) fn shut(&self) {
        self.len.store(0, Relaxed);
    }

    /// The lowest digit of a key's count, if it takes the key.
    ///
    /// # Safety
    /// `binning` gives the one that this was made with. The block that it leads to is alive, and has
    /// room for each key that it was widened to. It was told which of them are ends.
    #[inline(always)]
    pub(super) unsafe fn digit<'a, V: Measure>(
        &self,
        offer: FastSample<V>,
        binning: impl FnOnce() -> &'a Binning,
    ) -> Option<&AtomicU16> {
        if offer.key.wrapping_sub(self.start.get()) >= self.len.load(Relaxed) {
            return None;
        }
        const USUAL: u32 = Grid::shift_of(Grid::USUAL_BITS);
        // SAFETY: the key is taken, and each arm passes the route's own needs and shift. The common
        // ones do so as constants, to get code of their own.
        let bin = unsafe {
            if self.needs.get() == 0 {
                self.bin(offer, 0, USUAL, binning)
            } else {
                lay_out_of_line();
                match self.needs.get() {
                    BOUNDS => self.bin(offer, BOUNDS, USUAL, binning),
                    BOUNDS_ONLY => self.bin(offer, BOUNDS_ONLY, USUAL, binning),
                    ENDS => self.bin(offer, ENDS, USUAL, binning),
                    needs => self.bin(offer, needs, self.shift.into(), binning),
                }
            }
        };
        // SAFETY: bins rise with keys, and a block has no gaps.
        Some(unsafe {
            NonNull::new_unchecked(self.bin_zero.get().wrapping_add(bin?).cast_mut()).as_ref()
        })
    }

    /// # Safety
    /// As for [`Self::digit`]. The key is taken, and `needs` and `shift` are the route's.
    #[inline(always)]
    unsafe fn bin<'a, V: Measure>(
        &self,
        FastSample { key, mut magnitude, .. }: FastSample<V>,
        needs: u8,
        shift: u32,
        binning: impl FnOnce() -> &'a Binning,
    ) -> Option<usize> {
        let mut is_zero = false;
        if needs & ENDS != 0 {
            if key.wrapping_sub(1) < self.gap_end.get() {
                return None;
            }
            magnitude = lesser(self.ceiling, greater(self.floor.get(), magnitude));
            is_zero = key == 0;
        }
        let bucket = (magnitude.to_bits() >> shift) as usize;
        let mut bin = if needs & COARSE == 0 { bucket } else { 0 };
        if needs & BOUNDS != 0 {
            // SAFETY: the table covers the grid, and the magnitude is within that.
            bin += match unsafe { *self.bounds_below.wrapping_add(bucket) } {
                cut @ ..0 => binning().bounds_below_in_cut(cut, key),
                below => below as usize,
            };
        }
        // A zero has come to the first bin that has room, and is counted just before that.
        Some(bin.wrapping_sub(is_zero.into()))
    }
}

/// Tells the compiler to keep the code that follows out of the straight path.
#[cold]
#[inline(always)]
fn lay_out_of_line() {}
