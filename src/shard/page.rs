//! Pages of cells, and the lists through which other threads read them.
//!
//! All pages of one number hold cells of one type. A shard makes its page of a number when its thread
//! first writes to a cell in it, and adds the page to the *page list* of that number. A reader walks
//! that list, and so visits only the shards that have written there.
//!
//! # Who may touch a page
//! | Thread | It may | It must hold |
//! |---|---|---|
//! | The shard's thread | Add the page to its list, and write to its cells | The shard's lease |
//! | A reader | Read the cells, and clear the cell of a slot that has no handles left | The list's lock, for reading |
//! | The collector, when it folds | Merge the page into another, and free it | The list's lock for writing, and the leases of both shards |
//!
//! # Invariants
//! - A page never moves, and is freed only by a fold. So a pointer to a cell stays valid while either
//!   the shard's lease or the list's lock is held.
//! - A fold moves a count and frees its old page under one hold of the lock. So a reader finds each
//!   count exactly once.
//! - Recording never takes the lock, though dropping a series' last handle does. A fold never waits for it.
//! - A `fork` waits up to three seconds for collections, and so for folds. If a thread holds the lock for
//!   reading when another calls `fork`, the child only loses the folding of that list.

use std::{mem::ManuallyDrop, ptr::NonNull};

use super::{
    address::{Address, MAX_PAGES, cells_in},
    list::List,
};
use crate::{
    os::zeroed::Zeroed,
    sync::{RwLock, RwLockReadGuard, per_process},
};

/// What a page can hold. The default value is an empty cell, which needs no dropping.
///
/// # Safety
/// A value whose bytes are all zero is valid, and is the default.
pub(crate) unsafe trait ShardCell: Default + Sync + Send + 'static {
    fn is_empty(&self) -> bool;

    /// Moves all that another cell holds into this one, and leaves the other empty. `None` if that
    /// needed memory and got none, in which case neither cell has changed.
    fn absorb(&mut self, other: &mut Self) -> Option<()>;

    /// Empties a cell, so that its slot can serve another series.
    ///
    /// # Safety
    /// The cell is valid, and its slot has no handles left.
    unsafe fn clear(cell: NonNull<Self>) {
        // SAFETY: other threads reach a cell only through a handle.
        drop(unsafe { cell.replace(Self::default()) });
    }
}

pub(super) struct Page {
    /// The core that the shard's threads are pinned to.
    pub(super) core: Option<usize>,
    cells: Zeroed,
    /// [`absorb_cells`], for the type of its cells.
    absorb_cells: unsafe fn(&Page, &Page, u8) -> Option<()>,
}

struct PageList {
    lock: RwLock<()>,
    pages: ManuallyDrop<List<Page>>,
}

per_process! {
    static LISTS: [PageList; MAX_PAGES] =
        each PageList { lock: RwLock::new(()), pages: ManuallyDrop::new(List::new()) };
}

impl Page {
    /// Makes an empty page and adds it to its list. `None` for lack of memory.
    ///
    /// # Safety
    /// The pages of this number hold `T`s.
    pub(super) unsafe fn new<T: ShardCell>(
        number: u8,
        core: Option<usize>,
    ) -> Option<NonNull<Self>> {
        let cells = Zeroed::new::<T>(cells_in::<T>(number))?;
        let page = Self { core, cells, absorb_cells: absorb_cells::<T> };
        LISTS[usize::from(number)].pages.push(page).map(NonNull::from)
    }

    /// Where its first cell is.
    #[inline]
    pub(super) fn start(&self) -> NonNull<u8> {
        self.cells.start()
    }

    /// # Safety
    /// The address is in a page of this number, and those pages hold `T`s.
    #[inline]
    pub(super) unsafe fn cell<T>(&self, address: Address) -> NonNull<T> {
        // SAFETY: the offset of an address is within its page.
        unsafe { self.start().add(address.offset()).cast() }
    }

    /// Moves all that `page` holds into this one, and frees `page`. `None` if a reader was in the way
    /// or memory was short. The page then stays, with whatever has not been moved.
    ///
    /// # Safety
    /// The two pages are different ones of this number, and the caller leases both their shards.
    /// After a success, `page` is freed, and the caller must not use it.
    pub(super) unsafe fn absorb(&self, page: NonNull<Self>, number: u8) -> Option<()> {
        let list = &LISTS[usize::from(number)];
        let _no_readers = list.lock.try_write()?;
        // SAFETY: the leases keep writers out, and the lock keeps out readers and other folds.
        unsafe {
            (self.absorb_cells)(self, page.as_ref(), number)?;
            list.pages.remove(page);
        }
        Some(())
    }
}

/// # Safety
/// The pages are two different ones of this number, they hold `T`s, and no other thread uses them.
unsafe fn absorb_cells<T: ShardCell>(into: &Page, from: &Page, number: u8) -> Option<()> {
    // SAFETY: by the contract.
    let [into, from] = [into, from].map(|page| unsafe {
        NonNull::slice_from_raw_parts(page.start().cast::<T>(), cells_in::<T>(number)).as_mut()
    });
    // A store to an empty cell would make untouched memory resident.
    let mut pairs = into.iter_mut().zip(from).filter(|(_, from)| !from.is_empty());
    pairs.try_for_each(|(into, from)| into.absorb(from))
}

/// The pages of one number. None of them is folded while this lives.
pub(super) struct Pages {
    pages: &'static List<Page>,
    _no_folds: RwLockReadGuard<'static, ()>,
}

impl Pages {
    #[inline]
    pub(super) fn read(number: u8) -> Self {
        let list = &LISTS[usize::from(number)];
        Self { _no_folds: list.lock.read(), pages: &list.pages }
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &Page> {
        self.pages.iter()
    }
}
