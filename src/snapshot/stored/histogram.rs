//! The stored form of a distribution.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::distribution::{Distribution, Grid, Histogram, Measure, Shape, Totals};

/// `I` is the type of a bucket's index: `u32`, or `i32` if the meter is signed.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredDistribution<V, I = u32> {
    grid: Option<StoredGrid>,
    bounds: Vec<V>,
    quantiles: Vec<f64>,
    all: StoredSamples<V, I>,
    /// `None` if all samples are recent.
    recent: Option<StoredSamples<V, I>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct StoredGrid {
    bits: u8,
    under: u32,
    over: u32,
}

#[derive(Serialize, Deserialize)]
struct StoredSamples<V, I> {
    count: u64,
    total: V,
    min_max: Option<(V, V)>,
    buckets: Vec<(I, u64)>,
    at_bounds: Vec<u64>,
}

/// The samples that another library counted.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredImport {
    samples: StoredDistribution<f64>,
    signed: bool,
    quantile_values: Vec<Option<f64>>,
}

impl StoredImport {
    pub(super) fn of(samples: &Distribution<f64>) -> Option<Self> {
        let quantile_values = samples.histogram().shape.imported.clone()?;
        Some(Self { samples: samples.into(), signed: samples.is_signed(), quantile_values })
    }

    pub(super) fn restore(self) -> Result<Distribution<f64>, &'static str> {
        let Self { samples, signed, quantile_values: values } = self;
        require(samples.grid.is_none(), "has an impossible grid")?;
        let fit = values.is_empty()
            || (values.len() == samples.quantiles.len() && samples.bounds.is_empty());
        require(
            fit && values.iter().flatten().all(|value| value.is_finite()),
            "has invalid quantiles",
        )?;
        samples.restore_as(signed, Some(values))
    }
}

pub(super) trait Index: Copy + TryFrom<i32> + TryInto<i32> {
    const IS_SIGNED: bool;
}

impl Index for u32 {
    const IS_SIGNED: bool = false;
}

impl Index for i32 {
    const IS_SIGNED: bool = true;
}

impl<V: Measure, I: Index> From<&Distribution<V>> for StoredDistribution<V, I> {
    fn from(samples: &Distribution<V>) -> Self {
        let (all, recent) = (samples.histogram(), samples.recent());
        let store = |histogram: &Histogram<V>| StoredSamples {
            count: histogram.totals.count,
            total: histogram.totals.total,
            min_max: histogram.totals.extremes,
            buckets: histogram.buckets.iter().filter_map(convert_index).collect(),
            at_bounds: histogram.at_bounds.clone(),
        };
        Self {
            grid: all.shape.grid.map(|Grid { bits, under, over }| StoredGrid { bits, under, over }),
            bounds: all.shape.bounds.clone(),
            quantiles: all.shape.quantiles.clone(),
            all: store(all),
            recent: (recent.histogram() != all).then(|| store(recent.histogram())),
        }
    }
}

impl<V: Measure, I: Index> StoredDistribution<V, I> {
    pub(super) fn restore(self) -> Result<Distribution<V>, &'static str> {
        self.restore_as(I::IS_SIGNED, None)
    }

    fn restore_as(
        self,
        is_signed: bool,
        imported: Option<Vec<Option<V>>>,
    ) -> Result<Distribution<V>, &'static str> {
        let grid = self.grid.map(|StoredGrid { bits, under, over }| Grid { bits, under, over });
        require(grid.is_none_or(Grid::is_valid), "has an impossible grid")?;
        let bounds_ascend = self.bounds.is_sorted_by(|a, b| a < b);
        let are_samples = self.bounds.iter().all(|bound| is_sample(bound, is_signed));
        require(bounds_ascend && are_samples, "has invalid bounds")?;
        require(are_quantiles(self.quantiles.iter().copied()), "has invalid quantiles")?;

        let (bounds, quantiles) = (self.bounds, self.quantiles);
        let shape = Arc::new(Shape { grid, bounds, quantiles, is_signed, imported });
        let recent = self.recent.map(|recent| recent.restore(&shape)).transpose()?;
        Ok(Distribution::with_recent(self.all.restore(&shape)?, recent))
    }
}

#[cfg(feature = "compact")]
impl<V, I: Index> StoredDistribution<V, I> {
    /// Swaps the buckets of all samples with `others[0]`, and those of the recent samples with
    /// `others[1]`. Returns `None` if an index does not fit in `I`.
    pub(super) fn swap_buckets(&mut self, others: &mut [Vec<(i32, u64)>; 2]) -> Option<()> {
        for (samples, other) in [&mut self.all].into_iter().chain(&mut self.recent).zip(others) {
            let incoming = other.drain(..).map(convert_index).collect::<Option<_>>()?;
            other.extend(
                std::mem::replace(&mut samples.buckets, incoming)
                    .into_iter()
                    .filter_map(convert_index),
            );
        }
        Some(())
    }

    pub(super) fn are_all_recent(&self) -> bool {
        self.recent.is_none()
    }
}

impl<V: Measure, I: Index> StoredSamples<V, I> {
    fn restore(self, shape: &Arc<Shape<V>>) -> Result<Histogram<V>, &'static str> {
        let Self { count, total, min_max: extremes, buckets, at_bounds } = self;
        let is_sample = |value: &V| is_sample(value, shape.is_signed);
        require(is_sample(&total), "has a total that is negative or not finite")?;
        let bucketed = if shape.grid.is_some() { count } else { 0 };
        let has_extremes = count > 0 && shape.has_extremes();
        let extremes_fit = extremes.map_or(!has_extremes, |(min, max)| {
            has_extremes && is_sample(&min) && is_sample(&max) && min <= max
        });
        require(extremes_fit, "has a min and max that do not fit its samples")?;

        let buckets: Option<Vec<(i32, u64)>> = buckets.into_iter().map(convert_index).collect();
        let buckets = buckets.ok_or("has invalid buckets")?;
        let is_on_grid = |&(index, count): &(i32, u64)| {
            count > 0 && shape.grid.is_some_and(|grid| grid.adopt(index, grid) == index)
        };
        let buckets_ascend = buckets.is_sorted_by(|a, b| a.0 < b.0);
        require(buckets_ascend && buckets.iter().all(is_on_grid), "has invalid buckets")?;
        let in_buckets = buckets.iter().try_fold(0_u64, |sum, bucket| sum.checked_add(bucket.1));
        require(in_buckets == Some(bucketed), "has buckets that do not add up to its count")?;

        let are_cumulative = at_bounds.iter().chain([&count]).is_sorted();
        require(
            are_cumulative && at_bounds.len() == shape.bounds.len(),
            "has invalid counts at its bounds",
        )?;
        Ok(Histogram {
            shape: shape.clone(),
            totals: Totals { count, total, extremes },
            buckets: buckets.into_iter().collect(),
            at_bounds,
        })
    }
}

fn convert_index<A: TryInto<B>, B>((index, count): (A, u64)) -> Option<(B, u64)> {
    Some((index.try_into().ok()?, count))
}

fn is_sample<V: Measure>(value: &V, is_signed: bool) -> bool {
    value.base().is_finite() && (is_signed || value.base() >= 0.0)
}

pub(super) fn are_quantiles(mut all: impl Iterator<Item = f64> + Clone) -> bool {
    all.clone().is_sorted_by(|a, b| a < b) && all.all(|quantile| (0.0..=1.0).contains(&quantile))
}

pub(super) fn require(holds: bool, fault: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(fault) }
}
