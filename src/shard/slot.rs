//! Slots: one address in every shard, reserved for one series.
//!
//! # Invariants
//! - The cells of a slot are empty when it is reserved.
//! - All handles of a series share one `Arc` that owns the slot. So the slot is dropped only when
//!   nothing can write to it, and a handle to a removed series never reaches another series' cells.
//!
//! The `Arc` orders the last write before the cells are cleared. The lock of the free addresses orders
//! the clearing before the first write of the next series.

use std::{
    any::{Any, TypeId},
    cmp::Reverse,
    collections::BinaryHeap,
    marker::PhantomData,
    ptr::NonNull,
};

use super::{
    address::{Address, MAX_PAGES},
    lease::{Lease, ready_page},
    page::{Pages, ShardCell},
};
use crate::sync::{Mutex, per_process};

/// The addresses that no slot has.
struct Addresses {
    /// The pages below this number have been given to some type of cell.
    next_page: usize,
    by_type: Vec<(TypeId, FreeList)>,
}

#[derive(Default)]
struct FreeList {
    /// The next address of the type's newest page.
    unused: Option<Address>,
    /// The lowest is taken first, so that threads need few pages.
    returned: BinaryHeap<Reverse<Address>>,
}

per_process! {
    static ADDRESSES: Mutex<Addresses> = Mutex::new(Addresses { next_page: 0, by_type: Vec::new() });
}

/// Keeps other threads from reserving or dropping a slot while the result lives. A `fork` holds this,
/// since recording a first exemplar reserves a slot, and the child must find the lock free.
pub(crate) fn lock_slots() -> impl Any {
    ADDRESSES.lock()
}

impl Addresses {
    fn free_list<T: 'static>(&mut self) -> &mut FreeList {
        let known = self.by_type.iter().position(|(of, _)| *of == TypeId::of::<T>());
        let at = known.unwrap_or_else(|| {
            self.by_type.push((TypeId::of::<T>(), FreeList::default()));
            self.by_type.len() - 1
        });
        &mut self.by_type[at].1
    }

    fn take<T: 'static>(&mut self) -> Address {
        let free = self.free_list::<T>();
        if let Some(Reverse(address)) = free.returned.pop() {
            return address;
        }
        let address = free.unused.unwrap_or_else(|| {
            // That many series take tens of gigabytes, so this is as fatal as running out of memory.
            assert!(self.next_page < MAX_PAGES, "the process holds too many meters");
            self.next_page += 1;
            Address::first_in((self.next_page - 1) as u8)
        });
        self.free_list::<T>().unused = address.next::<T>();
        address
    }
}

/// A reserved address, in a page that holds `T`s.
pub(crate) struct Slot<T: ShardCell> {
    address: Address,
    cells: PhantomData<fn() -> T>,
}

impl<T: ShardCell> Slot<T> {
    pub(crate) fn reserve() -> Self {
        Self { address: ADDRESSES.lock().take::<T>(), cells: PhantomData }
    }

    #[inline(always)]
    pub(super) fn address(&self) -> Address {
        self.address
    }

    /// Gives `write` this thread's cell, after leasing a shard and making the page if need be. `None`
    /// for lack of memory.
    ///
    /// # Safety
    /// `write` runs no code that could end the thread's lease, as pinning the thread does.
    #[inline]
    pub(crate) unsafe fn with_own_cell<R>(&self, write: impl FnOnce(&T) -> R) -> Option<R> {
        let lease;
        // SAFETY: the address is this slot's, and its page is of a shard that stays leased.
        let cell = unsafe {
            match ready_page(self.address.page) {
                Some(page) => page.add(self.address.offset()).cast().as_ref(),
                None => {
                    lease = Lease::current()?;
                    self.cell_in(&lease)?.as_ref()
                }
            }
        };
        Some(write(cell))
    }

    /// The cell in a leased shard. It is valid while both the lease and the slot live.
    #[cold]
    pub(super) fn cell_in(&self, lease: &Lease) -> Option<NonNull<T>> {
        // SAFETY: the address was taken from a page of `T`s.
        unsafe { lease.cell(self.address) }
    }

    /// Starts reading the cells of the threads on some cores.
    #[inline]
    pub(crate) fn read(&self, cores: Cores) -> Cells<'_, T> {
        Cells { slot: self, pages: Pages::read(self.address.page), cores }
    }
}

impl<T: ShardCell> Drop for Slot<T> {
    fn drop(&mut self) {
        for page in Pages::read(self.address.page).iter() {
            // SAFETY: the page holds `T`s, and the slot has no handles left.
            unsafe {
                let cell = page.cell::<T>(self.address);
                // A needless store would make untouched memory resident.
                if !cell.as_ref().is_empty() {
                    T::clear(cell);
                }
            }
        }
        ADDRESSES.lock().free_list::<T>().returned.push(Reverse(self.address));
    }
}

/// Which threads to read, by the core that they are pinned to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cores {
    All,
    /// Those pinned to this core, or with `None`, those that are not pinned.
    Only(Option<usize>),
}

impl Cores {
    #[inline]
    pub(super) fn include(self, core: Option<usize>) -> bool {
        self == Self::All || self == Self::Only(core)
    }
}

/// The cells of one slot. Their threads go on writing, but no cell is folded while this lives.
pub(crate) struct Cells<'a, T: ShardCell> {
    slot: &'a Slot<T>,
    pages: Pages,
    cores: Cores,
}

impl<T: ShardCell> Cells<'_, T> {
    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.with_cores().map(|(_, cell)| cell)
    }

    /// Each cell, with the core of its shard. One core may come several times.
    #[inline]
    pub(crate) fn with_cores(&self) -> impl Iterator<Item = (Option<usize>, &T)> {
        let chosen = self.pages.iter().filter(|page| self.cores.include(page.core));
        // SAFETY: the pages are of the slot's number and type, and `self` keeps them from being freed.
        chosen.map(|page| (page.core, unsafe { page.cell(self.slot.address).as_ref() }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_are_given_out_in_order_up_to_the_last() {
        let mut addresses = Addresses { next_page: MAX_PAGES - 2, by_type: Vec::new() };
        assert_eq!([addresses.take::<u64>().page, addresses.take::<u32>().page], [254, 255]);
    }
}
