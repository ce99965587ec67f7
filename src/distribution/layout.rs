//! Where a recording thread counts each sample.
//!
//! Exact bounds cut some buckets in two. A sample's *bin* is its bucket's index plus the number of
//! bounds below it, which gives each piece a number of its own. So one increment serves both the
//! quantiles and the bounds, and the two can never disagree.

use std::{ops::Range, sync::Arc, time::Duration};

use super::{DistributionSettings, Grid, Histogram, Measure, Shape, Totals, settings::Objection};

/// Checked settings, with the tables that recording needs. Series of one name share it.
#[derive(Debug)]
pub(crate) struct Layout<V> {
    pub(crate) settings: DistributionSettings,
    pub(crate) shape: Arc<Shape<V>>,
    pub(crate) grid: Grid,
    /// The key of each bound, then `u64::MAX` to end any search.
    pub(crate) bound_keys: Box<[u64]>,
    /// For each bucket from `grid.under` to `grid.over`, the number of bounds in lower buckets,
    /// with its bits flipped if the bucket holds a bound itself. Empty if there are no bounds.
    pub(crate) bounds_below: Box<[i16]>,
    /// The bin of each bound.
    bound_bins: Box<[usize]>,
}

/// Where a sample is counted. The three ends are kept apart, so that one stray sample does not
/// stretch a thread's bins over the whole range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    Zero,
    Under,
    Bin(usize),
    Over,
}

impl<V: Measure> Layout<V> {
    pub(crate) fn new(settings: &DistributionSettings) -> Result<Self, Objection> {
        settings.check::<V>()?;
        let bounds = settings.bounds::<V>();
        let grid = grid_for(settings, &bounds);
        let bound_buckets: Vec<u32> =
            bounds.iter().map(|bound| grid.index(bound.magnitude())).collect();
        let count_below = |bucket| {
            let below = bound_buckets.partition_point(|&of_bound| of_bound < bucket);
            if bound_buckets.get(below) == Some(&bucket) { !(below as i16) } else { below as i16 }
        };
        let buckets = if bounds.is_empty() { 0..0 } else { grid.under..grid.over + 1 };
        Ok(Self {
            settings: settings.clone(),
            grid,
            bound_keys: bounds.iter().map(|bound| bound.key() as u64).chain([u64::MAX]).collect(),
            bounds_below: buckets.map(count_below).collect(),
            bound_bins: bound_buckets.iter().enumerate().map(|(n, &at)| at as usize + n).collect(),
            shape: Arc::new(match settings.totals_only {
                true => Shape::totals_only(),
                false => {
                    Shape { grid: Some(grid), bounds, quantiles: settings.published_quantiles() }
                }
            }),
        })
    }

    pub(crate) fn window(&self) -> Duration {
        self.settings.window.unwrap_or(Duration::from_secs(60))
    }

    pub(crate) fn place(&self, sample: V) -> Place {
        match self.grid.index(sample.magnitude()) {
            0 => Place::Zero,
            bucket if bucket == self.grid.under => Place::Under,
            bucket if bucket == self.grid.over => Place::Over,
            bucket => {
                let below = self.shape.bounds.partition_point(|&bound| bound < sample);
                Place::Bin(bucket as usize + below)
            }
        }
    }

    /// Every bin that [`Place::Bin`] can name.
    pub(crate) fn bins(&self) -> Range<usize> {
        self.bin(Place::Under) + 1..self.bin(Place::Over)
    }

    /// Numbers the ends too. The grid covers every bound, so none cuts `under` or `over`.
    pub(crate) fn bin(&self, place: Place) -> usize {
        match place {
            Place::Zero => 0,
            Place::Under => self.grid.under as usize + usize::from(self.bound_keys[0] == 0),
            Place::Bin(bin) => bin,
            Place::Over => self.grid.over as usize + self.bound_bins.len(),
        }
    }

    /// Builds a histogram from the counts of ascending bins. The count comes from them alone.
    pub(crate) fn histogram(
        &self,
        bins: impl Iterator<Item = (usize, u64)>,
        totals: Totals<V>,
    ) -> Histogram<V> {
        let mut buckets: Vec<(u32, u64)> = Vec::new();
        let mut at_bounds = Vec::with_capacity(self.bound_bins.len());
        let mut count = 0_u64;
        for (bin, in_bin) in bins.filter(|&(_, in_bin)| in_bin > 0) {
            while self.bound_bins.get(at_bounds.len()).is_some_and(|&of_bound| of_bound < bin) {
                at_bounds.push(count);
            }
            let in_bin = in_bin.min(u64::MAX - count);
            count += in_bin;
            let bucket = (bin - at_bounds.len()) as u32;
            match buckets.last_mut() {
                Some(last) if last.0 == bucket => last.1 += in_bin,
                _ if in_bin > 0 && self.shape.grid.is_some() => buckets.push((bucket, in_bin)),
                _ => {}
            }
        }
        at_bounds.resize(self.bound_bins.len(), count);
        buckets.shrink_to_fit();
        let totals = Totals { count, ..totals }.reconciled();
        let extremes = totals.extremes.filter(|_| self.shape.grid.is_some());
        Histogram {
            shape: self.shape.clone(),
            totals: Totals { extremes, ..totals },
            buckets,
            at_bounds,
        }
    }
}

fn grid_for<V: Measure>(settings: &DistributionSettings, bounds: &[V]) -> Grid {
    let bits = match settings.precision {
        // A bucket an octave is the cheapest way to count with no branch on the fast path.
        _ if settings.totals_only => 0,
        // Loom tracks each word, so it gets few.
        _ if cfg!(shardmeter_loom) => 0,
        Some(1) => 4,
        Some(3) => 10,
        _ => 7,
    };
    let (min, max) = settings.range_or(V::DEFAULT_RANGE);
    let magnitudes = bounds.iter().copied().chain([V::from_base(min), V::from_base(max)]);
    let positive = magnitudes.map(V::magnitude).filter(|&magnitude| magnitude > 0.0);
    let (least, greatest) = positive.fold((f64::MAX, 0.0), |(least, greatest), magnitude| {
        (magnitude.min(least), magnitude.max(greatest))
    });
    Grid::covering(bits, least, greatest)
}
