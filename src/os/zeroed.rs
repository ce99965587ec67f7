//! Zeroed memory for the pages of shards. On Linux, an array of several of the system's pages
//! becomes resident only where it is written.

use std::ptr::NonNull;

use super::memory::{allocate, free};

/// An array whose items start as zero bytes. Dropping it frees the memory.
pub(crate) struct Zeroed {
    start: NonNull<u8>,
    len: usize,
    /// The way to free what `start` and `len` describe.
    free: unsafe fn(NonNull<u8>, usize),
}

// SAFETY: it owns the memory, and lends it only as a raw pointer.
unsafe impl Send for Zeroed {}
// SAFETY: as for `Send`.
unsafe impl Sync for Zeroed {}

impl Zeroed {
    /// The default `T` must be all zero bytes, and each item must be the default again by the time
    /// that this is dropped. `None` for lack of memory.
    pub(crate) fn new<T: Default>(len: usize) -> Option<Self> {
        // Loom's atomics are not plain integers, so under loom each item has to be constructed.
        #[cfg(all(target_os = "linux", not(shardmeter_loom)))]
        if let Some(mapped) = Self::map_lazily(len * size_of::<T>()) {
            return Some(mapped);
        }
        // With an empty head, the items start where the allocation does.
        let start = allocate(len, std::iter::repeat_with(T::default), |_| ())?.cast();
        // SAFETY: it is called once, with what has just been allocated.
        Some(Self { start, len, free: |start, len| unsafe { free::<(), T>(start.cast(), len) } })
    }

    #[inline]
    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }

    /// A mapping that becomes resident one small page at a time, even where the process locks its
    /// memory or gets huge pages. `None` for a size that would gain nothing from that.
    #[cfg(all(target_os = "linux", not(shardmeter_loom)))]
    fn map_lazily(bytes: usize) -> Option<Self> {
        use std::sync::atomic::Ordering::Relaxed;

        use super::memory::SHARD_BYTES;
        use rustix::mm::{
            Advice, MapFlags, MlockFlags, MprotectFlags, ProtFlags, madvise, mlock_with,
            mmap_anonymous, mprotect, munmap,
        };
        // SAFETY: each call concerns the new mapping alone, which nothing else has seen.
        unsafe {
            // Rustix has this figure too, but allocates to find it before Linux 6.4.
            if bytes <= libc::sysconf(libc::_SC_PAGESIZE) as usize {
                return None;
            }
            // `mlockall` fills a new mapping at once, unless the mapping cannot be accessed.
            let start =
                mmap_anonymous(std::ptr::null_mut(), bytes, ProtFlags::empty(), MapFlags::PRIVATE)
                    .ok()?;
            SHARD_BYTES.fetch_add(bytes, Relaxed);
            let free = |start: NonNull<u8>, bytes| {
                SHARD_BYTES.fetch_sub(bytes, Relaxed);
                let _ = munmap(start.as_ptr().cast(), bytes);
            };
            let mapped = Self { start: NonNull::new(start.cast())?, len: bytes, free };
            let _ = madvise(start, bytes, Advice::LinuxNoHugepage);
            let is_locked = madvise(start, bytes, Advice::LinuxDontNeed).is_err();
            if is_locked {
                let _ = mlock_with(start, bytes, MlockFlags::ONFAULT);
            }
            mprotect(start, bytes, MprotectFlags::READ | MprotectFlags::WRITE).ok()?;
            Some(mapped)
        }
    }
}

impl Drop for Zeroed {
    fn drop(&mut self) {
        // SAFETY: the constructor chose the function for this very memory.
        unsafe { (self.free)(self.start, self.len) };
    }
}
