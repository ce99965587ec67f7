//! The two ways in which a handle finds its thread's cell: by address, and through a pointer.

use std::{alloc, ops::Deref, ptr::NonNull};

use super::{
    address::Address,
    lease::{Lease, ready_page},
    page::ShardCell,
    slot::Slot,
};
use crate::sync::OwnerArc;

/// A handle that leads the calling thread to its own cell, of which that thread is the only writer.
pub(crate) trait CellHandle {
    type Cell: ShardCell;
    type Payload;

    fn shared(&self) -> &Sharded<Self::Cell, Self::Payload>;

    /// This thread's cell, if it can be reached with no set-up. This is the fast path.
    ///
    /// # Safety
    /// The cell is not used after any code that could end the thread's lease, as pinning does.
    unsafe fn ready_cell(&self) -> Option<&Self::Cell>;

    /// Gives `write` this thread's cell, after any set-up. `None` for lack of memory.
    ///
    /// # Safety
    /// `write` runs no code that could end the thread's lease.
    #[inline]
    unsafe fn with_cell<R>(&self, write: impl FnOnce(&Self::Cell) -> R) -> Option<R> {
        // SAFETY: by the contract.
        unsafe { self.shared().slot().with_own_cell(write) }
    }
}

/// A handle that any thread can use: a cell of type `T` for each thread, and a payload that all share.
pub(crate) struct Sharded<T: ShardCell, P> {
    /// A copy of the slot's address, which saves the fast path a load.
    address: Address,
    owner: OwnerArc<Owner<T, P>>,
}

#[repr(C)]
struct Owner<T: ShardCell, P> {
    slot: Slot<T>,
    payload: P,
}

impl<T: ShardCell, P> Sharded<T, P> {
    pub(crate) fn new(payload: P) -> Self {
        let slot = Slot::reserve();
        Self { address: slot.address(), owner: OwnerArc::new(Owner { slot, payload }) }
    }

    #[inline(always)]
    pub(crate) fn slot(&self) -> &Slot<T> {
        &self.owner.slot
    }

    #[inline(always)]
    pub(super) fn address(&self) -> Address {
        self.address
    }

    /// Making a local handle is set-up. Like a registration, it aborts if there is no memory.
    pub(crate) fn local(&self) -> Local<T, P> {
        let made = Lease::current().and_then(|lease| {
            Some(Local { cell: self.slot().cell_in(&lease)?, shared: self.clone(), _lease: lease })
        });
        made.unwrap_or_else(|| alloc::handle_alloc_error(alloc::Layout::new::<T>()))
    }

    /// The `Arc` that all handles share, for counting them.
    pub(crate) fn owner(&mut self) -> &mut OwnerArc<impl Sized + use<T, P>> {
        &mut self.owner
    }
}

impl<T: ShardCell, P> CellHandle for Sharded<T, P> {
    type Cell = T;
    type Payload = P;

    #[inline(always)]
    fn shared(&self) -> &Self {
        self
    }

    #[inline(always)]
    unsafe fn ready_cell(&self) -> Option<&T> {
        let page = ready_page(self.address.page)?;
        // SAFETY: the address is that of a `T`, and the page lasts as long as the thread's lease.
        Some(unsafe { page.add(self.address.offset()).cast().as_ref() })
    }
}

impl<T: ShardCell, P> Clone for Sharded<T, P> {
    fn clone(&self) -> Self {
        Self { address: self.address, owner: self.owner.clone() }
    }
}

impl<T: ShardCell, P> Deref for Sharded<T, P> {
    type Target = P;

    #[inline(always)]
    fn deref(&self) -> &P {
        &self.owner.payload
    }
}

/// A handle for one thread. Its own lease keeps the cell this thread's, and keeps it from being folded.
pub(crate) struct Local<T: ShardCell, P> {
    cell: NonNull<T>,
    pub(crate) shared: Sharded<T, P>,
    _lease: Lease,
}

impl<T: ShardCell, P> Local<T, P> {
    #[inline(always)]
    pub(crate) fn cell(&self) -> &T {
        // SAFETY: the lease keeps the page alive, and `shared` keeps the cell from being cleared.
        unsafe { self.cell.as_ref() }
    }
}

impl<T: ShardCell, P> CellHandle for Local<T, P> {
    type Cell = T;
    type Payload = P;

    #[inline(always)]
    fn shared(&self) -> &Sharded<T, P> {
        &self.shared
    }

    #[inline(always)]
    unsafe fn ready_cell(&self) -> Option<&T> {
        Some(self.cell())
    }

    #[inline]
    unsafe fn with_cell<R>(&self, write: impl FnOnce(&T) -> R) -> Option<R> {
        Some(write(self.cell()))
    }
}
