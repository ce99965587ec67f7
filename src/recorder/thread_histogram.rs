//! One thread's part of one histogram.
//!
//! The fast path takes what its [`FastRange`] does. Everything else goes to `record_run`.
//!
//! Two things need order, and both are off the fast path:
//! - The writer sets the extremes, fences with `Release`, then counts. A reader reads the counts,
//!   fences with `Acquire`, then reads the extremes. So they cover every sample that it counted.
//!   They leave zeros out, which the reader knows of from their count.
//! - The total and the extremes take two words each. A high word changes only under `version`.

use std::{marker::PhantomData, ops::Range};

use super::{
    bins::{Bins, Block, MAX_DIGITS, digits_of},
    fast_range::{FastRange, FastSample},
    origin::SampleOrigin,
    sampler::Sampler,
    seqlock::SeqLock,
    slowest::Slowest,
};
use crate::{
    distribution::{Binning, Layout, Measure, Totals},
    os::memory::Single,
    shard::update,
    sync::{
        AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
        fence,
    },
};

/// Valid samples that share one bin, as keys.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub(crate) least: u128,
    pub(crate) greatest: u128,
    pub(crate) count: u64,
    pub(crate) total: u128,
}

impl Run {
    #[inline]
    pub(crate) fn one(key: u128) -> Self {
        Self { least: key, greatest: key, count: 1, total: key }
    }

    #[inline]
    pub(crate) fn repeated<V: Measure>(sample: V, count: u64) -> Self {
        Self { count, total: sample.times(count).key(), ..Self::one(sample.key()) }
    }
}

/// The fast path's fields come first, to share one cache line.
#[repr(C)]
pub(super) struct ThreadHistogram<V> {
    /// Only tells the collector that something changed. It derives the count from the bins.
    count: AtomicU64,
    total: Wide,
    route: FastRange,
    pub(super) pacer: Sampler,
    min: Wide,
    /// Zero until there are extremes.
    max: Wide,
    version: SeqLock,
    bins: Bins,
    slowest: Option<Single<Slowest>>,
    measure: PhantomData<V>,
}

// SAFETY: the cells of the route and the slowest are used only by the `unsafe` methods, whose caller is
// the one writer.
unsafe impl<V> Sync for ThreadHistogram<V> {}
// SAFETY: nothing in it belongs to a thread.
unsafe impl<V> Send for ThreadHistogram<V> {}

#[derive(Default)]
#[repr(C)]
struct Wide {
    low: AtomicU64,
    high: AtomicU64,
}

impl Wide {
    #[inline]
    fn get(&self) -> u128 {
        u128::from(self.low.load(Relaxed)) | u128::from(self.high.load(Relaxed)) << 64
    }

    fn store(&self, value: u128) {
        self.low.store(value as u64, Relaxed);
        self.high.store((value >> 64) as u64, Relaxed);
    }

    #[inline]
    fn change(&self, version: &SeqLock, change: impl FnOnce(u128) -> u128) {
        let old = self.get();
        match change(old) {
            new if new == old => {}
            new if new >> 64 == old >> 64 => self.low.store(new as u64, Relaxed),
            new => version.write(|| self.store(new)),
        }
    }
}

impl<V: Measure> ThreadHistogram<V> {
    pub(super) fn new(layout: &Layout<V>) -> Option<Self> {
        let slowest = match layout.settings.slowest {
            Some(count) => Some(Single::new(Slowest::new(count, layout.is_negative)?)?),
            None => None,
        };
        Some(Self {
            count: AtomicU64::new(0),
            total: Wide::default(),
            route: FastRange::new(&layout.binning),
            pacer: Sampler::default(),
            min: Wide::default(),
            max: Wide::default(),
            version: SeqLock::default(),
            bins: Bins::default(),
            slowest,
            measure: PhantomData,
        })
    }

    /// Records a sample if the fast path can, and says whether it did.
    ///
    /// # Safety
    /// The caller is the only writer, and `binning` gives the one that this was made with.
    #[inline(always)]
    pub(super) unsafe fn try_record<'a>(
        &self,
        offer: FastSample<V>,
        binning: impl FnOnce() -> &'a Binning,
    ) -> bool {
        // SAFETY: `grow` leads the route to each new block, and `record_run` widens it.
        let Some(digit) = (unsafe { self.route.digit(offer, binning) }) else { return false };
        let FastSample { key, count, .. } = offer;
        let Some(total) = V::add_keys(self.total.low.load(Relaxed), key, count) else {
            return false;
        };
        let Some(in_bin) = digit.load(Relaxed).checked_add(count) else { return false };
        digit.store(in_bin, Relaxed);
        self.total.low.store(total, Relaxed);
        update(&self.count, |before| before.wrapping_add(count.into()));
        true
    }

    /// `None` if it needed memory and got none. Nothing has changed then. With no `sight`, the samples
    /// were not measured, and are not among the slowest.
    ///
    /// # Safety
    /// The caller is the only writer, and `binning` is the one that this was made with.
    #[inline]
    pub(super) unsafe fn record_run(
        &self,
        run: Run,
        binning: &Binning,
        sight: Option<impl FnOnce() -> SampleOrigin>,
    ) -> Option<()> {
        let (bucket, bin) = binning.locate::<V>(run.least).unzip();
        // SAFETY: the caller is the only writer, and the block is not used after it has grown.
        let current = unsafe { self.bins.current() };
        let had = current.and_then(|block| block.count(bin));
        let (before, after) = (had.unwrap_or(0), had.unwrap_or(0).saturating_add(run.count));
        let block = match current {
            Some(block) if had.is_some() && digits_of(after) <= block.digits => block,
            _ => {
                let none = binning.grid.under..binning.grid.under;
                let near = bucket.filter(|_| had.is_none()).map(|at| binning.buckets_near(at));
                // SAFETY: the caller's promises.
                unsafe { self.with_room(near.unwrap_or(none), digits_of(after), binning)? }
            }
        };
        if run.least != 0 {
            self.widen_extremes(run);
        }
        // Only `least` is known to have room, whatever the caller says of the others.
        self.route.widen::<V>(run.least, bucket.is_none_or(|at| binning.grid.is_end(at)));
        block.set(bin, before, after, &self.bins.carries);
        self.add_to_totals(run);
        let Some(slowest) = &self.slowest else {
            self.route.open(0..u64::MAX);
            return Some(());
        };
        if let Some(sight) = sight {
            slowest.offer(run.least.try_into().unwrap_or(u64::MAX), run.count, sight);
        }
        self.route.open(slowest.unwanted());
        // The collector may have shut it a moment ago. If even this misses that, it does so again.
        if slowest.is_behind() {
            self.route.shut();
        }
        Some(())
    }

    #[inline]
    fn widen_extremes(&self, Run { least, greatest, .. }: Run) {
        if self.max.get() == 0 {
            self.version.write(|| {
                self.min.store(least);
                self.max.store(greatest);
            });
        }
        self.min.change(&self.version, |min| min.min(least));
        self.max.change(&self.version, |max| max.max(greatest));
        fence(Release);
    }

    /// Adds all that another tally has. `None` if it needed memory and got none. Nothing has changed
    /// then.
    ///
    /// # Safety
    /// As for [`Self::record_run`]. The other has the same binning, and no writer.
    pub(super) unsafe fn absorb(
        &self,
        other: &Self,
        binning: &Binning,
        sums: &mut Vec<u64>,
    ) -> Option<()> {
        let (least, greatest) = (other.min.get(), other.max.get());
        let (buckets, bins) = binning.between::<V>(least, greatest);
        sums.clear();
        sums.resize(bins.len(), 0);
        let zeros = other.bins.add_to(bins.start, sums);
        let zeros = zeros.saturating_add(self.bins.add_to(bins.start, sums));
        let digits = digits_of(sums.iter().fold(zeros, |any, sum| any | sum));
        // SAFETY: the caller's promises.
        let block = unsafe { self.with_room(buckets, digits, binning) }?;
        let counts = bins.map(Some).zip(sums.iter().copied()).chain([(None, zeros)]);
        for (bin, sum) in counts.filter(|count| count.1 > 0) {
            block.set(bin, block.count(bin).unwrap_or(0), sum, &self.bins.carries);
        }
        let run =
            Run { least, greatest, count: other.count.load(Relaxed), total: other.total.get() };
        if least != 0 {
            self.widen_extremes(run);
        }
        self.add_to_totals(run);
        if let Some(slowest) = &self.slowest {
            other.take_slowest(|key, seen| slowest.offer(key, 1, || seen));
        }
        Some(())
    }

    /// Visits the greatest samples since the last call. Any thread may call this, one at a time.
    /// [`Self::totals`] then covers them.
    #[inline]
    pub(super) fn take_slowest(&self, visit: impl FnMut(u64, SampleOrigin)) {
        if let Some(slowest) = &self.slowest {
            slowest.take(visit);
            if slowest.is_behind() {
                self.route.shut();
            }
        }
    }

    #[inline]
    fn add_to_totals(&self, run: Run) {
        self.total.change(&self.version, |total| V::plus_keys(total, run.total));
        update(&self.count, |count| count.saturating_add(run.count));
    }

    /// Makes room for any count in any bin, so that no later sample allocates.
    ///
    /// # Safety
    /// As for [`Self::record_run`].
    pub(super) unsafe fn reserve(&self, binning: &Binning) {
        // SAFETY: the caller's promises.
        unsafe { self.with_room(binning.buckets(), MAX_DIGITS, binning) };
    }

    /// The block, after growing it if it lacks some of these buckets or digits.
    ///
    /// # Safety
    /// As for [`Self::record_run`], and no earlier block is used again.
    #[cold]
    unsafe fn with_room(
        &self,
        buckets: Range<u32>,
        digits: usize,
        binning: &Binning,
    ) -> Option<&Block> {
        let has_room = |block: &&Block| {
            let covers = block.buckets.start <= buckets.start && buckets.end <= block.buckets.end;
            (covers || buckets.is_empty()) && digits <= block.digits
        };
        // SAFETY: the caller's promises.
        unsafe {
            self.bins.current().filter(has_room).or_else(|| {
                let block = self.bins.grow(buckets, digits, binning)?;
                self.route.lead_to(block, binning.grid);
                Some(block)
            })
        }
    }

    /// The extremes leave zeros out. Any thread may call this.
    #[inline]
    pub(super) fn totals(&self) -> Totals<V> {
        let (total, min, max) =
            self.version.read(|| (self.total.get(), self.min.get(), self.max.get()));
        let extremes = (max != 0).then(|| (V::from_key(min), V::from_key(max)));
        Totals { count: self.count.load(Relaxed), total: V::from_key(total), extremes }
    }

    /// Adds the counts of the bins from `first`, and returns that of zeros. Any thread may call
    /// this. [`Self::totals`] then covers all that was added.
    pub(super) fn add_counts_to(&self, first: usize, sums: &mut [u64]) -> u64 {
        let zeros = self.bins.add_to(first, sums);
        fence(Acquire);
        zeros
    }
}
