//! One thread's part of one histogram.
//!
//! # States
//! A histogram is *empty* until its thread first records, and all its bytes are then zero. The first
//! record allocates its [`Details`], which stay until the series is dropped or the shard is folded.
//!
//! # Who may touch each field
//! The *writer* is the thread that leases the shard. Only the writer calls the `unsafe` methods. Any
//! other thread may be a *reader*, and loads only atomic fields. A reader stores nothing that counts: it
//! may close the fast range, mark slowest samples as taken, and restart the sampler.
//!
//! # Invariants
//! - **The extremes cover every sample that a reader has counted.** The writer sets the extremes, runs
//!   a `Release` fence, and then counts. A reader loads the counts, runs an `Acquire` fence, and then
//!   loads the extremes. The fast path needs no fence, because it takes no new extreme.
//! - **No number is torn.** The total and the extremes take two words each, and a count in a bin takes
//!   up to four. The fast path changes only the lowest word of the total and of a count. A change to
//!   any higher word is made under the seqlock, and a reader that overlaps it tries again.
//! - **Once the writer is quiet, the bins add up to `count`.** While it runs, a reader may find either
//!   ahead of the other. So a snapshot takes its count from the bins. `count` tells the collector
//!   whether it has seen everything, and serves `Timer::count` and idle expiry.
//!
//! The extremes leave zeros out. A reader knows of those from their own count.

use std::{mem, ops::Range, sync::Arc};

use super::{
    bins::{Bins, Block, MAX_DIGITS, digits_of},
    fast_range::{FastRange, FastSample},
    origin::SampleOrigin,
    run::Run,
    sampler::Sampler,
    seqlock::SeqLock,
    slowest::Slowest,
};
use crate::{
    distribution::{Layout, Measure, Totals},
    os::memory::OnceBox,
    shard::{ShardCell, update},
    sync::{
        AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
        fence,
    },
};

/// The part that lies in the shard's page. All that a plain sample needs is in its first cache line.
#[repr(C, align(64))]
pub(crate) struct ThreadHistogram<V> {
    count: AtomicU64,
    total: Wide,
    details: OnceBox<Details<V>>,
    range: FastRange,
}

/// The part that only the slow path and readers need.
struct Details<V> {
    layout: Arc<Layout<V>>,
    seqlock: SeqLock,
    min: Wide,
    /// It is zero until there are extremes.
    max: Wide,
    bins: Bins,
    sampler: Sampler,
    slowest: OnceBox<Slowest>,
}

// SAFETY: the fields of the range and of the slowest samples that are not atomic are used only by the
// `unsafe` methods, whose caller is the one writer.
unsafe impl<V: Measure> Sync for ThreadHistogram<V> {}
// SAFETY: the range points only to memory that the histogram owns, and none of that belongs to a thread.
unsafe impl<V: Measure> Send for ThreadHistogram<V> {}

impl<V> Default for ThreadHistogram<V> {
    fn default() -> Self {
        let (count, total, details, range) = Default::default();
        Self { count, total, details, range }
    }
}

/// The writer's side.
impl<V: Measure> ThreadHistogram<V> {
    /// Records a sample if the fast path can, and says whether it did.
    ///
    /// # Safety
    /// The caller is the writer.
    #[inline(always)]
    pub(super) unsafe fn try_record(&self, FastSample { key, count, .. }: FastSample<V>) -> bool {
        // SAFETY: `with_room` points the range to each new block, and `record_run` widens the range
        // only to keys that have room.
        let Some(digit) = (unsafe { self.range.digit::<V>(key) }) else { return false };
        let Some(total) = V::add_keys(self.total.low.load(Relaxed), key, count) else {
            return false;
        };
        let Some(in_bin) = digit.load(Relaxed).checked_add(count) else { return false };
        digit.store(in_bin, Relaxed);
        self.total.low.store(total, Relaxed);
        update(&self.count, |before| before.wrapping_add(count.into()));
        true
    }

    /// The slow path. It returns `None`, and counts nothing, if it needed memory and got none. Samples
    /// with no `origin` were not measured, and so are never among the slowest.
    ///
    /// # Safety
    /// The caller is the writer.
    #[inline]
    pub(super) unsafe fn record_run(
        &self,
        run: Run,
        layout: &Arc<Layout<V>>,
        origin: Option<impl FnOnce() -> SampleOrigin>,
    ) -> Option<()> {
        // SAFETY: the caller is the writer.
        let details = unsafe { self.details.get_or_insert(|| Details::new(layout)) }?;
        let binning = &details.layout.binning;
        let (bucket, bin) = binning.locate::<V>(run.least).unzip();
        // SAFETY: the caller is the writer, and the block is not used after it has grown.
        let current = unsafe { details.bins.current() };
        let had = current.and_then(|block| block.count(bin));
        let (before, after) = (had.unwrap_or(0), had.unwrap_or(0).saturating_add(run.count));
        let block = match current {
            Some(block) if had.is_some() && digits_of(after) <= block.digits => block,
            _ => {
                let near = bucket.filter(|_| had.is_none()).map(|at| binning.buckets_near(at));
                let buckets = near.unwrap_or(binning.grid.under..binning.grid.under);
                // SAFETY: as above.
                unsafe { self.with_room(details, buckets, digits_of(after))? }
            }
        };
        details.widen_extremes(run);
        block.set(bin, before, after, &details.seqlock);
        self.add_to_totals(details, run);

        self.range.widen::<V>(run.least, bucket.is_none_or(|at| binning.grid.is_end(at)));
        let slowest = details.slowest.get();
        if let Some((slowest, origin)) = slowest.zip(origin) {
            slowest.offer(run.least.try_into().unwrap_or(u64::MAX), run.count, origin);
        }
        self.range.open(slowest.map_or(0..u64::MAX, Slowest::unwanted));
        // Opening may have undone the collector's closing. If this check misses that too, the next
        // collection closes the range again. The fast path also must not wrap a huge count.
        if slowest.is_some_and(Slowest::is_behind) || self.count.load(Relaxed) > u64::MAX / 2 {
            self.range.close();
        }
        Some(())
    }

    /// Makes room for any count in any bin, so that no later sample allocates.
    ///
    /// # Safety
    /// The caller is the writer.
    pub(super) unsafe fn reserve(&self, layout: &Arc<Layout<V>>) -> Option<()> {
        // SAFETY: the caller is the writer, and holds no block.
        unsafe {
            let details = self.details.get_or_insert(|| Details::new(layout))?;
            self.with_room(details, details.layout.binning.buckets(), MAX_DIGITS).map(drop)
        }
    }

    /// `None` while the histogram is empty.
    ///
    /// # Safety
    /// The caller is the writer.
    #[inline(always)]
    pub(super) unsafe fn sampler(&self) -> Option<&Sampler> {
        // SAFETY: only a writer fills the box.
        Some(&unsafe { self.details.get_own() }?.sampler)
    }

    #[inline]
    fn add_to_totals(&self, details: &Details<V>, run: Run) {
        self.total.change(&details.seqlock, |total| V::plus_keys(total, run.total));
        update(&self.count, |count| count.saturating_add(run.count));
    }

    /// The block of counts, after growing it if it lacks some of these buckets or digits.
    ///
    /// # Safety
    /// The caller is the writer, `details` are this histogram's, and no earlier block is used again.
    #[cold]
    unsafe fn with_room<'a>(
        &self,
        details: &'a Details<V>,
        buckets: Range<u32>,
        digits: usize,
    ) -> Option<&'a Block> {
        let has_room = |block: &&Block| {
            let covers = block.buckets.start <= buckets.start && buckets.end <= block.buckets.end;
            (covers || buckets.is_empty()) && digits <= block.digits
        };
        let binning = &details.layout.binning;
        // SAFETY: by the contract.
        unsafe {
            details.bins.current().filter(has_room).or_else(|| {
                let block = details.bins.grow(buckets, digits, binning)?;
                self.range.point_to(block, binning);
                Some(block)
            })
        }
    }
}

/// The readers' side. Any thread may call these.
impl<V: Measure> ThreadHistogram<V> {
    #[inline]
    pub(super) fn totals(&self) -> Totals<V> {
        let Some(Details { seqlock, min, max, .. }) = self.details.get() else {
            return Totals::EMPTY;
        };
        let (total, min, max) = seqlock.read(|| (self.total.get(), min.get(), max.get()));
        let extremes = (max != 0).then(|| (V::from_key(min), V::from_key(max)));
        Totals { count: self.count.load(Relaxed), total: V::from_key(total), extremes }
    }

    /// Adds the counts of the bins from `first` on to `sums`, and returns the count of zeros. A later
    /// call of [`Self::totals`] has extremes that cover all those samples.
    pub(super) fn add_counts_to(&self, first: usize, sums: &mut [u64]) -> u64 {
        let Some(details) = self.details.get() else { return 0 };
        let zeros = details.bins.add_to(first, sums, &details.seqlock);
        fence(Acquire);
        zeros
    }

    /// Visits the greatest samples since the last call. Readers must take turns at this. The bins have
    /// counted those samples by the time that it returns.
    #[inline]
    pub(super) fn take_slowest(&self, visit: impl FnMut(u64, SampleOrigin)) {
        if let Some(slowest) = self.details.get().and_then(|details| details.slowest.get()) {
            slowest.take(visit);
            if slowest.is_behind() {
                self.range.close();
            }
        }
    }

    /// Has the writer of a sampled timer time its next calls.
    pub(super) fn restart_sampler(&self) {
        self.details.get().inspect(|details| details.sampler.restart());
    }
}

// SAFETY: each field is an integer, a float, a flag or a pointer, and its default is zero.
unsafe impl<V: Measure> ShardCell for ThreadHistogram<V> {
    #[inline]
    fn is_empty(&self) -> bool {
        self.details.get().is_none()
    }

    fn absorb(&mut self, other: &mut Self) -> Option<()> {
        let (Some(ours), Some(theirs)) = (self.details.get(), other.details.get()) else {
            if self.is_empty() {
                mem::swap(self, other);
            }
            return Some(());
        };
        let (least, greatest) = (theirs.min.get(), theirs.max.get());
        let (buckets, bins) = ours.layout.binning.between::<V>(least, greatest);
        let mut sums = Vec::new();
        sums.try_reserve_exact(bins.len()).ok()?;
        sums.resize(bins.len(), 0);
        let zeros = other.add_counts_to(bins.start, &mut sums);
        let zeros = zeros.saturating_add(self.add_counts_to(bins.start, &mut sums));
        let digits = digits_of(sums.iter().fold(zeros, |any, sum| any | sum));
        // SAFETY: `&mut self` makes this thread the writer.
        let block = unsafe { self.with_room(ours, buckets, digits) }?;
        for (bin, sum) in
            bins.map(Some).zip(sums).chain([(None, zeros)]).filter(|(_, sum)| *sum > 0)
        {
            block.set(bin, block.count(bin).unwrap_or(0), sum, &ours.seqlock);
        }
        let all =
            Run { least, greatest, count: other.count.load(Relaxed), total: other.total.get() };
        ours.widen_extremes(all);
        self.add_to_totals(ours, all);
        if let Some(slowest) = ours.slowest.get() {
            other.take_slowest(|key, origin| slowest.offer(key, 1, || origin));
        }
        // The slow path decides anew what the fast path may take, now that the count may be huge.
        self.range.close();
        *other = Self::default();
        Some(())
    }
}

impl<V: Measure> Details<V> {
    #[cold]
    fn new(layout: &Arc<Layout<V>>) -> Option<Self> {
        let (seqlock, min, max, bins, sampler, slowest) = Default::default();
        let details = Self { layout: layout.clone(), seqlock, min, max, bins, sampler, slowest };
        if let Some(count) = layout.settings.slowest {
            // SAFETY: no other thread has seen the box.
            unsafe { details.slowest.get_or_insert(|| Slowest::new(count, layout.is_negative)) }?;
        }
        Some(details)
    }

    #[inline]
    fn widen_extremes(&self, Run { least, greatest, .. }: Run) {
        if least == 0 {
            return;
        }
        if self.max.get() == 0 {
            self.seqlock.write(|| {
                self.min.store(least);
                self.max.store(greatest);
            });
        }
        self.min.change(&self.seqlock, |min| min.min(least));
        self.max.change(&self.seqlock, |max| max.max(greatest));
        fence(Release);
    }
}

/// A number of 128 bits in two words. Readers must load it under the seqlock.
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

    /// Takes the seqlock only if the high word changes.
    #[inline]
    fn change(&self, seqlock: &SeqLock, change: impl FnOnce(u128) -> u128) {
        let old = self.get();
        match change(old) {
            new if new == old => {}
            new if new >> 64 == old >> 64 => self.low.store(new as u64, Relaxed),
            new => seqlock.write(|| self.store(new)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distribution::Layouts;

    #[test]
    fn a_wide_number_takes_the_seqlock_only_if_its_high_word_changes() {
        let (wide, seqlock) = (Wide::default(), SeqLock::default());
        for (new, is_locked) in [(1, false), (2, false), (1 << 64, true), ((1 << 64) + 1, false)] {
            let undisturbed = seqlock.try_read(|| wide.change(&seqlock, |_| new));
            assert_eq!((wide.get(), undisturbed.is_none()), (new, is_locked));
        }
    }

    #[test]
    fn absorbing_moves_every_count_even_if_two_bins_need_the_same_new_digit() {
        let layout = Layouts::default().get::<f64>(&Default::default()).unwrap();
        let [mut ours, mut theirs] = <[ThreadHistogram<f64>; 2]>::default();
        for (histogram, sample) in [(&ours, 0.0), (&ours, 5.0), (&theirs, 0.0), (&theirs, 5.0)] {
            let run = Run::repeated(sample, 40_000);
            // SAFETY: no other thread has the histogram.
            unsafe { histogram.record_run(run, &layout, None::<fn() -> _>) }.unwrap();
        }
        assert_eq!(ours.absorb(&mut theirs), Some(()));
        assert!(theirs.is_empty());
        assert_eq!((ours.totals().count, ours.add_counts_to(0, &mut [])), (160_000, 80_000));
    }
}
