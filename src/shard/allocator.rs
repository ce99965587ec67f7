//! A global allocator that counts on the shards.
//!
//! Each shard has words for it, so it needs no slot or page, and counting never allocates. Until someone asks for the
//! totals, threads count in shared atomics: no registry may exist yet to keep this library loaded for a lease's end.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use super::{
    lease,
    pool::{self, Shard},
    update,
};

/// Wraps the global allocator, to count its calls and bytes from the start of the process.
///
/// | Meter | It shows |
/// |---|---|
/// | `allocator.allocations`, `allocator.frees` | Calls. A reallocation is one of each |
/// | `allocator.allocated`, `allocator.freed` | Their bytes, as they were asked for |
/// | `allocator.live` | The difference: the bytes in use, without the allocator's own overhead |
///
/// Bind it early: until then it counts in atomics that all threads share. Off Linux, it needs a Rust whose allocators may use
/// thread-locals with destructors.
///
/// ```
/// use std::alloc::System;
/// use shardmeter::{Binder, Registry, binder::Allocator};
///
/// #[global_allocator]
/// static ALLOCATOR: Allocator = Allocator::new(System);
///
/// ALLOCATOR.bind(&Registry::new())?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug)]
pub struct Allocator<A = System>(A);

#[derive(Clone, Copy)]
pub(crate) enum Flow {
    Allocated,
    Freed,
}

/// Of each flow, the calls and the bytes.
static SHARED: [[AtomicU64; 2]; 2] = [const { [const { AtomicU64::new(0) }; 2] }; 2];
static IS_READ: AtomicBool = AtomicBool::new(false);

impl<A> Allocator<A> {
    /// Counts what goes to `inner`, which can be any global allocator.
    pub const fn new(inner: A) -> Self {
        Self(inner)
    }
}

impl Flow {
    #[inline(always)]
    fn count(self, size: usize) {
        match lease::allocator_shard() {
            Some(shard) => self.count_in(shard, size),
            None => self.count_slowly(size),
        }
    }

    #[inline(always)]
    fn count_in(self, shard: &Shard, size: usize) {
        let [calls, bytes] = &shard.allocations[self as usize];
        update(calls, |calls| calls.wrapping_add(1));
        update(bytes, |bytes| bytes.wrapping_add(size as u64));
    }

    #[cold]
    #[inline(never)]
    fn count_slowly(self, size: usize) {
        if let Some(shard) = IS_READ.load(Relaxed).then(lease::lease_allocator_shard).flatten() {
            return self.count_in(shard, size);
        }
        let [calls, bytes] = &SHARED[self as usize];
        calls.fetch_add(1, Relaxed);
        bytes.fetch_add(size as u64, Relaxed);
    }

    /// The calls and the bytes so far. From the first use on, threads count on their shards.
    pub(crate) fn totals(self) -> [u64; 2] {
        IS_READ.store(true, Relaxed);
        [0, 1].map(|at| {
            let each = pool::all().map(|shard| shard.allocations[self as usize][at].load(Relaxed));
            each.fold(SHARED[self as usize][at].load(Relaxed), u64::wrapping_add)
        })
    }
}

#[inline(always)]
fn counted(block: *mut u8, size: usize) -> *mut u8 {
    if !block.is_null() {
        Flow::Allocated.count(size);
    }
    block
}

// SAFETY: each call goes to the inner allocator as it came, and counting does not unwind.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Allocator<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that the inner allocator needs.
        counted(unsafe { self.0.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        counted(unsafe { self.0.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        Flow::Freed.count(layout.size());
        // SAFETY: as in `alloc`. The block came from the inner allocator.
        unsafe { self.0.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: as in `dealloc`.
        let moved = counted(unsafe { self.0.realloc(block, layout, new_size) }, new_size);
        if !moved.is_null() {
            Flow::Freed.count(layout.size());
        }
        moved
    }
}
