//! A hash table that never pauses for long.
//!
//! It is many small tables, each of which grows and shrinks alone. An entry keeps its hash, so that
//! moving it reads no other memory.

use std::{fmt, iter};

use hashbrown::HashTable;

const MAX_PARTS: usize = 256;
/// A part of this many entries grows in some microseconds.
const SMALL_LEN: usize = 1024;

pub(crate) struct SplitTable<T> {
    /// Their number is a power of two.
    parts: Box<[HashTable<(u64, T)>]>,
    len: usize,
}

impl<T> Default for SplitTable<T> {
    fn default() -> Self {
        Self::for_at_most(usize::MAX)
    }
}

impl<T> SplitTable<T> {
    /// A table with no more parts than `len` entries need.
    pub(crate) fn for_at_most(len: usize) -> Self {
        let parts = (len / SMALL_LEN).min(MAX_PARTS).next_power_of_two();
        Self { parts: iter::repeat_with(HashTable::new).take(parts).collect(), len: 0 }
    }

    /// It uses bits of the hash that a part does not use itself.
    #[inline]
    fn part_of(&self, hash: u64) -> usize {
        (hash >> 49) as usize & (self.parts.len() - 1)
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.parts.iter().flatten().map(|entry| &entry.1)
    }

    #[inline]
    pub(crate) fn get(&self, hash: u64, is_it: impl Fn(&T) -> bool) -> Option<&T> {
        let part = &self.parts[self.part_of(hash)];
        part.find(hash, |entry| entry.0 == hash && is_it(&entry.1)).map(|entry| &entry.1)
    }

    pub(crate) fn get_mut(&mut self, hash: u64, is_it: impl Fn(&T) -> bool) -> Option<&mut T> {
        let part = &mut self.parts[self.part_of(hash)];
        part.find_mut(hash, |entry| entry.0 == hash && is_it(&entry.1)).map(|entry| &mut entry.1)
    }

    /// Adds a value that is not here.
    pub(crate) fn insert(&mut self, hash: u64, value: T) {
        self.parts[self.part_of(hash)].insert_unique(hash, (hash, value), |entry| entry.0);
        self.len += 1;
    }

    pub(crate) fn remove(&mut self, hash: u64, is_it: impl Fn(&T) -> bool) -> Option<T> {
        let part = &mut self.parts[self.part_of(hash)];
        let found = part.find_entry(hash, |entry| entry.0 == hash && is_it(&entry.1));
        let ((_, value), _) = found.ok()?.remove();
        // Shrinking only from an eighth full keeps the cost of each removal constant on average.
        if (part.len() + 1) * 8 < part.capacity() {
            part.shrink_to(2 * part.len(), |entry| entry.0);
        }
        self.len -= 1;
        Some(value)
    }
}

impl<T> fmt::Debug for SplitTable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SplitTable").field("len", &self.len).finish_non_exhaustive()
    }
}
