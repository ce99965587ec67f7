//! Which of one thread's calls a sampled timer times.
//!
//! A call that is skipped records the latest measured time again, so every call counts at once. The
//! *gap* is the number of calls to skip before the next one is timed. It is random, and does not depend
//! on the measured time, so each call's expected share of the samples is its true share.
//!
//! Each collection ends the gap, and the gaps then grow with the number of calls. So no time is repeated
//! long after it was measured, and a thread that makes few calls times them all.

use std::{
    hash::BuildHasher,
    // These order nothing, and a lost restart does no harm, so loom has nothing to explore.
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use foldhash::quality::FixedState;

/// The mean gap is no more than this fraction of the calls since the last collection.
const GROWTH: u64 = 16;

/// What to do with one call.
pub(crate) enum Choice {
    Time,
    /// Record these nanoseconds again, and read no clock.
    Repeat(u64),
}

#[derive(Default)]
pub(super) struct Sampler {
    calls_to_skip: AtomicU64,
    /// Its bits are inverted, so that zero means that nothing has been measured.
    latest_nanos: AtomicU64,
    calls: AtomicU64,
    draws: AtomicU64,
}

impl Sampler {
    #[inline(always)]
    pub(super) fn choose(&self, one_in: u32) -> Choice {
        let Some(left) = self.calls_to_skip.load(Relaxed).checked_sub(1) else {
            self.draw_gap_slowly(one_in);
            return Choice::Time;
        };
        self.calls_to_skip.store(left, Relaxed);
        Choice::Repeat(!self.latest_nanos.load(Relaxed))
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
    pub(super) fn set_latest(&self, nanos: u64) {
        self.latest_nanos.store(!nanos, Relaxed);
    }

    /// Ends the gap. Any thread may call this.
    pub(super) fn restart(&self) {
        if self.calls.load(Relaxed) != 0 {
            self.calls.store(0, Relaxed);
            self.calls_to_skip.store(0, Relaxed);
        }
    }

    /// Draws a gap from zero to twice the mean, each as likely as any other.
    #[cold]
    #[inline(never)]
    fn draw_gap_slowly(&self, one_in: u32) {
        if self.latest_nanos.load(Relaxed) != 0 {
            let draws = self.draws.load(Relaxed) + 1;
            self.draws.store(draws, Relaxed);
            // Hashing the address keeps this timer out of step with those that it is nested in.
            let random = FixedState::default().hash_one((std::ptr::from_ref(self).addr(), draws));
            let calls = self.calls.load(Relaxed);
            let mean = (calls / GROWTH).min(u64::from(one_in) - 1);
            let gap = ((u128::from(random) * u128::from(2 * mean + 1)) >> u64::BITS) as u64;
            self.calls_to_skip.store(gap, Relaxed);
            self.calls.store(calls.wrapping_add(gap + 1), Relaxed);
        }
    }
}
