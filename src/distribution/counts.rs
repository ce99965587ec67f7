//! Stores the counts of a histogram's buckets in bit-packed form.
//!
//! Buckets are stored in *groups* of 128 neighbours. A group with no samples takes no space. In any
//! other group, each count takes as many bits as the group's largest count needs. So sparse and
//! busy histograms are both small, and whole groups can be added and subtracted with vector
//! instructions.

use std::{
    array,
    cell::Cell,
    fmt, mem,
    ops::BitOr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use bitpacking::{BitPacker, BitPacker4x};

use crate::simd::vectorized;

const GROUP_LEN: usize = BitPacker4x::BLOCK_LEN;
/// The bit packer takes 32-bit numbers, so the high halves of larger counts follow the low halves.
const HALF_BITS: u8 = 32;

/// The bytes of memory that all merged histograms currently use, in windows and in snapshots.
pub(crate) static MERGED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The packed counts of a histogram. The encoding is canonical, so equality can compare bytes.
/// Callers must keep the sum of the counts within a `u64`.
#[derive(Default, PartialEq)]
pub(crate) struct Counts {
    heads: Box<[Head]>,
    /// The packed counts of each group, in the order of `heads`.
    bytes: Box<[u8]>,
}

#[derive(Clone, Copy, PartialEq)]
struct Head {
    /// The index of the group's first bucket.
    first: i32,
    bits: u8,
    sum: u64,
}

impl Head {
    /// Computes a group's header. It calls `count_at` once for each count, in order.
    #[inline(always)]
    fn of<C>(first: i32, mut count_at: impl FnMut(usize) -> C) -> Self
    where
        C: Copy + Default + BitOr<Output = C> + Into<u64>,
    {
        let (mut any, mut sum) = (C::default(), 0);
        for at in 0..GROUP_LEN {
            let count = count_at(at);
            (any, sum) = (any | count, sum + count.into());
        }
        Self { first, bits: (u64::BITS - any.into().leading_zeros()) as u8, sum }
    }
}

#[derive(Clone, Copy)]
struct Group<'a> {
    head: Head,
    bytes: &'a [u8],
}

fn bytes_for(bits: u8) -> usize {
    BitPacker4x::compressed_block_size(bits)
}

impl Group<'_> {
    /// Writes the low or the high 32 bits of each count.
    fn unpack(self, is_high: bool, half: &mut [u32; GROUP_LEN]) {
        let low_bits = self.head.bits.min(HALF_BITS);
        let (skipped, bits) =
            if is_high { (low_bits, self.head.bits - low_bits) } else { (0, low_bits) };
        BitPacker4x::new().decompress(&self.bytes[bytes_for(skipped)..], half, bits);
    }

    #[inline]
    fn counts(self) -> [u64; GROUP_LEN] {
        let (mut lows, mut highs) = ([0; GROUP_LEN], [0; GROUP_LEN]);
        self.unpack(false, &mut lows);
        self.unpack(true, &mut highs);
        array::from_fn(|at| u64::from(lows[at]) | u64::from(highs[at]) << HALF_BITS)
    }

    fn buckets(self) -> impl Iterator<Item = (i32, u64)> + use<> {
        (self.head.first..).zip(self.counts()).filter(|bucket| bucket.1 > 0)
    }
}

impl Clone for Counts {
    fn clone(&self) -> Self {
        Self::new(&self.heads, &self.bytes)
    }
}

impl Drop for Counts {
    fn drop(&mut self) {
        if let bytes @ 1.. = self.heap_bytes() {
            MERGED_BYTES.fetch_sub(bytes, Relaxed);
        }
    }
}

impl Counts {
    fn new(heads: &[Head], bytes: &[u8]) -> Self {
        let counts = Self { heads: heads.into(), bytes: bytes.into() };
        if let bytes @ 1.. = counts.heap_bytes() {
            MERGED_BYTES.fetch_add(bytes, Relaxed);
        }
        counts
    }

    /// The bytes that the counts use on the heap. If there are any samples, this includes an
    /// estimate for the rest of the histogram.
    fn heap_bytes(&self) -> usize {
        const HISTOGRAM_BYTES: usize = 192;
        size_of_val(&*self.heads)
            + self.bytes.len()
            + usize::from(!self.heads.is_empty()) * HISTOGRAM_BYTES
    }

    /// The index and the count of each bucket that has samples, ascending.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (i32, u64)> {
        self.groups().flat_map(Group::buckets)
    }

    pub(super) fn get(&self, index: i32) -> u64 {
        let place = |group: Group<'_>| usize::try_from(index - group.head.first).ok();
        let mut each = self.groups().filter_map(|group| Some((group, place(group)?)));
        each.find(|(_, at)| *at < GROUP_LEN).map_or(0, |(group, at)| group.counts()[at])
    }

    pub(crate) fn sum(&self) -> u64 {
        self.heads.iter().map(|head| head.sum).sum()
    }

    /// The index of the bucket that holds the sample at `rank`, counted from 1.
    pub(crate) fn bucket_of(&self, mut rank: u64) -> Option<i32> {
        let mut holds = |count: u64| {
            let is_reached = count >= rank;
            rank -= if is_reached { 0 } else { count };
            is_reached
        };
        let group = self.groups().find(|group| holds(group.head.sum))?;
        group.buckets().find(|bucket| holds(bucket.1)).map(|bucket| bucket.0)
    }

    /// The lowest and the highest bucket that has more samples than in `earlier`.
    pub(crate) fn span_since(&self, earlier: &Self) -> Option<(i32, i32)> {
        let span_in = |group: Group<'_>| {
            let before = earlier.groups().find(|before| before.head.first == group.head.first);
            let (counts, before) = (group.counts(), before.map_or([0; GROUP_LEN], Group::counts));
            let has_risen = |&at: &usize| counts[at] > before[at];
            let span = [(0..GROUP_LEN).find(has_risen)?, (0..GROUP_LEN).rfind(has_risen)?];
            Some(span.map(|at| group.head.first + at as i32))
        };
        let mut others = earlier.heads.iter().peekable();
        let mut changed = self.groups().filter(|group| {
            while others.next_if(|other| other.first < group.head.first).is_some() {}
            others.peek() != Some(&&group.head)
        });
        let [lowest, highest] = changed.find_map(span_in)?;
        Some((lowest, changed.last().and_then(span_in).map_or(highest, |span| span[1])))
    }

    /// Combines each pair of counts. Returns `None` if any count is too large for 32-bit
    /// arithmetic.
    pub(crate) fn combine(
        &self,
        other: &Self,
        operation: impl Fn(u32, u32) -> u32,
    ) -> Option<Self> {
        if self.heads.iter().chain(&other.heads).any(|head| head.bits >= HALF_BITS) {
            return None;
        }
        let (mut ours, mut theirs) = (self.groups().peekable(), other.groups().peekable());
        let (mut packer, mut combined, mut operand) =
            (Packer::default(), [0; GROUP_LEN], [0; GROUP_LEN]);
        while let Some(first) =
            ours.peek().into_iter().chain(theirs.peek()).map(|group| group.head.first).min()
        {
            for (groups, half) in [(&mut ours, &mut combined), (&mut theirs, &mut operand)] {
                match groups.next_if(|group| group.head.first == first) {
                    Some(group) => group.unpack(false, half),
                    None => half.fill(0),
                }
            }
            let head = vectorized(|| {
                Head::of(first, |at| {
                    combined[at] = operation(combined[at], operand[at]);
                    combined[at]
                })
            });
            packer.push_half(&combined, head.bits);
            packer.heads.extend((head.sum > 0).then_some(head));
        }
        Some(packer.finish())
    }

    fn groups(&self) -> impl Iterator<Item = Group<'_>> + Clone {
        self.heads.iter().scan(&*self.bytes, |rest, &head| {
            Some(Group { head, bytes: rest.split_off(..bytes_for(head.bits))? })
        })
    }
}

/// The indexes must be in ascending order. Counts with the same index are added.
impl FromIterator<(i32, u64)> for Counts {
    fn from_iter<I: IntoIterator<Item = (i32, u64)>>(buckets: I) -> Self {
        let mut packer = Packer::default();
        buckets.into_iter().for_each(|(index, count)| packer.add(index, &[count]));
        packer.finish()
    }
}

impl fmt::Debug for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// Builds [`Counts`], from the lowest bucket up.
pub(super) struct Packer {
    heads: Vec<Head>,
    /// Only the first `len` bytes are in use. The rest are kept, so that they need not be zeroed
    /// again.
    bytes: Vec<u8>,
    len: usize,
    /// The first index of the group that is being filled.
    open: Option<i32>,
    counts: [u64; GROUP_LEN],
}

thread_local! {
    /// The buffers of this thread's previous packer. Growing new buffers would take longer than the
    /// packing itself.
    static SPARE: Cell<(Vec<Head>, Vec<u8>)> = const { Cell::new((Vec::new(), Vec::new())) };
}

impl Default for Packer {
    #[inline]
    fn default() -> Self {
        let (heads, bytes) = SPARE.try_with(Cell::take).unwrap_or_default();
        Self { heads, bytes, len: 0, open: None, counts: [0; GROUP_LEN] }
    }
}

impl Packer {
    /// Adds `counts` to consecutive buckets, starting at `index`. The index must not be below the
    /// last bucket added so far.
    #[inline(always)]
    pub(super) fn add(&mut self, mut index: i32, mut counts: &[u64]) {
        while !counts.is_empty() {
            let offset = index.rem_euclid(GROUP_LEN as i32) as usize;
            if self.open != Some(index - offset as i32) {
                self.close_group();
                self.open = Some(index - offset as i32);
            }
            let (fitting, rest) = counts.split_at(counts.len().min(GROUP_LEN - offset));
            self.counts[offset..].iter_mut().zip(fitting).for_each(|(sum, count)| *sum += count);
            (index, counts) = (index + fitting.len() as i32, rest);
        }
    }

    #[inline]
    pub(super) fn finish(mut self) -> Counts {
        self.close_group();
        let counts = Counts::new(&self.heads, &self.bytes[..self.len]);
        self.heads.clear();
        let _ = SPARE.try_with(|spare| spare.set((self.heads, self.bytes)));
        counts
    }

    fn close_group(&mut self) {
        let Some(first) = self.open.take() else { return };
        let mut half = [0; GROUP_LEN];
        let head = vectorized(|| {
            Head::of(first, |at| {
                half[at] = self.counts[at] as u32;
                self.counts[at]
            })
        });
        self.push_half(&half, head.bits.min(HALF_BITS));
        if head.bits > HALF_BITS {
            half = self.counts.map(|count| (count >> HALF_BITS) as u32);
            self.push_half(&half, head.bits - HALF_BITS);
        }
        self.heads.extend((head.sum > 0).then_some(head));
        self.counts.fill(0);
    }

    fn push_half(&mut self, half: &[u32; GROUP_LEN], bits: u8) {
        let end = self.len + bytes_for(bits);
        self.bytes.resize(end.max(self.bytes.len()), 0);
        let start = mem::replace(&mut self.len, end);
        BitPacker4x::new().compress(half, &mut self.bytes[start..end], bits);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    fn random_counts(rng: &mut fastrand::Rng) -> BTreeMap<i32, u64> {
        let (spread, bits) = (1 << rng.u32(..12), [1, 7, 31, 32, 33, 52][rng.usize(..6)]);
        (0..rng.usize(..400))
            .map(|_| (rng.i32(-spread / 2..spread), rng.u64(1..1 << bits)))
            .collect()
    }

    #[test]
    fn packed_counts_answer_as_a_plain_map_does() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (earlier, added) = (random_counts(&mut rng), random_counts(&mut rng));
            let mut later = earlier.clone();
            added.iter().for_each(|(&index, count)| *later.entry(index).or_default() += count);
            let [before, news, after] =
                [&earlier, &added, &later].map(|map| Counts::from_iter(map.clone()));

            assert!(after.iter().eq(later.clone()));
            assert_eq!(after.sum(), later.values().sum::<u64>());
            let mut below = 0;
            for (&index, count) in &later {
                assert_eq!([1, *count].map(|nth| after.bucket_of(below + nth)), [Some(index); 2]);
                below += count;
            }
            assert_eq!(after.bucket_of(below + 1), None);
            let span = added.keys().next().copied().zip(added.keys().last().copied());
            assert_eq!(after.span_since(&before), span);

            let is_narrow = |map: &BTreeMap<i32, u64>| map.values().all(|&count| count < 1 << 31);
            let sum = (is_narrow(&earlier) && is_narrow(&added)).then(|| after.clone());
            assert_eq!(before.combine(&news, u32::saturating_add), sum);
            assert_eq!(
                after.combine(&before, u32::saturating_sub),
                is_narrow(&later).then_some(news)
            );
        }
    }
}
