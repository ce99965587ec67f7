//! One thread's part of one histogram.
//!
//! The fast path takes a sample that lies between two earlier ones, both within the expected range.
//! That one comparison shows that the sample is valid, that its bin has room, and that it is no new
//! minimum or maximum. Everything else goes to `record_run`.
//!
//! Two things need order, and both are off the fast path:
//! - The writer sets the extremes, fences with `Release`, then counts. A reader reads the counts,
//!   fences with `Acquire`, then reads the extremes. So they cover every sample that it counted.
//! - The total and the extremes take two words each. A high word changes only under `version`.

use std::{cell::Cell, marker::PhantomData, ptr};

use super::{bins::Bins, samples::Run, update, version::Version};
use crate::{
    distribution::{Layout, Measure, Place, Totals},
    sync::{
        AtomicU16, AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
        fence,
    },
};

/// The fast path's fields come first, to share one cache line.
#[repr(C)]
pub(super) struct Tally<V> {
    /// The keys that the fast path takes: `hot_len` of them, from `hot_start`.
    hot_start: Cell<u64>,
    hot_len: Cell<u64>,
    /// Where the low bits of the count of bin 0 would be.
    bin_zero: Cell<*const AtomicU16>,
    /// Where the layout's `bounds_below` would have bucket 0, or null if there are no bounds.
    bounds_below: *const i16,
    bound_keys: *const u64,
    shift: u32,
    /// Only tells the collector that something changed. It derives the count from the bins.
    count: AtomicU64,
    total: Wide,
    min: Wide,
    max: Wide,
    /// The first sample changes it too, so it also tells whether there are extremes yet.
    version: Version,
    zeros: AtomicU64,
    under: AtomicU64,
    over: AtomicU64,
    bins: Bins,
    measure: PhantomData<V>,
}

// SAFETY: the cells and what `bin_zero` points at are used only by the `unsafe` methods, whose
// caller is the one writer. The other pointers are to tables that never change.
unsafe impl<V> Sync for Tally<V> {}
// SAFETY: nothing in it belongs to a thread.
unsafe impl<V> Send for Tally<V> {}

#[repr(C)]
struct Wide {
    low: AtomicU64,
    high: AtomicU64,
}

impl Wide {
    fn new(value: u128) -> Self {
        Self { low: AtomicU64::new(value as u64), high: AtomicU64::new((value >> 64) as u64) }
    }

    #[inline]
    fn get(&self) -> u128 {
        u128::from(self.low.load(Relaxed)) | u128::from(self.high.load(Relaxed)) << 64
    }
}

impl<V: Measure> Tally<V> {
    pub(super) fn new(layout: &Layout<V>) -> Self {
        let bounds_below = layout.bounds_below.as_ptr().wrapping_sub(layout.grid.under as usize);
        Self {
            hot_start: Cell::new(0),
            hot_len: Cell::new(0),
            bin_zero: Cell::new(ptr::null()),
            bounds_below: if layout.bounds_below.is_empty() { ptr::null() } else { bounds_below },
            bound_keys: layout.bound_keys.as_ptr(),
            shift: layout.grid.shift(),
            count: AtomicU64::new(0),
            total: Wide::new(0),
            min: Wide::new(0),
            max: Wide::new(0),
            version: Version::default(),
            zeros: AtomicU64::new(0),
            under: AtomicU64::new(0),
            over: AtomicU64::new(0),
            bins: Bins::default(),
            measure: PhantomData,
        }
    }

    /// Records the sample with this key if the fast path can, and says whether it did.
    ///
    /// # Safety
    /// The caller is the only writer, and the layout that this was made with is alive.
    #[inline(always)]
    pub(super) unsafe fn try_record(&self, key: u64) -> bool {
        if key.wrapping_sub(self.hot_start.get()) >= self.hot_len.get() {
            return false;
        }
        let Some(total) = V::add_keys(self.total.low.load(Relaxed), key) else { return false };
        let mut bin = (V::magnitude_bits(key) >> self.shift) as usize;
        if !self.bounds_below.is_null() {
            // SAFETY: the key is in the expected range, all of which the table covers.
            let mut below = isize::from(unsafe { *self.bounds_below.wrapping_add(bin) });
            if below < 0 {
                below = !below;
                // SAFETY: the table counts bounds, and their keys end with one that no key exceeds.
                while key > unsafe { *self.bound_keys.offset(below) } {
                    below += 1;
                }
            }
            bin += below as usize;
        }
        // SAFETY: bins rise with keys, and `record_run` made room from the least hot key's bin to
        // the greatest's.
        let low_bits = unsafe { &*self.bin_zero.get().wrapping_add(bin) };
        let Some(in_bin) = low_bits.load(Relaxed).checked_add(1) else { return false };
        low_bits.store(in_bin, Relaxed);
        self.total.low.store(total, Relaxed);
        update(&self.count, |count| count.wrapping_add(1));
        true
    }

    /// Records samples that share a place.
    ///
    /// # Safety
    /// The caller is the only writer, and `layout` is the one that this was made with.
    pub(super) unsafe fn record_run(&self, run: Run<V>, layout: &Layout<V>) {
        let place = layout.place(run.least);
        if !self.version.has_changed() {
            self.version.write(|| {
                store(&self.min, run.least.key());
                store(&self.max, run.greatest.key());
            });
        }
        self.set(&self.min, self.min.get().min(run.least.key()));
        self.set(&self.max, self.max.get().max(run.greatest.key()));
        fence(Release);

        let add = |count: u64| count.saturating_add(run.count);
        match place {
            Place::Zero => update(&self.zeros, add),
            Place::Under => update(&self.under, add),
            Place::Over => update(&self.over, add),
            Place::Bin(bin) => {
                let half_octave = (1 << layout.grid.bits) / 2;
                // SAFETY: the caller is the only writer.
                let bin_zero = unsafe { self.bins.add(bin, run.count, half_octave, layout.bins()) };
                self.bin_zero.set(bin_zero);
                // Only `least` is known to have room, whatever the caller says of the others.
                self.widen_hot_keys(run.least.key() as u64);
            }
        }
        self.set(&self.total, V::from_key(self.total.get()).plus(run.total).key());
        update(&self.count, add);
    }

    /// Makes room for every bin, so that no later sample allocates.
    ///
    /// # Safety
    /// As for [`Self::record_run`].
    pub(super) unsafe fn cover_all(&self, layout: &Layout<V>) {
        // SAFETY: the caller is the only writer.
        self.bin_zero.set(unsafe { self.bins.reserve(layout.bins()) });
    }

    fn widen_hot_keys(&self, key: u64) {
        let (start, end) = match (self.hot_start.get(), self.hot_len.get()) {
            (_, 0) => (key, key + 1),
            (start, len) => (start.min(key), (start + len).max(key + 1)),
        };
        self.hot_start.set(start);
        self.hot_len.set(end - start);
    }

    fn set(&self, wide: &Wide, value: u128) {
        match wide.get() {
            old if old == value => {}
            old if old >> 64 == value >> 64 => wide.low.store(value as u64, Relaxed),
            _ => self.version.write(|| store(wide, value)),
        }
    }

    /// Any thread may call this.
    #[inline]
    pub(super) fn totals(&self) -> Totals<V> {
        let read =
            || (self.total.get(), self.min.get(), self.max.get(), self.version.has_changed());
        let (total, min, max, has_extremes) = self.version.read(read);
        let extremes = has_extremes.then(|| (V::from_key(min), V::from_key(max)));
        Totals { count: self.count.load(Relaxed), total: V::from_key(total), extremes }
    }

    /// Adds the counts of zeros, of samples under and over the range, and of the bins from `first`.
    /// Any thread may call this. [`Self::totals`] then covers all that was added.
    pub(super) fn add_counts_to(&self, ends: &mut [u64; 3], first: usize, bins: &mut [u64]) {
        for (sum, count) in ends.iter_mut().zip([&self.zeros, &self.under, &self.over]) {
            *sum = sum.saturating_add(count.load(Relaxed));
        }
        self.bins.add_to(first, bins);
        fence(Acquire);
    }
}

fn store(wide: &Wide, value: u128) {
    wide.low.store(value as u64, Relaxed);
    wide.high.store((value >> 64) as u64, Relaxed);
}
