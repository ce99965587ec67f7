//! A filter that denies, and logs each name once.

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
};

use super::{Filter, IdDraft, deny_if};

const MAX_NAMES: usize = 1000;

/// Denies the ids that `test` picks, and logs a warning the first time that it denies each name.
///
/// It remembers 1,000 names, in 16 KiB. Past that it says so once, and denies in silence.
pub fn deny_and_log(
    test: impl Fn(&IdDraft<'_>) -> bool + Send + Sync + 'static,
) -> Box<dyn Filter> {
    let names = Names::new();
    deny_if(move |id| {
        let is_denied = test(id);
        match is_denied.then(|| names.insert(id.name())).flatten() {
            Some(..MAX_NAMES) => {
                log::warn!(target: "shardmeter", "a filter denies the meter {:?}", id.name())
            }
            Some(MAX_NAMES) => {
                log::warn!(target: "shardmeter", "a filter has denied over {MAX_NAMES} names, and logs no more")
            }
            _ => {}
        }
        is_denied
    })
}

/// A set of hashes with no lock, since a hot loop may ask for a denied meter again and again.
struct Names {
    /// Zero is an empty slot. About half of them stay so, which keeps searches short.
    slots: Box<[AtomicU64]>,
    len: AtomicUsize,
    hasher: RandomState,
}

impl Names {
    fn new() -> Self {
        let slots = (0..2 * MAX_NAMES).map(|_| AtomicU64::new(0)).collect();
        Self { slots, len: AtomicUsize::new(0), hasher: RandomState::new() }
    }

    /// If the name is new and there is room, this returns how many came before it.
    fn insert(&self, name: &str) -> Option<usize> {
        if self.len.load(Relaxed) > MAX_NAMES {
            return None;
        }
        let hash = self.hasher.hash_one(name).max(1);
        let (before, from) = self.slots.split_at(hash as usize % self.slots.len());
        for slot in from.iter().chain(before) {
            match slot.fetch_update(Relaxed, Relaxed, |held| (held == 0).then_some(hash)) {
                Ok(_) => return Some(self.len.fetch_add(1, Relaxed)),
                Err(held) if held == hash => break,
                Err(_) => {}
            }
        }
        None
    }
}
