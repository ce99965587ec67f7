//! What is remembered of one series, and its next values as changes from that.

use std::mem;

use serde::{Deserialize, Serialize};

use super::{
    buckets::{self, Buckets, difference},
    columns::{COUNTERS, ColumnReader, ColumnWriter, MALFORMED, REST, STEPS, append},
};
use crate::snapshot::stored::{StoredExemplar, StoredReading, outliers::StoredSlowest};

/// What became of the next series. Both sides go through the last snapshot's series in order.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Step {
    Same,
    Changed,
    New,
    Gone,
}

pub(super) type StoredValues<'a> = (StoredReading, Vec<StoredExemplar<'a>>, Option<StoredSlowest>);

/// A series' values, with the numbers that can be predicted taken out of the rest.
#[derive(Default, PartialEq)]
pub(super) struct Values {
    rest: Vec<u8>,
    count: u64,
    all: Buckets,
    /// Those of the samples that have left the recent window, which seldom change.
    older: Buckets,
}

#[derive(Default)]
pub(super) struct Memory {
    pub(super) values: Values,
    /// By how much a counter last rose.
    rise: u64,
}

/// Swaps a reading's count or buckets with these, and says whether all its samples are recent.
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

    /// About how much memory it takes.
    pub(super) fn bytes(&self) -> usize {
        self.rest.len() + size_of::<(i32, u64)>() * (self.all.len() + self.older.len())
    }
}

/// Which of a series' parts follow, as bits.
const HAS_REST: u8 = 1;
const HAS_COUNT: u8 = 2;
const HAS_BUCKETS: u8 = 4;

impl Memory {
    /// An interval's numbers start from zero. The last ones still serve as a model.
    fn base(&self, is_interval: bool) -> (u64, &[(i32, u64)]) {
        if is_interval { (0, &[]) } else { (self.values.count, &self.values.all) }
    }

    /// Forgets all, but keeps its memory, which the next values will need.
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
        // Copying, and not moving, leaves no holes in the heap.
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

/// Goes through the earlier bytes beside the new ones. Most are whole numbers, each of which ends at a byte
/// below 128. It keeps those side by side, so that a number which changes its length spoils no other.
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
