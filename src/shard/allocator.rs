//! A global allocator that counts on the shards.
//!
//! Reserving slots allocates, so it cannot begin inside the allocator. Until someone asks for the totals, they
//! are kept in shared atomics. A thread's first count after that leases its shard, which takes memory from
//! the system alone, and has allowed for an allocator that records.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::{Shards, Word};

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
/// Once it is bound, each thread records as it starts, before it can pin itself. So for `per_core` meters, pin with
/// [`cores::pin`](crate::cores::pin): another library's pin comes too late to count.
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
static EARLY: [[AtomicU64; 2]; 2] = [const { [const { AtomicU64::new(0) }; 2] }; 2];
static SHARDED: OnceLock<[[Word<()>; 2]; 2]> = OnceLock::new();

impl<A> Allocator<A> {
    /// Counts what goes to `inner`, which can be any global allocator.
    pub const fn new(inner: A) -> Self {
        Self(inner)
    }
}

impl Flow {
    #[inline(always)]
    fn count(self, size: usize) {
        match SHARDED.get() {
            Some(words) => {
                let [calls, bytes] = &words[self as usize];
                calls.update(|calls| calls.wrapping_add(1));
                bytes.update(move |bytes| bytes.wrapping_add(size as u64));
            }
            None => self.count_early(size),
        }
    }

    #[cold]
    #[inline(never)]
    fn count_early(self, size: usize) {
        let [calls, bytes] = &EARLY[self as usize];
        calls.fetch_add(1, Relaxed);
        bytes.fetch_add(size as u64, Relaxed);
    }

    /// The calls and the bytes so far. From the first use on, threads count on their shards.
    pub(crate) fn totals(self) -> [u64; 2] {
        let words = SHARDED.get_or_init(|| {
            let words = [(); 2].map(|()| [(); 2].map(Word::new));
            // The process's first page asks for the page size, which allocates before Linux 6.4.
            words[0][0].touch();
            words
        });
        let shards = Shards::list();
        [0, 1].map(|at| {
            let early = EARLY[self as usize][at].load(Relaxed);
            words[self as usize][at].read(&shards).fold(early, |sum, word| sum.wrapping_add(word.1))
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
