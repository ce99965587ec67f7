//! Which of one thread's calls a sampled timer times.
//!
//! The others repeat the latest time, so that every call counts at once. The gaps are random, and
//! have nothing to do with that time, so each call's expected share is its true one.
//!
//! Each collection ends the gap, and the gaps then grow with the calls. So no time is repeated long after
//! it was measured, and a thread that makes few calls times them all.

use std::{
    hash::BuildHasher,
    // It orders nothing, and a lost reset does no harm, so loom has nothing to explore.
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use foldhash::quality::FixedState;

/// The mean gap is no more than this fraction of the calls since the last collection.
const GROWTH: u64 = 16;

#[derive(Default)]
pub(super) struct Sampler {
    calls_to_skip: AtomicU64,
    /// Inverted, so that zero is none.
    latest_nanos: AtomicU64,
    calls: AtomicU64,
    draws: AtomicU64,
}

impl Sampler {
    /// The time to repeat, unless this call is to be timed.
    #[inline(always)]
    pub(super) fn skip(&self, one_in: u32) -> Option<u64> {
        let Some(left) = self.calls_to_skip.load(Relaxed).checked_sub(1) else {
            self.draw_gap_slowly(one_in);
            return None;
        };
        self.calls_to_skip.store(left, Relaxed);
        Some(!self.latest_nanos.load(Relaxed))
    }

    /// Skips this call if it is to be skipped and `record` takes the time to repeat.
    #[inline(always)]
    pub(super) fn try_skip(&self, record: impl FnOnce(u64) -> bool) -> bool {
        let left = self.calls_to_skip.load(Relaxed);
        let is_skipped = left > 0 && record(!self.latest_nanos.load(Relaxed));
        if is_skipped {
            self.calls_to_skip.store(left - 1, Relaxed);
        }
        is_skipped
    }

    #[inline]
    pub(super) fn note(&self, nanos: u64) {
        self.latest_nanos.store(!nanos, Relaxed);
    }

    /// Any thread may call this.
    pub(super) fn start_over(&self) {
        if self.calls.load(Relaxed) != 0 {
            self.calls.store(0, Relaxed);
            self.calls_to_skip.store(0, Relaxed);
        }
    }

    /// From none to twice the mean, all as likely.
    #[cold]
    #[inline(never)]
    fn draw_gap_slowly(&self, one_in: u32) {
        if self.latest_nanos.load(Relaxed) != 0 {
            let draws = self.draws.load(Relaxed) + 1;
            self.draws.store(draws, Relaxed);
            // Its address keeps it out of step with the timers that it is nested in.
            let random = FixedState::default().hash_one((std::ptr::from_ref(self).addr(), draws));
            let calls = self.calls.load(Relaxed);
            let mean = (calls / GROWTH).min(u64::from(one_in) - 1);
            let gap = ((u128::from(random) * u128::from(2 * mean + 1)) >> u64::BITS) as u64;
            self.calls_to_skip.store(gap, Relaxed);
            self.calls.store(calls.wrapping_add(gap + 1), Relaxed);
        }
    }
}
