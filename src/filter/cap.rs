//! Counts the distinct keys that a cardinality filter has admitted.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Decision;
use crate::{sync::RwLock, table::SplitTable};

/// A limit on the number of distinct keys, where a key is an id or a tag value. A key takes up one
/// of `max` *places* for as long as any series uses the key.
///
/// Keys are stored only as 64-bit hashes, so taking a place does not allocate. That matters when a
/// later filter refuses the same id repeatedly.
#[derive(Debug)]
pub struct Cap {
    /// The name of the limit in error messages.
    pub(crate) name: String,
    pub(crate) max: usize,
    /// The number of series that use each key.
    pub(crate) users: RwLock<SplitTable<usize>>,
    is_full: AtomicBool,
}

impl Cap {
    pub(super) fn new(name: String, max: usize) -> Self {
        let users = RwLock::new(SplitTable::for_at_most(max));
        Self { name, max, users, is_full: AtomicBool::new(max == 0) }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.is_full.load(Relaxed)
    }

    /// Counts one more series that uses `key`. Returns `false`, and counts nothing, if the key is
    /// new and the cap is full.
    pub(super) fn take(&self, key: u64) -> bool {
        let lacks_room =
            |users: &SplitTable<_>| users.len() >= self.max && users.get(key, |_| true).is_none();
        // Check under the read lock first, so that refused threads do not block each other.
        if self.is_full() && lacks_room(&self.users.read()) {
            return false;
        }
        let mut users = self.users.write();
        if lacks_room(&users) {
            return false;
        }
        match users.get_mut(key, |_| true) {
            Some(count) => *count += 1,
            None => users.insert(key, 1),
        }
        self.is_full.store(users.len() >= self.max, Relaxed);
        true
    }

    pub(super) fn give_back(&self, key: u64) {
        let mut users = self.users.write();
        match users.get_mut(key, |_| true) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = users.remove(key, |_| true),
        }
        self.is_full.store(users.len() >= self.max, Relaxed);
    }

    pub(super) fn refusal(&self) -> Decision<'_> {
        Decision::OverLimit { limit: &self.name, max: self.max }
    }
}
