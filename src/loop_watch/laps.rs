//! The ring buffer of a loop's most recent laps.
//!
//! Only the loop writes to the ring. After an idle turn, the loop moves its write index back to
//! where that turn began. So the ring still holds the busy turns that led to a stall, however long
//! the loop was idle in between. The fields are atomic only so that another thread can read the
//! laps of a stuck loop, and writing them compiles to plain stores.

use std::{
    cmp::Reverse,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use crate::clock::Stamp;

/// Extra room for the laps of an idle turn, which would otherwise overwrite the oldest laps that
/// should be kept.
const MIN_SPARE_LAPS: usize = 32;
/// A stage's number, which is never zero, shares a word with the low bits of the lap's index.
const INDEX_BITS: u32 = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct RawLap {
    pub(super) stage: u64,
    pub(super) end: Stamp,
    pub(super) nanos: u64,
    pub(super) context: u64,
}

#[derive(Debug, Default)]
struct Place {
    stage_and_index: AtomicU64,
    end: AtomicU64,
    nanos: AtomicU64,
    context: AtomicU64,
}

#[derive(Clone, Debug)]
pub(super) struct LapRing {
    /// The length is a power of two.
    places: Arc<[Place]>,
    keep: usize,
}

impl LapRing {
    pub(super) fn new(keep: usize) -> Self {
        let len = (keep + keep.max(MIN_SPARE_LAPS)).next_power_of_two();
        Self { places: (0..len).map(|_| Place::default()).collect(), keep }
    }

    pub(super) fn keep(&self) -> usize {
        self.keep
    }

    #[inline(always)]
    fn place(&self, index: u64) -> &Place {
        &self.places[index as usize & (self.places.len() - 1)]
    }

    #[inline(always)]
    pub(super) fn write(&self, index: u64, lap: RawLap) {
        let place = self.place(index);
        place.stage_and_index.store(lap.stage << INDEX_BITS | u64::from(index as u16), Relaxed);
        place.end.store(lap.end.to_bits(), Relaxed);
        place.nanos.store(lap.nanos, Relaxed);
        place.context.store(lap.context, Relaxed);
    }

    /// Returns `None` if the lap has been overwritten, or was never written.
    fn read(&self, index: u64) -> Option<RawLap> {
        let place = self.place(index);
        let word = place.stage_and_index.load(Relaxed);
        (word != 0 && word as u16 == index as u16).then(|| RawLap {
            stage: word >> INDEX_BITS,
            end: Stamp::from_bits(place.end.load(Relaxed)),
            nanos: place.nanos.load(Relaxed),
            context: place.context.load(Relaxed),
        })
    }

    /// Up to `keep` laps before the index `next`, newest first.
    pub(super) fn before(&self, next: u64) -> impl Iterator<Item = RawLap> {
        (1..=self.keep as u64).map_while(move |back| self.read(next.wrapping_sub(back)))
    }

    /// Like [`before`](Self::before), for another thread, which does not know the loop's next
    /// index.
    pub(super) fn latest(&self, now: Stamp) -> impl Iterator<Item = RawLap> {
        let written = self.places.iter().filter_map(|place| {
            let word = place.stage_and_index.load(Relaxed);
            let age = now.to_bits().wrapping_sub(place.end.load(Relaxed));
            (word != 0).then_some((age, Reverse(word as u16)))
        });
        self.before(written.min().map_or(0, |(_, Reverse(index))| u64::from(index) + 1))
    }
}
