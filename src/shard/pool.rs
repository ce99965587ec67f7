//! The shards of the process.
//!
//! A shard is never freed or reset. When its thread ends, the next thread leases it as it is and
//! adds to what is there. The `Release` that ends a lease and the `Acquire` that begins the next
//! make the two threads one writer.
//!
//! A page is never moved or freed, so a pointer to a word is good for ever.

use std::{array, cell::Cell, mem::ManuallyDrop, panic::RefUnwindSafe, ptr::NonNull};

use super::{
    address::{Address, PAGES},
    hazard::Hazards,
    list::List,
};
use crate::{
    os::memory,
    sync::{
        AtomicBool, AtomicPtr, AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
        Padded, fence, per_process,
    },
};

per_process! {
    static POOL: ManuallyDrop<List<Shard>> = ManuallyDrop::new(List::new());
}

/// What its thread keeps writing comes first, apart from what the collector keeps reading.
#[repr(C)]
pub(crate) struct Shard {
    /// How many [`Lease`](super::lease::Lease)s its thread has. They can be forgotten, and no
    /// program lives long enough to wrap 64 bits that way.
    pub(crate) leases: Cell<u64>,
    pub(crate) hazards: Hazards,
    /// For the counting allocator: the calls and bytes allocated, and those freed.
    pub(crate) allocations: [[AtomicU64; 2]; 2],
    pages: Padded<[AtomicPtr<AtomicU64>; PAGES]>,
    /// The core that its threads are pinned to. Only such a thread may lease it.
    pub(crate) core: Option<usize>,
    leased: AtomicBool,
}

// SAFETY: `leases` is the only field that is not `Sync`. Only the leasing thread touches it, and
// `leased` orders one such thread before the next.
unsafe impl Sync for Shard {}
// Handles reach shards, and no user code runs while `leases` changes.
impl RefUnwindSafe for Shard {}

impl Shard {
    /// Takes a free shard of this core, or makes one.
    pub(crate) fn acquire(core: Option<usize>) -> Option<&'static Self> {
        let taken = POOL.iter().find(|shard| shard.core == core && shard.try_take());
        // Passes on what the last thread wrote, to a reader that sees what this one writes.
        fence(Release);
        taken.or_else(|| {
            let pages = Padded(array::from_fn(|_| AtomicPtr::default()));
            let (leases, hazards, allocations) = Default::default();
            POOL.push(Self {
                core,
                leased: AtomicBool::new(true),
                pages,
                leases,
                hazards,
                allocations,
            })
        })
    }

    #[inline]
    pub(crate) fn is_free(&self) -> bool {
        !self.leased.load(Relaxed)
    }

    /// Makes the caller its only writer, until [`release`](Self::release).
    pub(crate) fn try_take(&self) -> bool {
        self.is_free() && self.leased.compare_exchange(false, true, Acquire, Relaxed).is_ok()
    }

    pub(crate) fn release(&self) {
        self.leased.store(false, Release);
    }

    /// The page of an address, after making it if need be. Only the leasing thread calls this.
    pub(crate) fn make_page(&self, address: Address) -> Option<NonNull<AtomicU64>> {
        let page = &self.pages.0[address.page()];
        NonNull::new(page.load(Relaxed)).or_else(|| {
            let words = memory::lasting_words(address.page_len())?;
            page.store(words.as_ptr(), Release);
            Some(words)
        })
    }

    /// The word at an address, if its page has been made.
    #[inline]
    pub(crate) fn word(&self, address: Address) -> Option<&'static AtomicU64> {
        let page = NonNull::new(self.pages.0[address.page()].load(Acquire))?;
        // SAFETY: `make_page` published lasting words, and an offset is within its page.
        Some(unsafe { page.add(address.offset()).as_ref() })
    }
}

pub(crate) fn all() -> impl Iterator<Item = &'static Shard> {
    POOL.iter()
}

pub(crate) fn all_hazards() -> impl Iterator<Item = &'static Hazards> {
    all().map(|shard| &shard.hazards)
}

/// The shards that one collection reads, listed once so that each series need not walk the pool.
pub(crate) struct Shards(Vec<&'static Shard>);

impl Shards {
    pub(crate) fn list() -> Self {
        Self(all().collect())
    }

    /// Each word at an address, with its shard.
    #[inline]
    pub(crate) fn words(
        &self,
        address: Address,
    ) -> impl Iterator<Item = (&'static Shard, &'static AtomicU64)> + Clone {
        self.0.iter().filter_map(move |&shard| Some((shard, shard.word(address)?)))
    }
}
