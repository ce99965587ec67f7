//! A hash table for each shard, whose hits touch nothing that another thread writes.
//!
//! Entries are behind `Rc`, so that one can be evicted while the caller still uses it. An `Rc` must
//! stay with one thread at a time, and does: the table is reached only under a lease on its shard,
//! and a [`Cached`] keeps that lease. It also borrows the cache, so it is gone before any other
//! thread can drop the tables.

use std::{cell::RefCell, marker::PhantomData, ops::Deref, rc::Rc};

use hashbrown::HashTable;

use super::{lease::Lease, per_shard::PerShard};

/// Sweeping a table this small is not worth a pass.
const LEAST_MISSES_BETWEEN_SWEEPS: usize = if cfg!(shardmeter_loom) { 1 } else { 16 };

pub(crate) struct ThreadCache<T>(PerShard<Confined<T>, ()>);

struct Confined<T>(RefCell<Table<T>>);

// SAFETY: only the thread that leases the shard reaches it, as argued above. That thread changes,
// which is why `T` must be `Send`.
unsafe impl<T: Send> Sync for Confined<T> {}
// SAFETY: when it is dropped elsewhere, no `Cached` is left to share an `Rc` with it.
unsafe impl<T: Send> Send for Confined<T> {}

/// A hash and a value. Each hit writes the `Rc`'s count, so that must share no line with a series'
/// state, which the same thread may have allocated just before and all others read.
#[repr(align(128))]
struct Keyed<T>(u64, T);

struct Table<T> {
    entries: HashTable<Rc<Keyed<T>>>,
    /// How many entries `insert` was told are optional.
    optional: usize,
    misses: usize,
}

/// An entry, in use by the thread that found it.
pub(crate) struct Cached<'a, T> {
    // Dropped before the lease, as fields drop in order.
    entry: Rc<Keyed<T>>,
    _lease: Lease,
    cache: PhantomData<&'a ThreadCache<T>>,
}

impl<T> ThreadCache<T> {
    /// How many optional entries a thread keeps.
    const MOST_OPTIONAL: usize = 256;

    pub(crate) fn new() -> Self {
        Self(PerShard::new(()))
    }

    #[inline(always)]
    pub(crate) fn get(&self, hash: u64, matches: impl Fn(&T) -> bool) -> Option<Cached<'_, T>> {
        let table = self.0.hot()?;
        let lease = Lease::current();
        let entry =
            table.0.try_borrow().ok()?.entries.find(hash, |entry| matches(&entry.1))?.clone();
        Some(Cached { entry, _lease: lease, cache: PhantomData })
    }

    /// Wraps a value as if it had been found, without keeping it.
    pub(crate) fn pass_through(&self, value: T) -> Cached<'_, T> {
        Cached { entry: Rc::new(Keyed(0, value)), _lease: Lease::current(), cache: PhantomData }
    }

    /// Keeps a value in place of any that `matches`. Only so many `optional` ones are kept.
    pub(crate) fn insert(
        &self,
        hash: u64,
        matches: impl Fn(&T) -> bool,
        value: T,
        optional: bool,
    ) -> Cached<'_, T> {
        // In this order, since the allocator may move the thread to another shard.
        let (entry, lease) = (Rc::new(Keyed(hash, value)), Lease::current());
        self.change(&lease, |table| {
            if let Ok(stale) = table.entries.find_entry(hash, |entry| matches(&entry.1)) {
                stale.remove();
            }
            if !optional || table.optional < Self::MOST_OPTIONAL {
                table.optional += usize::from(optional);
                table.entries.insert_unique(hash, entry.clone(), |entry| entry.0);
            }
        });
        Cached { entry, _lease: lease, cache: PhantomData }
    }

    /// Notes a miss. Now and then it evicts what is stale, and one optional entry if those have
    /// no room left. The cost is constant for each miss, on average.
    pub(crate) fn missed(&self, is_stale: impl Fn(&T) -> bool, is_optional: impl Fn(&T) -> bool) {
        self.change(&Lease::current(), |table| {
            table.misses += 1;
            if table.misses >= (table.entries.len() / 2).max(LEAST_MISSES_BETWEEN_SWEEPS) {
                table.entries.retain(|entry| !is_stale(&entry.1));
                if table.optional >= Self::MOST_OPTIONAL {
                    table.entries.extract_if(|entry| is_optional(&entry.1)).next();
                }
                table.entries.shrink_to(2 * table.entries.len(), |entry| entry.0);
                table.optional = table.entries.iter().filter(|entry| is_optional(&entry.1)).count();
                table.misses = 0;
            }
        });
    }

    fn change(&self, lease: &Lease, change: impl FnOnce(&mut Table<T>)) {
        let empty =
            || Confined(RefCell::new(Table { entries: HashTable::new(), optional: 0, misses: 0 }));
        let table = self.0.hot().unwrap_or_else(|| self.0.get_or_insert(lease, empty));
        // It is borrowed only if the allocator records while it is being changed.
        if let Ok(mut table) = table.0.try_borrow_mut() {
            change(&mut table);
        }
    }
}

impl<T> Clone for ThreadCache<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Without this the borrow of the cache would end at the last use, before the `Rc` is let go.
impl<T> Drop for Cached<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {}
}

impl<T> Deref for Cached<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.entry.1
    }
}
