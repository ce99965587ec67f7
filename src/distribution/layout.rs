//! A meter's checked settings, and how its bins become a histogram.

use std::{
    any::Any,
    sync::{Arc, Weak},
    time::Duration,
};

use super::{
    Binning, Counts, DistributionSettings, Grid, Histogram, Measure, Shape, Totals,
    counts::Packer,
    settings::{InvalidSetting, STEPS, WINDOW},
    signed::{on_own_side, split_bounds},
};
use crate::simd::vectorized;

/// Checked settings, with the tables that recording needs. Series that are set up alike share it.
#[derive(Debug)]
pub(crate) struct Layout<V> {
    pub(crate) settings: DistributionSettings,
    /// The shape of this layout's bins. For a signed meter, that is the side from zero up.
    shape: Arc<Shape<V>>,
    pub(crate) signed: Option<Signed<V>>,
    /// Whether its bins count the absolute values of negative samples.
    pub(crate) is_negative: bool,
    pub(crate) binning: Binning,
    /// The bin of each bound.
    bound_bins: Box<[usize]>,
}

/// The extra parts of a signed meter's layout.
#[derive(Debug)]
pub(crate) struct Signed<V> {
    /// The shape of both signs together.
    pub(crate) shape: Arc<Shape<V>>,
    /// The layout of the histogram that counts the negative samples.
    pub(crate) negatives: Arc<Layout<V>>,
    /// Whether readings are unsigned until there is a negative sample.
    pub(crate) is_latent: bool,
}

/// The layouts that a registry was most recently asked for, with the latest last. They are kept so
/// that series with equal settings share one layout.
#[derive(Debug, Default)]
pub(crate) struct Layouts(Vec<Weak<dyn Any + Send + Sync>>);

impl Layouts {
    const MAX_LEN: usize = 32;

    pub(crate) fn get<V: Measure>(
        &mut self,
        settings: &DistributionSettings,
    ) -> Result<Arc<Layout<V>>, InvalidSetting> {
        let known = self.0.iter().enumerate().rev().find_map(|(at, known)| {
            let layout = known.upgrade()?.downcast::<Layout<V>>().ok()?;
            (layout.settings == *settings).then_some((at, layout))
        });
        let (at, layout) = match known {
            Some((at, layout)) => (Some(at), layout),
            None => {
                ((self.0.len() == Self::MAX_LEN).then_some(0), Arc::new(Layout::new(settings)?))
            }
        };
        at.map(|at| self.0.remove(at));
        self.0.push(Arc::downgrade(&layout) as _);
        Ok(layout)
    }
}

impl<V: Measure> Layout<V> {
    fn new(settings: &DistributionSettings) -> Result<Self, InvalidSetting> {
        settings.check_final::<V>()?;
        let bounds = settings.bounds::<V>();
        if !settings.signed {
            return Ok(Self::with_bounds(settings, bounds));
        }
        let (negative, others) = split_bounds(&bounds);
        let layout = Self::with_bounds(settings, others);
        let shape = Arc::new(Shape { bounds, is_signed: true, ..Shape::clone(&layout.shape) });
        let is_latent = settings.is_bridged && negative.is_empty();
        let negatives =
            Arc::new(Self { is_negative: true, ..Self::with_bounds(settings, negative) });
        Ok(Self { signed: Some(Signed { shape, negatives, is_latent }), ..layout })
    }

    fn with_bounds(settings: &DistributionSettings, bounds: Vec<V>) -> Self {
        let grid = grid_for::<V>(settings);
        let binning = Binning::new(grid, &bounds, !settings.buckets_only);
        let bin = |bound: &V| binning.locate::<V>(bound.key()).map_or(0, |(_, bin)| bin);
        Self {
            settings: settings.clone(),
            signed: None,
            is_negative: false,
            bound_bins: bounds.iter().map(bin).collect(),
            shape: Arc::new(match settings.totals_only {
                true => Shape::totals_only(),
                false => {
                    let grid = binning.is_fine.then_some(grid);
                    let quantiles = settings.published_quantiles();
                    Shape { grid, bounds, quantiles, is_signed: false, imported: None }
                }
            }),
            binning,
        }
    }

    /// The shape that snapshots show before there is any sample.
    #[inline]
    pub(crate) fn shape(&self) -> &Arc<Shape<V>> {
        self.signed
            .as_ref()
            .filter(|signed| !signed.is_latent)
            .map_or(&self.shape, |signed| &signed.shape)
    }

    /// The number of the meter's bounds below a sample.
    #[inline]
    pub(crate) fn bounds_below(&self, sample: V) -> usize {
        match &self.signed {
            Some(signed) => signed.shape.bounds.partition_point(|&bound| bound < sample),
            None => self.binning.bounds_below::<V>(sample.key()),
        }
    }

    pub(crate) fn window(&self) -> Duration {
        self.settings.window.unwrap_or(WINDOW)
    }

    /// How often the recent window moves.
    pub(crate) fn step(&self) -> Duration {
        self.window() / STEPS
    }

    /// Builds a histogram from the count of zeros and the counts of the bins from `first` on. The
    /// histogram's count is their sum, whatever `totals` says, so that the two always agree.
    pub(crate) fn histogram(
        &self,
        zeros: u64,
        first: usize,
        bins: &mut [u64],
        totals: Totals<V>,
    ) -> Histogram<V> {
        let (mut packer, mut count) = (Packer::default(), zeros);
        let mut at_bounds = Vec::with_capacity(self.bound_bins.len());
        packer.add(0, &[zeros][..zeros.min(1) as usize]);
        vectorized(
            #[inline(always)]
            || {
                hold_sum_within(u64::MAX - zeros, bins);
                let (mut rest, mut next) = (&*bins, first);
                // Between two bounds, a bucket's index is its bin less the number of bounds passed.
                for end in self.bound_bins.iter().map(|bin| bin + 1).chain([usize::MAX]) {
                    let (piece, after) = rest.split_at(end.saturating_sub(next).min(rest.len()));
                    if self.shape.grid.is_some() && !piece.is_empty() {
                        packer.add((next - at_bounds.len()) as i32, piece);
                    }
                    count += piece.iter().sum::<u64>();
                    at_bounds.extend((end != usize::MAX).then_some(count));
                    (rest, next) = (after, next + piece.len());
                }
            },
        );
        let buckets = if self.shape.grid.is_some() { packer.finish() } else { Counts::default() };
        let totals = Totals { count, ..totals }.reconciled();
        let extremes = totals.extremes.filter(|_| !self.settings.totals_only);
        Histogram {
            shape: self.shape.clone(),
            totals: Totals { extremes, ..totals },
            buckets,
            at_bounds,
        }
    }
}

/// Reduces the later counts as far as needed to keep the sum of all counts within `room`.
#[inline(always)]
fn hold_sum_within(mut room: u64, counts: &mut [u64]) {
    let ceiling = counts.iter().fold(0, |any, count| any | count);
    if ceiling.checked_mul(counts.len() as u64).is_none_or(|most| most > room) {
        for count in counts {
            *count = room.min(*count);
            room -= *count;
        }
    }
}

/// Chooses a grid that covers the expected range and every bound. Both signs get the same grid.
fn grid_for<V: Measure>(settings: &DistributionSettings) -> Grid {
    let bits = match settings.precision {
        _ if settings.totals_only => return Grid::SINGLE,
        // Loom tracks every atomic word, so its models use one bucket for each power of two.
        _ if cfg!(shardmeter_loom) => 0,
        Some(1) => 4,
        Some(3) => 10,
        _ => Grid::USUAL_BITS,
    };
    let (min, max) = settings.range_or(V::DEFAULT_RANGE);
    let bounds = settings.bounds::<V>().into_iter();
    let amounts = bounds.chain([V::from_base(min), V::from_base(max)]).map(on_own_side);
    let positive = amounts.map(V::magnitude).filter(|&magnitude| magnitude > 0.0);
    let (least, greatest) = positive.fold((f64::MAX, 0.0), |(least, greatest), magnitude| {
        (magnitude.min(least), magnitude.max(greatest))
    });
    Grid::covering(bits, least, greatest)
}
