//! The state that the encoder and the decoder keep for one series, and the encoding of the series'
//! next values as changes from that state.

use std::mem;

use serde::{Deserialize, Serialize};

use super::{
    buckets::{self, Buckets, difference},
    columns::{COUNTERS, ColumnReader, ColumnWriter, MALFORMED, REST, STEPS, append},
};
use crate::snapshot::stored::{StoredExemplar, StoredReading, outliers::StoredSlowest};

/// What happened to the next series. The encoder and the decoder both go through the previous
/// snapshot's series in order.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Step {
    Same,
    Changed,
    New,
    Gone,
}

pub(super) type StoredValues<'a> = (StoredReading, Vec<StoredExemplar<'a>>, Option<StoredSlowest>);

/// A series' values. The count and the buckets can be predicted, so they are kept apart from
/// `rest`, which holds everything else in serialized form.
#[derive(Default, PartialEq)]
pub(super) struct Values {
    rest: Vec<u8>,
    count: u64,
    all: Buckets,
    /// The buckets of the samples that have left the recent window. They seldom change.
    older: Buckets,
}

#[derive(Default)]
pub(super) struct Memory {
    pub(super) values: Values,
    /// The counter's last increase, which is the prediction for its next increase.
    rise: u64,
}

/// Swaps a reading's count or buckets with the arguments, and returns whether all its samples are
/// recent. Returns `None` if a bucket's index does not fit.
fn swap(reading: &mut StoredReading, count: &mut u64, buckets: &mut [Buckets; 2]) -> Option<bool> {
    match reading {
        StoredReading::Counter(own) => {
            mem::swap(own, count);
            Some(true)
        }
        StoredReading::Timer(own) => own.swap_buckets(buckets).map(|()| own.are_all_recent()),
        StoredReading::Summary(own) => own.swap_buckets(buckets).map(|()| own.are_all_recent()),
        StoredReading::SignedSummary(own) => {
            own.swap_buckets(buckets).map(|()| own.are_all_recent())
        }
        _ => Some(true),
    }
}

impl Values {
    pub(super) fn of(mut stored: StoredValues<'_>) -> Self {
        let (mut values, mut buckets) = (Self::default(), Default::default());
        let are_all_recent = swap(&mut stored.0, &mut values.count, &mut buckets) == Some(true);
        let [all, recent] = buckets;
        values.older = if are_all_recent { Vec::new() } else { difference(&all, &recent) };
        append(&mut values.rest, &stored);
        Self { all, ..values }
    }

    pub(super) fn stored(&self) -> Result<StoredValues<'static>, &'static str> {
        let mut stored: StoredValues<'_> = postcard::from_bytes(&self.rest).or(Err(MALFORMED))?;
        let (mut count, mut buckets) = (self.count, [self.all.clone(), self.recent()]);
        swap(&mut stored.0, &mut count, &mut buckets).ok_or(MALFORMED)?;
        Ok(stored)
    }

    fn recent(&self) -> Buckets {
        difference(&self.all, &self.older)
    }

    /// The approximate size of the values in memory.
    pub(super) fn bytes(&self) -> usize {
        self.rest.len() + size_of::<(i32, u64)>() * (self.all.len() + self.older.len())
    }
}

/// Bit flags that say which parts of a series follow.
const HAS_REST: u8 = 1;
const HAS_COUNT: u8 = 2;
const HAS_BUCKETS: u8 = 4;

impl Memory {
    /// The count and the buckets that changes are measured from. An interval starts from zero, but
    /// the previous values still serve as the model for predictions.
    fn base(&self, is_interval: bool) -> (u64, &[(i32, u64)]) {
        if is_interval { (0, &[]) } else { (self.values.count, &self.values.all) }
    }

    /// Resets the state, but keeps its allocations for the next values.
    pub(super) fn clear(&mut self) {
        let Values { rest, count, all, older } = &mut self.values;
        (*count, self.rise) = (0, 0);
        rest.clear();
        all.clear();
        older.clear();
    }

    pub(super) fn write(&mut self, out: &mut ColumnWriter, next: &Values, is_interval: bool) {
        let ((count, all), last) = (self.base(is_interval), &self.values);
        let parts = [
            (HAS_REST, next.rest != last.rest),
            (HAS_COUNT, next.count != last.count),
            (HAS_BUCKETS, (&next.all, &next.older) != (&last.all, &last.older)),
        ];
        let parts: u8 = parts.iter().filter(|part| part.1).map(|part| part.0).sum();
        out.put(STEPS, parts);
        if parts & HAS_REST != 0 {
            out.put(REST, next.rest.len());
            let mut earlier = Aligned(&last.rest);
            for &byte in &next.rest {
                out.put(REST, byte.wrapping_sub(earlier.peek()));
                earlier.advance(byte);
            }
        }
        if parts & HAS_BUCKETS != 0 {
            let recent = last.recent();
            buckets::write(out, &next.all, all, &recent);
            let model = if recent.is_empty() { &next.all } else { &recent };
            buckets::write(out, &next.older, &last.older, model);
        }
        if parts & HAS_COUNT != 0 {
            let rise = next.count.wrapping_sub(count);
            out.put(COUNTERS, rise.wrapping_sub(mem::replace(&mut self.rise, rise)).cast_signed());
        }
        // Copy into the existing buffers, because replacing them would fragment the heap.
        let Values { rest, count, all, older } = &mut self.values;
        *count = next.count;
        rest.clone_from(&next.rest);
        all.clone_from(&next.all);
        older.clone_from(&next.older);
    }

    pub(super) fn read(
        &mut self,
        input: &mut ColumnReader,
        is_interval: bool,
    ) -> Result<(), &'static str> {
        let parts: u8 = input.take(STEPS)?;
        if parts & HAS_REST != 0 {
            let (mut earlier, mut rest) = (Aligned(&self.values.rest), Vec::new());
            for _ in 0..input.take::<usize>(REST)? {
                let byte = input.take::<u8>(REST)?.wrapping_add(earlier.peek());
                earlier.advance(byte);
                rest.push(byte);
            }
            self.values.rest = rest;
        }
        if parts & HAS_BUCKETS != 0 {
            let recent = self.values.recent();
            let all = buckets::read(input, self.base(is_interval).1, &recent)?;
            let model = if recent.is_empty() { &all } else { &recent };
            self.values.older = buckets::read(input, &self.values.older, model)?;
            self.values.all = all;
        }
        if parts & HAS_COUNT != 0 {
            self.rise = self.rise.wrapping_add_signed(input.take(COUNTERS)?);
            self.values.count = self.base(is_interval).0.wrapping_add(self.rise);
        }
        Ok(())
    }
}

/// A cursor over the previous serialized bytes, which advances along with the new bytes. Most of
/// the bytes are varints, each of which ends with a byte below 128. The cursor keeps the old and
/// new varints aligned, so that a number that changes length does not shift the numbers after it.
struct Aligned<'a>(&'a [u8]);

impl Aligned<'_> {
    fn peek(&self) -> u8 {
        self.0.first().copied().unwrap_or(0)
    }

    fn advance(&mut self, new_byte: u8) {
        let left_in_number = self.0.iter().take(10).take_while(|&&byte| byte >= 128).count();
        let step = if new_byte < 128 { left_in_number + 1 } else { left_in_number.min(1) };
        self.0 = self.0.get(step..).unwrap_or_default();
    }
}
