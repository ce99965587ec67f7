//! Each thread's handles, by the facade's key.
//!
//! The facade's macros ask for a handle at every call, and a handle is an `Arc`. Giving each thread
//! its own keeps that reference count out of other cores' caches.

use std::sync::{Arc, Weak};

use hashbrown::HashTable;

use super::Shared;

/// Filters can fold any number of keys into one series, so the keys need a limit of their own.
const MOST_ENTRIES: usize = 1 << 16;
const LEAST_MISSES_BETWEEN_SWEEPS: usize = 64;

/// A meter, alone on its cache lines together with its reference count.
#[repr(align(128))]
pub(super) struct Bridged<M>(pub(super) M);

pub(super) struct Cache<K, M> {
    entries: HashTable<Entry<K, M>>,
    misses: usize,
    is_live: fn(&M) -> bool,
}

struct Entry<K, M> {
    hash: u64,
    key: K,
    recorder: Weak<Shared>,
    meter: Arc<Bridged<M>>,
}

impl<K: Eq, M> Entry<K, M> {
    #[inline]
    fn is_for(&self, recorder: &Arc<Shared>, key: &K) -> bool {
        self.recorder.as_ptr() == Arc::as_ptr(recorder) && self.key == *key
    }
}

impl<K: Eq, M> Cache<K, M> {
    pub(super) const fn new(is_live: fn(&M) -> bool) -> Self {
        Self { entries: HashTable::new(), misses: 0, is_live }
    }

    /// The meter may have been removed since.
    #[inline]
    pub(super) fn get(
        &self,
        recorder: &Arc<Shared>,
        hash: u64,
        key: &K,
    ) -> Option<&Arc<Bridged<M>>> {
        self.entries.find(hash, |entry| entry.is_for(recorder, key)).map(|entry| &entry.meter)
    }

    /// Now and then it lets go of what is no longer live, at a constant cost for each call.
    pub(super) fn insert(
        &mut self,
        recorder: &Arc<Shared>,
        hash: u64,
        key: K,
        meter: Arc<Bridged<M>>,
    ) {
        self.misses += 1;
        if self.misses >= (self.entries.len() / 2).max(LEAST_MISSES_BETWEEN_SWEEPS) {
            self.entries.retain(|entry| {
                entry.recorder.strong_count() > 0 && (self.is_live)(&entry.meter.0)
            });
            self.entries.shrink_to(2 * self.entries.len(), |entry| entry.hash);
            self.misses = 0;
        }
        if let Ok(stale) = self.entries.find_entry(hash, |entry| entry.is_for(recorder, &key)) {
            stale.remove();
        }
        if self.entries.len() >= MOST_ENTRIES {
            self.entries.clear();
        }
        let entry = Entry { hash, key, recorder: Arc::downgrade(recorder), meter };
        self.entries.insert_unique(hash, entry, |entry| entry.hash);
    }
}
