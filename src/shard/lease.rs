//! A thread's exclusive right to write to a shard.
//!
//! # States
//! A thread starts with no shard. Its first record leases a shard of its core, which becomes its
//! *current* shard, and its exit hook keeps that lease until the thread ends or is pinned anew. Each
//! local handle holds another lease. A shard is given back when its last lease is dropped.
//!
//! A destructor may record after the exit hook has run. It then leases a shard for that one record.
//!
//! A thread allocates before it can pin itself. So the counting allocator makes do with any shard,
//! which the thread's first record swaps for a shard of its core.
//!
//! # Invariant
//! All that `CURRENT` points to belongs to a shard that this thread leases, because the end of the
//! last lease clears it. So the fast path needs no check but that for a null pointer. `CURRENT` has no
//! destructor, which saves the check that Rust makes on other thread-locals.

use std::{
    cell::Cell,
    marker::PhantomData,
    mem::ManuallyDrop,
    ptr::{self, NonNull},
};

use super::{
    address::Address,
    hazard::Hazards,
    page::{Page, ShardCell},
    pool::Shard,
};
use crate::{
    os::{
        affinity,
        thread_exit::{self, ExitHook},
    },
    sync::per_thread,
};

struct Current {
    /// Where the current shard's pages start, as far as this thread has used them. There is an entry
    /// for each value of a byte, so that indexing needs no check.
    pages: [Cell<Option<NonNull<u8>>>; 256],
    shard: Cell<Option<&'static Shard>>,
    /// A shard that this thread leases, which need not be of its core.
    allocator_shard: Cell<Option<&'static Shard>>,
}

per_thread! {
    static CURRENT: Current = Current {
        pages: [const { Cell::new(None) }; 256],
        shard: Cell::new(None),
        allocator_shard: Cell::new(None),
    };
}

impl Current {
    fn clear(&self) {
        self.pages.iter().for_each(|page| page.set(None));
        self.shard.set(None);
    }
}

/// The start of a page of the current shard, if this thread has used that page. It stays valid until
/// the thread's lease ends.
#[inline(always)]
pub(super) fn ready_page(number: u8) -> Option<NonNull<u8>> {
    CURRENT.try_with(|current| current.pages[usize::from(number)].get()).ok()?
}

#[inline(always)]
fn current_shard() -> Option<&'static Shard> {
    CURRENT.try_with(|current| current.shard.get()).ok()?
}

/// The core that this thread was pinned to when it leased its current shard.
#[inline]
pub(crate) fn current_core() -> Option<usize> {
    current_shard()?.core
}

/// The hazards of the current shard, if there is one.
#[inline(always)]
pub(crate) fn own_hazards() -> Option<&'static Hazards> {
    current_shard().map(|shard| &shard.hazards)
}

/// As [`own_hazards`], after leasing a shard if need be. `None` if the thread is ending.
pub(crate) fn lease_hazards() -> Option<&'static Hazards> {
    drop(Lease::current());
    own_hazards()
}

/// The shard in which the counting allocator counts. The thread is its only writer until its lease ends.
#[inline(always)]
pub(super) fn allocator_shard() -> Option<&'static Shard> {
    CURRENT.try_with(|current| current.allocator_shard.get()).ok()?
}

/// Gives [`allocator_shard`] a shard to find. `None` if the thread is ending, or for lack of memory.
pub(super) fn lease_allocator_shard() -> Option<&'static Shard> {
    let can_keep = thread_exit::prepare();
    let shard = allocator_shard().or_else(current_shard).or_else(|| {
        let shard = can_keep.then(|| Shard::acquire(None))??;
        Lease::of(shard).keep_until_exit();
        Some(shard)
    })?;
    CURRENT.try_with(|current| current.allocator_shard.set(Some(shard))).ok()?;
    Some(shard)
}

/// Makes the next record lease a shard anew, for the core that the thread is now pinned to.
pub(crate) fn leave_current() {
    let _ = CURRENT.try_with(Current::clear);
    thread_exit::replace_hook(None);
}

/// Proof that this thread is the only writer of a shard. It cannot leave the thread.
pub(super) struct Lease {
    shard: &'static Shard,
    stays_on_thread: PhantomData<*const ()>,
}

impl Lease {
    /// A lease on the current shard, which the thread acquires if it has none. `None` for lack of memory.
    #[inline]
    pub(super) fn current() -> Option<Self> {
        current_shard().map(Self::of).or_else(Self::first)
    }

    #[cold]
    fn first() -> Option<Self> {
        // Preparing the hook may allocate, and the allocator may record, so that comes first.
        let can_keep = thread_exit::prepare();
        if let Some(shard) = current_shard() {
            return Some(Self::of(shard));
        }
        // Give back the allocator's shard, which may be the very one that this thread should have.
        thread_exit::replace_hook(None);
        let lease = Self::of(Shard::acquire(affinity::pinned_core())?);
        let _ = CURRENT.try_with(|current| current.shard.set(Some(lease.shard)));
        if can_keep {
            Self::of(lease.shard).keep_until_exit();
        }
        Some(lease)
    }

    #[inline]
    fn of(shard: &'static Shard) -> Self {
        shard.leases.set(shard.leases.get() + 1);
        Self { shard, stays_on_thread: PhantomData }
    }

    /// Replaces the lease that the thread's exit hook keeps.
    fn keep_until_exit(self) {
        thread_exit::replace_hook(Some(ManuallyDrop::new(self).shard));
    }

    /// The shard's cell at an address, after making its page if need be. From now on [`ready_page`]
    /// finds that page. `None` for lack of memory.
    ///
    /// # Safety
    /// The address is in a page of `T`s.
    pub(super) unsafe fn cell<T: ShardCell>(&self, address: Address) -> Option<NonNull<T>> {
        let (number, kept) = (address.page, &self.shard.pages[usize::from(address.page)]);
        // SAFETY: by the contract. A shard's page lives at least until the lease ends.
        unsafe {
            kept.set(kept.get().or_else(|| Page::new::<T>(number, self.shard.core)));
            let page = kept.get()?.as_ref();
            self.if_current(|current| current.pages[usize::from(number)].set(Some(page.start())));
            Some(page.cell(address))
        }
    }

    fn if_current(&self, change: impl FnOnce(&Current)) {
        if current_shard().is_some_and(|shard| ptr::eq(shard, self.shard)) {
            let _ = CURRENT.try_with(change);
        }
    }

    #[cold]
    fn give_back_shard(&self) {
        self.if_current(Current::clear);
        if allocator_shard().is_some_and(|shard| ptr::eq(shard, self.shard)) {
            let _ = CURRENT.try_with(|current| current.allocator_shard.set(None));
        }
        self.shard.release();
    }
}

impl Drop for Lease {
    #[inline]
    fn drop(&mut self) {
        let left = self.shard.leases.get() - 1;
        self.shard.leases.set(left);
        if left == 0 {
            self.give_back_shard();
        }
    }
}

/// A shard becomes an exit hook only in place of the lease that `keep_until_exit` forgets.
impl ExitHook for Shard {
    fn run(&'static self) {
        drop(Lease { shard: self, stays_on_thread: PhantomData });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::{Count, Slot, word::Word};

    #[test]
    fn a_thread_whose_last_lease_has_ended_has_no_way_into_the_shard() {
        let slot = Slot::<Word<Count>>::reserve();
        slot.cell_in(&Lease::current().unwrap());
        assert!(ready_page(slot.address().page).is_some());
        thread_exit::replace_hook(None);
        assert!(ready_page(slot.address().page).is_none() && current_shard().is_none());

        lease_allocator_shard().unwrap();
        assert!(allocator_shard().is_some() && current_shard().is_none());
        thread_exit::replace_hook(None);
        assert!(allocator_shard().is_none());
    }

    #[test]
    fn the_current_core_is_that_of_the_current_shard() {
        let lease = Lease::of(Shard::acquire(Some(4321)).unwrap());
        CURRENT.with(|current| current.shard.set(Some(lease.shard)));
        assert_eq!(current_core(), Some(4321));
    }
}
