//! The stalls of one snapshot, and their sums and differences.
//!
//! Each watch numbers its stalls from zero. For each watch, a snapshot holds the range of numbers
//! that it covers, and the stalls in that range that were kept. An interval is then a difference of
//! ranges, and a sum is a union in which no stall appears twice. The ranges also tell how many
//! stalls were not kept.

use std::{cmp::Reverse, ops::Range, sync::Arc};

use super::{Stall, WatchId};
use crate::id::Id;

const MAX_EMPTIED_WATCHES: usize = 256;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Stalls {
    /// Sorted by the watch's key. Every stall's watch has a range here.
    ranges: Vec<StallRange>,
    /// Oldest first.
    ended: Vec<Stall>,
    stuck: Vec<Stall>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StallRange {
    pub(crate) watch: Arc<WatchId>,
    pub(crate) numbers: Range<u64>,
}

impl Stalls {
    /// Takes ranges and stalls in any order, and with repeats. Every stall's watch must have a
    /// range.
    pub(crate) fn new(mut ranges: Vec<StallRange>, stalls: Vec<Stall>) -> Self {
        ranges.sort_by_key(|range| range.watch.key);
        ranges.dedup_by(|later, kept| {
            let is_same = later.watch.key == kept.watch.key;
            if is_same {
                let (later, kept) = (&later.numbers, &mut kept.numbers);
                *kept = kept.start.min(later.start)..kept.end.max(later.end);
            }
            is_same
        });
        let (mut stuck, mut ended): (Vec<_>, Vec<_>) =
            stalls.into_iter().partition(Stall::is_ongoing);
        ended.sort_by_key(Stall::identity);
        ended.dedup_by_key(|stall| stall.identity());

        // Keep only the latest record of each stuck loop, and drop that too if its stall has since
        // ended.
        stuck.sort_by_key(|stall| (stall.0.watch.key, Reverse(stall.0.ended)));
        stuck.dedup_by_key(|stall| stall.0.watch.key);
        stuck.retain(|stall| stall.0.number >= end_of(&ranges, &stall.0.watch));
        let is_stuck = |key| stuck.binary_search_by_key(&key, |stall| stall.0.watch.key).is_ok();
        ranges.retain(|range| !range.numbers.is_empty() || is_stuck(range.watch.key));
        stuck.sort_by_key(|stall| Reverse(stall.0.nanos));
        Self { ranges, ended, stuck }
    }

    pub(crate) fn ranges(&self) -> &[StallRange] {
        &self.ranges
    }

    pub(crate) fn ended(&self) -> &[Stall] {
        &self.ended
    }

    pub(crate) fn stuck(&self) -> &[Stall] {
        &self.stuck
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Stall> {
        self.ended.iter().chain(&self.stuck)
    }

    pub(crate) fn not_kept(&self) -> u64 {
        let counts = self.ranges.iter().map(|range| range.numbers.end - range.numbers.start);
        counts.fold(0, u64::saturating_add).saturating_sub(self.ended.len() as u64)
    }

    pub(crate) fn since(&self, earlier: &Self) -> Self {
        let ranges = self.ranges.iter().map(|StallRange { watch, numbers }| {
            let start = end_of(&earlier.ranges, watch).clamp(numbers.start, numbers.end);
            StallRange { watch: watch.clone(), numbers: start..numbers.end }
        });
        let is_new = |stall: &&Stall| stall.0.number >= end_of(&earlier.ranges, &stall.0.watch);
        Self::new(ranges.collect(), self.all().filter(is_new).cloned().collect())
    }

    /// These stalls together with the stalls of another process.
    pub(crate) fn merge(&self, other: &Self) -> Self {
        let ranges = [&*self.ranges, &other.ranges].concat();
        Self::new(ranges, self.all().chain(other.all()).cloned().collect())
    }

    /// These stalls together with the ended stalls of an earlier interval. That interval's ongoing
    /// stalls are left out, because its loops may no longer be stuck.
    pub(crate) fn after(&self, earlier: &Self) -> Self {
        let ranges = [&*earlier.ranges, &self.ranges].concat();
        Self::new(ranges, earlier.ended.iter().chain(self.all()).cloned().collect())
    }

    /// Adds stalls that were kept from an earlier snapshot. Returns `None` if any of them is
    /// outside the ranges.
    #[cfg(feature = "compact")]
    pub(crate) fn with_kept(&self, kept: Vec<Stall>) -> Option<Self> {
        let is_covered = |stall: &Stall| {
            find(&self.ranges, &stall.0.watch)
                .is_some_and(|one| one.numbers.contains(&stall.0.number))
        };
        let are_covered = kept.iter().all(is_covered);
        are_covered
            .then(|| Self::new(self.ranges.clone(), self.all().cloned().chain(kept).collect()))
    }

    pub(crate) fn select(&self, mut chosen: impl FnMut(&Id) -> bool) -> Self {
        let ranges: Vec<_> =
            self.ranges.iter().filter(|range| chosen(&range.watch.id)).cloned().collect();
        let stalls = self.all().filter(|stall| find(&ranges, &stall.0.watch).is_some());
        Self::new(ranges.clone(), stalls.cloned().collect())
    }

    /// Keeps the `count` longest stalls and the `count` latest. A watch that is left with no stalls
    /// keeps its range, so that its stalls are still counted. That applies only to the
    /// `MAX_EMPTIED_WATCHES` such watches that had the most stalls.
    pub(crate) fn trimmed(mut self, count: usize) -> Self {
        keep_worst_and_latest(&mut self.ended, count);
        let mut keys: Vec<u64> = self.all().map(|stall| stall.0.watch.key).collect();
        keys.sort_unstable();
        let mut emptied: Vec<_> = (self.ranges.iter())
            .filter(|range| keys.binary_search(&range.watch.key).is_err())
            .map(|range| (Reverse(range.numbers.end - range.numbers.start), range.watch.key))
            .collect();
        emptied.sort_unstable();
        keys.extend(emptied.iter().take(MAX_EMPTIED_WATCHES).map(|watch| watch.1));
        keys.sort_unstable();
        self.ranges.retain(|range| keys.binary_search(&range.watch.key).is_ok());
        self
    }

    /// A copy with all stacks removed, or `None` if no stall has a stack.
    #[cfg(feature = "http")]
    pub(crate) fn without_stacks(&self) -> Option<Self> {
        let bare = |stall: &Stall| {
            let mut bare = stall.clone();
            Arc::make_mut(&mut bare.0).stack = Vec::new();
            bare
        };
        let has_stacks = self.all().any(|stall| !stall.stack().is_empty());
        has_stacks.then(|| Self::new(self.ranges.clone(), self.all().map(bare).collect()))
    }
}

fn find<'a>(ranges: &'a [StallRange], watch: &WatchId) -> Option<&'a StallRange> {
    ranges.binary_search_by_key(&watch.key, |range| range.watch.key).ok().map(|at| &ranges[at])
}

/// The first stall number after this watch's range, or zero if the watch has no range.
fn end_of(ranges: &[StallRange], watch: &WatchId) -> u64 {
    find(ranges, watch).map_or(0, |range| range.numbers.end)
}

/// Keeps the last `count` stalls, and the `count` longest of the others. `stalls` must be sorted
/// oldest first.
pub(crate) fn keep_worst_and_latest(stalls: &mut Vec<Stall>, count: usize) {
    if stalls.len() > 2 * count {
        let latest = stalls.split_off(stalls.len() - count);
        stalls.sort_by_key(|stall| Reverse(stall.0.nanos));
        stalls.truncate(count);
        stalls.sort_by_key(Stall::identity);
        stalls.extend(latest);
    }
}
