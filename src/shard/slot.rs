//! Slots: indexes into every shard, numbered across the process.
//!
//! A slot belongs to one `Arc`, which every handle shares. So it is freed only when nothing can
//! write to it, and a handle to a removed meter can never reach another meter's words. The `Arc`
//! orders the last write before the zeroing here; the lock orders that before the next owner.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::pool::{self, CAPACITY};
use crate::sync::{Mutex, Ordering::Relaxed, per_process};

struct Numbers {
    next: usize,
    /// Lowest first, which keeps shards short.
    free: BinaryHeap<Reverse<u32>>,
}

per_process! {
    static NUMBERS: Mutex<Numbers> = Mutex::new(Numbers { next: 0, free: BinaryHeap::new() });
}

/// A reserved index, whose word is zero in every shard at first.
pub(super) struct Slot(u32);

impl Slot {
    pub(super) fn reserve() -> Self {
        let mut numbers = NUMBERS.lock();
        if let Some(Reverse(index)) = numbers.free.pop() {
            return Self(index);
        }
        // That many series take tens of gigabytes, so this is as fatal as running out of memory.
        assert!(numbers.next < CAPACITY, "the process holds {CAPACITY} meters already");
        numbers.next += 1;
        Self(numbers.next as u32 - 1)
    }

    pub(super) fn index(&self) -> usize {
        self.0 as usize
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        for word in pool::all_tiers().filter_map(|(_, tier)| tier.get(self.index())) {
            // A needless store would make an untouched page resident.
            if word.load(Relaxed) != 0 {
                word.store(0, Relaxed);
            }
        }
        NUMBERS.lock().free.push(Reverse(self.0));
    }
}
