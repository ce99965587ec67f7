//! A filter that denies ids, and logs each denied name once.

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
};

use super::{Filter, IdDraft, deny_if};

const MAX_NAMES: usize = 1000;

/// Denies the ids for which `test` returns `true`, and logs a warning the first time that each name
/// is denied.
///
/// The filter remembers up to 1,000 names, in 16 KiB. When it denies a further name, it logs one
/// last warning. After that it denies without logging.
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

/// A set of name hashes. It is lock-free because a hot loop may request a denied meter repeatedly.
struct Names {
    /// An open-addressing table in which zero marks an empty slot. About half of the slots always
    /// stay empty, which keeps probe sequences short.
    slots: Box<[AtomicU64]>,
    len: AtomicUsize,
    hasher: RandomState,
}

impl Names {
    fn new() -> Self {
        let slots = (0..2 * MAX_NAMES).map(|_| AtomicU64::new(0)).collect();
        Self { slots, len: AtomicUsize::new(0), hasher: RandomState::new() }
    }

    /// Inserts a name, and returns how many names were inserted before it. Returns `None` if the
    /// name is already in the set, or if the set is full.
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
