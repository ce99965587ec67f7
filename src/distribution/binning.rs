//! Maps each sample to the *bin*, or counter, that the recording thread increments.
//!
//! The user's exact bounds cut some of the grid's buckets in two. A sample's bin is its bucket's
//! index plus the number of bounds below the sample, which gives each piece of a bucket its own
//! number. So one increment serves both the quantiles and the counts at the bounds, and the two can
//! never disagree. Zeros are counted separately.
//!
//! A meter that keeps buckets only does not add the bucket's index, so its bins are the spans
//! between bounds.

use std::ops::Range;

use super::{Grid, Measure};

#[derive(Debug)]
pub(crate) struct Binning {
    pub(crate) grid: Grid,
    /// Whether bin numbers include the bucket's index. This is `false` for a meter that keeps
    /// buckets only.
    pub(crate) is_fine: bool,
    /// The key of each bound.
    bound_keys: Box<[u64]>,
    /// For each bucket from `grid.under` to `grid.over`, the number of bounds in lower buckets. The
    /// entry's bits are inverted if the bucket itself contains a bound. The table is empty if the
    /// meter has fine buckets and no bounds.
    pub(crate) bounds_below: Box<[i16]>,
}

impl Binning {
    /// The grid must cover every bound, so that none cuts `under` or `over`.
    pub(super) fn new<V: Measure>(grid: Grid, bounds: &[V], is_fine: bool) -> Self {
        let of_bounds: Vec<u32> =
            bounds.iter().map(|bound| grid.index(bound.magnitude())).collect();
        let count_below = |bucket| {
            let below = of_bounds.partition_point(|&of_bound| of_bound < bucket);
            if of_bounds.get(below) == Some(&bucket) { !(below as i16) } else { below as i16 }
        };
        let buckets = if bounds.is_empty() && is_fine { 0..0 } else { grid.under..grid.over + 1 };
        Self {
            grid,
            is_fine,
            bound_keys: bounds.iter().map(|bound| bound.key() as u64).collect(),
            bounds_below: buckets.map(count_below).collect(),
        }
    }

    /// All buckets except the bucket for zeros.
    pub(crate) fn buckets(&self) -> Range<u32> {
        self.grid.under..self.grid.over + 1
    }

    /// The range of buckets around `bucket` that is worth allocating together with it.
    pub(crate) fn buckets_near(&self, bucket: u32) -> Range<u32> {
        let (all, margin) = (self.buckets(), (1 << self.grid.bits) / 2);
        if !self.is_fine {
            return all;
        }
        bucket.saturating_sub(margin).max(all.start)..(bucket + 1 + margin).min(all.end)
    }

    /// The bins that cover a subrange of [`buckets`](Self::buckets).
    pub(crate) fn bins(&self, buckets: &Range<u32>) -> Range<usize> {
        let (first, next) = (self.bin_in(buckets.start, 0), self.bin_in(buckets.end, 0));
        // If bin numbers do not include the bucket's index, the next bucket's first bin is also
        // this range's last bin.
        first..next + usize::from(!self.is_fine && !buckets.is_empty())
    }

    /// The buckets and the bins from the key `least` to the key `greatest`. Both ranges are empty
    /// if either key is zero.
    #[inline]
    pub(crate) fn between<V: Measure>(
        &self,
        least: u128,
        greatest: u128,
    ) -> (Range<u32>, Range<usize>) {
        match self.locate::<V>(least).zip(self.locate::<V>(greatest)) {
            Some((first, last)) => (first.0..last.0 + 1, first.1..last.1 + 1),
            None => (self.grid.under..self.grid.under, 0..0),
        }
    }

    /// The bucket and the bin of a key, or `None` if the key is zero.
    #[inline]
    pub(crate) fn locate<V: Measure>(&self, key: u128) -> Option<(u32, usize)> {
        let bucket = self.grid.index(V::magnitude_of(key));
        (key != 0).then(|| (bucket, self.bin_in(bucket, key as u64)))
    }

    /// The number of bounds below a key.
    #[inline]
    pub(crate) fn bounds_below<V: Measure>(&self, key: u128) -> usize {
        match key {
            0 => 0,
            _ => self.bounds_below_in(self.grid.index(V::magnitude_of(key)), key as u64),
        }
    }

    #[inline]
    fn bin_in(&self, bucket: u32, key: u64) -> usize {
        self.bounds_below_in(bucket, key) + if self.is_fine { bucket as usize } else { 0 }
    }

    #[inline]
    fn bounds_below_in(&self, bucket: u32, key: u64) -> usize {
        match self.bounds_below.get((bucket - self.grid.under) as usize) {
            Some(&cut @ ..0) => self.bounds_below_in_cut(cut, key),
            Some(&below) => below as usize,
            None => self.bound_keys.len(),
        }
    }

    /// The number of bounds below a key whose bucket contains a bound. `cut` is that bucket's
    /// negative entry in `bounds_below`.
    #[inline(always)]
    pub(crate) fn bounds_below_in_cut(&self, cut: i16, key: u64) -> usize {
        let mut below = !cut as usize;
        while self.bound_keys.get(below).is_some_and(|&bound| bound < key) {
            below += 1;
        }
        below
    }
}
