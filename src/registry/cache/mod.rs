//! Handles that any thread can find with no lock, by the key that they were asked for. A key is a
//! family's tag values, or the facade's name and labels.
//!
//! A cache decides nothing. It stores the registry's answer, and gives it back only while the series is
//! live. So an entry is not a handle that the user holds, and cannot bring a series back over a limit.
//!
//! Each collection sweeps out the entries of series that have left, so the threads that used them need
//! not run. Adding an entry sweeps a little too, for a registry that nothing collects.

#![allow(unsafe_code)]

mod guard;
mod index;
mod retire_list;
mod search;
mod sweep;

use std::{ptr, sync::Arc};

pub(super) use self::sweep::Caches;
pub(crate) use self::{guard::Guard, sweep::Cached};
use self::{
    index::Index,
    retire_list::RetireList,
    sweep::{CacheWriter, Entry},
};
use crate::{
    id::IdChange,
    meter::{SeriesState, Status},
    shard,
};

pub(crate) struct HandleCache<T> {
    index: Index<Entry<T>>,
    writer: Arc<CacheWriter<T>>,
}

impl<T: Cached> HandleCache<T> {
    /// A cache that all threads can search.
    pub(super) fn shared(caches: &Arc<Caches>) -> Self {
        Self::new(caches, &caches.retire_list)
    }

    /// A cache that only this thread can search, which it does with no fence. `None` if the thread is ending.
    pub(super) fn local(caches: &Arc<Caches>) -> Option<Self> {
        Some(Self::new(caches, &Arc::new(RetireList::owned_by(shard::lease_hazards()?))))
    }

    fn new(caches: &Arc<Caches>, retire_list: &Arc<RetireList>) -> Self {
        let (index, editor) = Index::new(retire_list);
        Self { index, writer: CacheWriter::new(caches, editor) }
    }

    /// Whether it is a local cache that this thread can search.
    pub(super) fn is_own(&self) -> bool {
        self.index.retire_list().is_own()
    }

    /// Whether it is a local cache that this thread cannot search.
    pub(super) fn is_another_threads(&self) -> bool {
        self.index.retire_list().owner.is_some() && !self.is_own()
    }

    /// The value that has this hash and `matches`, if its series is live.
    #[inline(always)]
    pub(crate) fn find(&self, hash: u64, matches: impl FnOnce(&T) -> bool) -> Option<Guard<'_, T>> {
        if_current(self.index.find(hash)?, matches)
    }

    /// As [`find`](Self::find), but it finds nothing unless the cache [is this thread's own](Self::is_own).
    #[inline(always)]
    pub(super) fn find_own(
        &self,
        hash: u64,
        matches: impl FnOnce(&T) -> bool,
    ) -> Option<Guard<'_, T>> {
        if_current(self.index.find_own(hash)?, matches)
    }

    /// Stores the series that a key with this hash has led to, and returns a value of that series.
    /// `None` if the series is not live, or the thread is ending.
    ///
    /// Filters can lead any number of keys to one series. Such a series gets one entry, under the hash of its
    /// creation time, and a key that has no entry borrows that one. The series' first rewritten key gets an
    /// entry. Its further keys are *aliases*, of which a cache keeps 1,000. A folded key never gets an entry,
    /// since its cap may soon have room.
    pub(crate) fn store(
        &self,
        hash: u64,
        (series, change): (&SeriesState, IdChange),
        value: impl Fn() -> T,
    ) -> Option<Guard<'_, T>> {
        let find = |hash| self.find(hash, |value| ptr::eq(value.state(), series));
        let add = |hash, is_alias| {
            self.writer.add(hash, Entry { value: value(), is_alias });
            self.index.retire_list().free_batch();
        };
        if series.status() != Status::Live {
            return None;
        }
        if change == IdChange::None {
            add(hash, false);
            return find(hash);
        }
        let own_hash = series.created.wrapping_mul(0x9e37_79b9_7f4a_7c15).swap_bytes();
        let known = find(own_hash);
        if change == IdChange::Rewritten && (known.is_none() || self.writer.has_room_for_alias()) {
            add(hash, known.is_some());
        }
        known.or_else(|| {
            add(own_hash, false);
            find(own_hash)
        })
    }
}

#[inline(always)]
fn if_current<T: Cached>(
    found: Guard<'_, Entry<T>>,
    matches: impl FnOnce(&T) -> bool,
) -> Option<Guard<'_, T>> {
    let is_current = matches(&found.value) && found.value.state().is_live();
    is_current.then(|| found.map(|entry| &entry.value))
}

impl<T> Clone for HandleCache<T> {
    fn clone(&self) -> Self {
        Self { index: self.index.clone(), writer: self.writer.clone() }
    }
}
