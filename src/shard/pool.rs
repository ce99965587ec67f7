//! The shards of the process.
//!
//! # States
//! A shard is either *leased* or *free*. A thread takes a free shard with an `Acquire` exchange and
//! gives it back with a `Release` store. So each thread sees all that the one before it wrote, and adds
//! to it: together they act as one writer. A shard is never freed, though its pages may be.
//!
//! # Who may touch each field
//! Only the thread that has taken the shard uses `leases` and `pages`. The other fields are atomic or
//! never change, and any thread may read them.

use std::{cell::Cell, mem::ManuallyDrop, panic::RefUnwindSafe, ptr::NonNull};

use super::{address::MAX_PAGES, hazard::Hazards, list::List, page::Page};
use crate::sync::{
    AtomicBool, AtomicU64,
    Ordering::{Acquire, Relaxed, Release},
    fence, per_process,
};

per_process! {
    static POOL: ManuallyDrop<List<Shard>> = ManuallyDrop::new(List::new());
}

/// The `pages` array separates the fields that the shard's thread writes from those that the collector
/// polls, so that they share no cache line.
#[repr(C)]
pub(super) struct Shard {
    /// How many [`Lease`](super::lease::Lease)s its thread has. A lease can be forgotten, but no
    /// program lives long enough to wrap 64 bits that way.
    pub(super) leases: Cell<u64>,
    pub(super) hazards: Hazards,
    /// For the counting allocator: the calls and bytes allocated, and those freed.
    pub(super) allocations: [[AtomicU64; 2]; 2],
    pub(super) pages: [Cell<Option<NonNull<Page>>>; MAX_PAGES],
    /// The core that its samples count for. A thread records only into a shard of the core that it is pinned to.
    pub(super) core: Option<usize>,
    is_leased: AtomicBool,
    /// Whether it had any page when it was last given back.
    has_pages: AtomicBool,
}

// SAFETY: only the thread that has taken the shard touches the fields that are not `Sync`, and
// `is_leased` orders one such thread before the next.
unsafe impl Sync for Shard {}
// SAFETY: a page belongs to its shard, and not to any thread.
unsafe impl Send for Shard {}
// Handles reach shards, and no user code runs while a field is changing.
impl RefUnwindSafe for Shard {}

impl Shard {
    /// Takes the first free shard of this core, or makes one. `None` for lack of memory.
    pub(super) fn acquire(core: Option<usize>) -> Option<&'static Self> {
        let taken = POOL.iter().find(|shard| shard.core == core && shard.try_take());
        // The fast path has no fence. This one passes the extremes that the previous thread set on to any
        // reader that sees this thread's counts.
        fence(Release);
        taken.or_else(|| {
            POOL.push(Self {
                leases: Cell::new(0),
                hazards: Hazards::default(),
                allocations: Default::default(),
                pages: [const { Cell::new(None) }; MAX_PAGES],
                core,
                is_leased: AtomicBool::new(true),
                has_pages: AtomicBool::new(false),
            })
        })
    }

    pub(super) fn is_free(&self) -> bool {
        !self.is_leased.load(Relaxed)
    }

    pub(super) fn has_pages(&self) -> bool {
        self.has_pages.load(Relaxed)
    }

    /// If it returns true, the caller is the shard's only writer until it calls [`Self::release`].
    pub(super) fn try_take(&self) -> bool {
        self.is_free() && self.is_leased.compare_exchange(false, true, Acquire, Relaxed).is_ok()
    }

    pub(super) fn release(&self) {
        self.has_pages.store(self.pages.iter().any(|page| page.get().is_some()), Relaxed);
        self.is_leased.store(false, Release);
    }
}

pub(super) fn all() -> impl Iterator<Item = &'static Shard> {
    POOL.iter()
}

pub(crate) fn all_hazards() -> impl Iterator<Item = &'static Hazards> {
    all().map(|shard| &shard.hazards)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shard_is_not_free_while_it_is_taken_and_starts_with_no_pages() {
        // No other test has a shard of this core, so none leases or folds it.
        let shard = Shard::acquire(Some(1234)).unwrap();
        assert!(!shard.is_free() && !shard.try_take());
        shard.release();
        assert!(shard.is_free() && !shard.has_pages());
    }
}
