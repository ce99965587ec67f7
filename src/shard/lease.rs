//! A thread's hold on its shard.
//!
//! The fast path reads `HOT`, which has no destructor and so no "is it alive" check. It is empty,
//! or points at pages of a shard that this thread leases. Its exit hook keeps one lease until
//! the thread ends. A later destructor that records finds `HOT` empty and the hook gone, and
//! leases a shard for that one record.
//!
//! A thread allocates before it can pin itself. So the counting allocator holds any shard, which the
//! thread's first record swaps for one of its core.

use std::{
    cell::Cell,
    marker::PhantomData,
    mem::ManuallyDrop,
    ptr::{self, NonNull},
};

use super::{address::Address, hazard::Hazards, pool::Shard};
use crate::{
    os::{
        affinity,
        thread_exit::{self, ExitHook},
    },
    sync::{AtomicU64, per_thread},
};

struct Hot {
    /// One for each byte, so that naming a page needs no check.
    pages: [Cell<Option<NonNull<AtomicU64>>>; 256],
    shard: Cell<Option<&'static Shard>>,
    /// Some shard that this thread leases, which need not be of its core.
    held: Cell<Option<&'static Shard>>,
}

per_thread! {
    static HOT: Hot = Hot { pages: [const { Cell::new(None) }; 256], shard: Cell::new(None), held: Cell::new(None) };
}

/// This thread's word for a slot, if it has one ready.
///
/// The thread is the word's only writer for as long as it runs no code that could end its lease.
#[inline(always)]
pub(crate) fn hot_word(address: Address) -> Option<&'static AtomicU64> {
    let page = HOT.try_with(|hot| hot.pages[address.page()].get()).ok()??;
    // SAFETY: `Lease::word` put a lasting page there, and an offset is within its page.
    Some(unsafe { page.add(address.offset()).as_ref() })
}

/// The thread is its only writer for as long as it runs no code that could end its lease.
#[inline(always)]
pub(crate) fn held_shard() -> Option<&'static Shard> {
    HOT.try_with(|hot| hot.held.get()).ok()?
}

/// Makes [`held_shard`] find one. `None` if the thread is ending, or for lack of memory.
pub(crate) fn hold_any_shard() -> Option<&'static Shard> {
    let can_stay = thread_exit::prepare();
    let shard = held_shard().or_else(Lease::shard_of_thread).or_else(|| {
        let shard = can_stay.then(|| Shard::acquire(None))??;
        Lease::of(shard).keep_until_exit();
        Some(shard)
    })?;
    HOT.try_with(|hot| hot.held.set(Some(shard))).ok()?;
    Some(shard)
}

/// The hazards of this thread's shard, if it has a shard.
#[inline(always)]
pub(crate) fn own_hazards() -> Option<&'static Hazards> {
    Lease::shard_of_thread().map(|shard| &shard.hazards)
}

/// As [`own_hazards`], after leasing a shard if need be. `None` if the thread is ending.
pub(crate) fn lease_hazards() -> Option<&'static Hazards> {
    drop(Lease::current());
    own_hazards()
}

/// Makes the next record pick a shard afresh, for the core that the thread is now pinned to.
pub(crate) fn leave_current() {
    let _ = HOT.try_with(Hot::clear);
    thread_exit::replace_hook(None);
}

impl Hot {
    fn clear(&self) {
        self.pages.iter().for_each(|page| page.set(None));
        self.shard.set(None);
    }
}

/// Proof that this thread is the only writer of a shard. It cannot leave the thread.
pub(crate) struct Lease {
    shard: &'static Shard,
    stays_on_thread: PhantomData<*const ()>,
}

impl Lease {
    /// A lease on this thread's shard, which it acquires if it has none. `None` for lack of memory.
    #[inline]
    pub(crate) fn current() -> Option<Self> {
        Self::shard_of_thread().map(Self::of).or_else(Self::first)
    }

    #[inline]
    pub(crate) fn shard_of_thread() -> Option<&'static Shard> {
        HOT.try_with(|hot| hot.shard.get()).ok()?
    }

    #[cold]
    fn first() -> Option<Self> {
        // Registering a destructor may allocate, and the allocator may record, so do that first.
        let can_stay = thread_exit::prepare();
        if let Some(shard) = Self::shard_of_thread() {
            return Some(Self::of(shard));
        }
        // What the allocator holds may be the very shard that this thread should have.
        thread_exit::replace_hook(None);
        let lease = Self::of(Shard::acquire(affinity::pinned_core())?);
        let _ = HOT.try_with(|hot| hot.shard.set(Some(lease.shard)));
        if can_stay {
            Self::of(lease.shard).keep_until_exit();
        }
        Some(lease)
    }

    #[inline]
    fn of(shard: &'static Shard) -> Self {
        shard.leases.set(shard.leases.get() + 1);
        Self { shard, stays_on_thread: PhantomData }
    }

    /// Replaces the lease that this thread keeps until it ends.
    fn keep_until_exit(self) {
        thread_exit::replace_hook(Some(ManuallyDrop::new(self).shard));
    }

    #[inline]
    pub(crate) fn shard(&self) -> &'static Shard {
        self.shard
    }

    /// The shard's word for a slot. From now on [`hot_word`] finds it too.
    pub(crate) fn word(&self, address: Address) -> Option<&'static AtomicU64> {
        let page = self.shard.make_page(address)?;
        self.if_hot(|hot| hot.pages[address.page()].set(Some(page)));
        // SAFETY: the page is lasting, and an offset is within its page.
        Some(unsafe { page.add(address.offset()).as_ref() })
    }

    fn if_hot(&self, change: impl FnOnce(&Hot)) {
        let _ = HOT.try_with(|hot| {
            if hot.shard.get().is_some_and(|shard| ptr::eq(shard, self.shard)) {
                change(hot);
            }
        });
    }

    #[cold]
    fn end(&self) {
        self.if_hot(Hot::clear);
        if held_shard().is_some_and(|held| ptr::eq(held, self.shard)) {
            let _ = HOT.try_with(|hot| hot.held.set(None));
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
            self.end();
        }
    }
}

/// A shard is a thread's exit hook only in place of a lease that `keep_until_exit` has forgotten.
impl ExitHook for Shard {
    fn run(&'static self) {
        drop(Lease { shard: self, stays_on_thread: PhantomData });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::slot::Slot;

    #[test]
    fn a_thread_whose_last_lease_has_ended_has_no_way_into_the_shard() {
        let slot = Slot::reserve();
        Lease::current().unwrap().word(slot.address());
        assert!(hot_word(slot.address()).is_some());
        thread_exit::replace_hook(None);
        assert!(hot_word(slot.address()).is_none() && Lease::shard_of_thread().is_none());

        hold_any_shard().unwrap();
        assert!(held_shard().is_some() && Lease::shard_of_thread().is_none());
        thread_exit::replace_hook(None);
        assert!(held_shard().is_none());
    }
}
