//! Assigns samples to the exponential buckets of other systems, so that no sample ever changes
//! bucket.
//!
//! A sample is normally placed at the middle of its fine bucket. That middle may lie beyond the min
//! or the max, and in a different exponential bucket from that extreme. The sample is then placed
//! at the extreme instead. It must stay there when the extremes later widen, because if any
//! bucket's count falls, Prometheus assumes that the whole histogram was reset.

use std::sync::Arc;

use super::{Grid, Histogram, Measure};

/// The scale of exponential buckets that are 2.2% wide. At any finer scale, the steps of this
/// crate's own buckets would show.
pub(crate) const FINEST_SCALE: i32 = 5;

/// Bucket `i` holds the absolute values in `(b^i, b^(i+1)]`, where `b = 2^(2^-FINEST_SCALE)`.
pub(crate) fn exponential_index(value: f64) -> i32 {
    ((value.abs().log2() * f64::from(1 << FINEST_SCALE)).ceil() as i32).saturating_sub(1)
}

/// The samples that are not placed at the middle of their bucket.
#[derive(Clone, Debug, Default)]
pub(super) struct Placement(Option<Arc<Vec<Run>>>);

#[derive(Clone, Copy, Debug)]
struct Run {
    bucket: i32,
    value: f64,
    count: u64,
}

/// The middle of a bucket, in base form.
fn middle<V: Measure>(grid: Grid, bucket: i32) -> f64 {
    grid.typical(bucket) / if V::IS_TIME { 1e9 } else { 1.0 }
}

impl Placement {
    /// Places any new samples at the extremes. This must be called with each newer histogram of a
    /// series.
    pub(super) fn follow<V: Measure>(&mut self, histogram: &Histogram<V>) {
        let Some((grid, (min, max))) = histogram.shape.grid.zip(histogram.totals.extremes) else {
            return;
        };
        for bucket in [min, max].map(|extreme| grid.signed_index(extreme.magnitude())) {
            let usual = middle::<V>(grid, bucket);
            let value = usual.max(min.base()).min(max.base());
            if value == usual || exponential_index(value) == exponential_index(usual) {
                continue;
            }
            let placed: u64 = self.runs(bucket).map(|run| run.count).sum();
            let count = histogram.buckets.get(bucket).saturating_sub(placed);
            if count > 0 {
                self.add(Run { bucket, value, count });
            }
        }
    }

    fn add(&mut self, new: Run) {
        let runs = Arc::make_mut(self.0.get_or_insert_default());
        let place = |run: &Run| (run.bucket, exponential_index(run.value));
        match runs.iter_mut().find(|run| place(run) == place(&new)) {
            Some(run) => run.count += new.count,
            None => runs.push(new),
        }
    }

    fn runs(&self, bucket: i32) -> impl Iterator<Item = &Run> {
        self.0.iter().flat_map(|runs| runs.iter()).filter(move |run| run.bucket == bucket)
    }

    /// Each value in base form with its number of samples, ascending.
    #[cfg(any(feature = "http", feature = "protobuf", feature = "otlp"))]
    pub(super) fn values<V: Measure>(&self, histogram: &Histogram<V>) -> Option<Vec<(f64, u64)>> {
        let (grid, mut values) = (histogram.shape.grid?, Vec::new());
        for (bucket, mut rest) in histogram.buckets.iter() {
            for run in self.runs(bucket) {
                values.push((run.value, run.count));
                rest = rest.saturating_sub(run.count);
            }
            values.extend((rest > 0).then(|| (middle::<V>(grid, bucket), rest)));
        }
        if self.0.is_some() {
            values.sort_by(|left, right| left.0.total_cmp(&right.0));
        }
        Some(values)
    }
}
