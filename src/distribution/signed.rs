//! Negative samples. A signed meter records them as absolute values in a second histogram, its
//! *negative side*, and mirrors that histogram when it is read.

use std::sync::Arc;

use super::{Histogram, Measure, Shape, Totals};

/// Translates a bound for the side that it belongs to. A sample at a negative bound counts as below
/// that bound, so the sample's absolute value must count as above the translated bound.
pub(super) fn on_own_side<V: Measure>(bound: V) -> V {
    if bound < V::ZERO { V::from_magnitude((-bound.magnitude()).next_down()) } else { bound }
}

/// Splits bounds into those of the negative side and those of the other side, each ascending.
pub(super) fn split_bounds<V: Measure>(bounds: &[V]) -> (Vec<V>, Vec<V>) {
    let (negative, others) = bounds.split_at(bounds.partition_point(|&bound| bound < V::ZERO));
    (negative.iter().rev().copied().map(on_own_side).collect(), others.to_vec())
}

/// Joins the histograms of the two sides into one histogram, whose `shape` covers both signs.
pub(crate) fn join_sides<V: Measure>(
    shape: &Arc<Shape<V>>,
    negative: &Histogram<V>,
    others: &Histogram<V>,
) -> Histogram<V> {
    let Totals { count, total, extremes } = negative.totals;
    if count.checked_add(others.totals.count).is_none() {
        // A side that would take the count past `u64::MAX` is left out whole.
        return join_sides(shape, &Histogram::empty(negative.shape.clone()), others);
    }
    let extremes = extremes.map(|(least, greatest)| (greatest.negated(), least.negated()));
    let totals = Totals { count, total: total.negated(), extremes }.plus(others.totals);
    let mirrored: Vec<_> = negative.buckets.iter().map(|(index, n)| (-index, n)).collect();
    let at_negative_bounds = negative.at_bounds.iter().rev().map(|nearer| count - nearer);
    let at_other_bounds = others.at_bounds.iter().map(|others| count + others);
    Histogram {
        shape: shape.clone(),
        totals,
        buckets: mirrored.into_iter().rev().chain(others.buckets.iter()).collect(),
        at_bounds: at_negative_bounds.chain(at_other_bounds).collect(),
    }
}
