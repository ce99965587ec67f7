//! Encodes a histogram's buckets as changes from an earlier list of buckets, the *base*. The new
//! samples are predicted to be distributed like the samples of another list, the *model*, and only
//! the errors of that prediction are written.
//!
//! Arithmetic on counts wraps around, so any buckets, base and model decode exactly, however bad
//! the prediction is.

use std::iter;

use super::columns::{
    COLUMNS, ColumnReader, ColumnWriter, FIRST_ERRORS, MALFORMED, NEW_COUNTS, NEW_INDEXES, SIZES,
    ZERO_RUNS,
};

/// Indexes ascend, and no count is zero.
pub(super) type Buckets = Vec<(i32, u64)>;

/// Each index that either list has, with its count in both.
fn side_by_side<'a>(
    mut left: &'a [(i32, u64)],
    mut right: &'a [(i32, u64)],
) -> impl Iterator<Item = (i32, u64, u64)> {
    iter::from_fn(move || {
        let index = left.first().into_iter().chain(right.first()).map(|next| next.0).min()?;
        Some((index, take(&mut left, index), take(&mut right, index)))
    })
}

/// If the list starts with this index, removes that bucket and returns its count. Otherwise returns
/// zero.
fn take(buckets: &mut &[(i32, u64)], index: i32) -> u64 {
    match buckets.split_first() {
        Some((&(first, count), rest)) if first == index => {
            *buckets = rest;
            count
        }
        _ => 0,
    }
}

pub(super) fn difference(whole: &[(i32, u64)], part: &[(i32, u64)]) -> Buckets {
    let each =
        side_by_side(whole, part).map(|(index, whole, part)| (index, whole.wrapping_sub(part)));
    each.filter(|bucket| bucket.1 != 0).collect()
}

/// For each bucket of the base or the model: its index, its expected count, and the column of its
/// error.
fn predictions<'a>(
    base: &'a [(i32, u64)],
    model: &'a [(i32, u64)],
    rise: i64,
) -> impl Iterator<Item = (i32, u64, usize)> {
    // The decoder must make exactly the same prediction. Every processor rounds these few
    // floating-point operations the same way.
    let scale = 4.0 * rise as f64 / sum(model).max(1) as f64;
    side_by_side(base, model).map(move |(index, base, model)| {
        let quarters = (model as f64 * scale) as u64;
        let doublings = (u64::BITS - quarters.leading_zeros()) as usize;
        (index, base.wrapping_add(quarters / 4), (FIRST_ERRORS + doublings).min(COLUMNS - 1))
    })
}

fn sum(buckets: &[(i32, u64)]) -> u64 {
    buckets.iter().fold(0, |sum, bucket| sum.wrapping_add(bucket.1))
}

pub(super) fn write(
    out: &mut ColumnWriter,
    buckets: &[(i32, u64)],
    base: &[(i32, u64)],
    model: &[(i32, u64)],
) {
    let rise = (buckets != base).then(|| sum(buckets).wrapping_sub(sum(base)).cast_signed());
    out.put(SIZES, rise);
    let Some(rise) = rise else { return };
    let (mut rest, mut unexpected, mut zeros) = (buckets, Vec::new(), 0_u64);
    for (index, expected, column) in predictions(base, model, rise) {
        let skipped = rest.iter().take_while(|bucket| bucket.0 < index).count();
        unexpected.extend_from_slice(rest.split_off(..skipped).unwrap_or_default());
        let error = take(&mut rest, index).wrapping_sub(expected).cast_signed();
        // Where almost no samples are expected, most errors are zero. They are run-length encoded,
        // because a code for each bucket would take more space than the samples.
        match (column, error) {
            (FIRST_ERRORS, 0) => zeros += 1,
            (FIRST_ERRORS, _) => {
                out.put(ZERO_RUNS, std::mem::take(&mut zeros));
                out.put(column, error);
            }
            _ => out.put(column, error),
        }
    }
    out.put(ZERO_RUNS, zeros);

    unexpected.extend_from_slice(rest);
    out.put(SIZES, unexpected.len());
    for (&(index, count), before) in unexpected.iter().zip([&(0, 0)].into_iter().chain(&unexpected))
    {
        out.put(NEW_INDEXES, index.wrapping_sub(before.0));
        out.put(NEW_COUNTS, count.wrapping_sub(before.1).cast_signed());
    }
}

pub(super) fn read(
    input: &mut ColumnReader,
    base: &[(i32, u64)],
    model: &[(i32, u64)],
) -> Result<Buckets, &'static str> {
    let Some(rise) = input.take(SIZES)? else { return Ok(base.to_vec()) };
    let (mut buckets, mut zeros) =
        (Buckets::with_capacity(base.len()), input.take::<u64>(ZERO_RUNS)?);
    for (index, expected, column) in predictions(base, model, rise) {
        let error = match (column, zeros) {
            (FIRST_ERRORS, 1..) => {
                zeros -= 1;
                0
            }
            (FIRST_ERRORS, 0) => {
                zeros = input.take(ZERO_RUNS)?;
                input.take(column)?
            }
            _ => input.take(column)?,
        };
        buckets.push((index, expected.wrapping_add_signed(error)));
    }
    let mut last = (0_i32, 0_u64);
    for _ in 0..input.take::<usize>(SIZES)? {
        let index = last.0.wrapping_add(input.take(NEW_INDEXES)?);
        last = (index, last.1.wrapping_add_signed(input.take(NEW_COUNTS)?));
        buckets.push(last);
    }
    buckets.retain(|bucket| bucket.1 != 0);
    buckets.sort_by_key(|bucket| bucket.0);
    buckets.is_sorted_by(|left, right| left.0 < right.0).then_some(buckets).ok_or(MALFORMED)
}
