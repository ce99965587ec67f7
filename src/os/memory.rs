//! Memory for shards. It bypasses the global allocator, which may itself be recording. Unlike
//! that one it can fail, and each caller has a way to go on.

use std::{
    alloc::{GlobalAlloc, Layout, LayoutError, System},
    iter,
    ops::Deref,
    ptr::NonNull,
};

use crate::sync::{AtomicU64, Padded};

const PADDING: usize = align_of::<Padded<u8>>();

#[cfg(test)]
thread_local! {
    /// Lets tests count what a counting global allocator cannot see.
    pub(crate) static ALLOCATIONS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    static FREES: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// A head and then `count` items, and where those start. It is aligned and rounded up, so that no
/// two allocations share a pair of cache lines.
fn layout_of<H, T>(count: usize) -> (Layout, usize) {
    let padded = || {
        let (both, start) = Layout::new::<H>().extend(Layout::array::<T>(count)?)?;
        let both = Layout::from_size_align(both.size().max(1), both.align().max(PADDING))?;
        Ok::<_, LayoutError>((both.pad_to_align(), start))
    };
    padded().expect("shard memory is far smaller than the address space")
}

/// Allocates `count` items behind a head that is told where they are. It writes them all, so that
/// their pages are resident.
pub(crate) fn allocate<H, T>(
    count: usize,
    mut items: impl Iterator<Item = T>,
    head: impl FnOnce(NonNull<[T]>) -> H,
) -> Option<NonNull<H>> {
    #[cfg(test)]
    ALLOCATIONS.set(ALLOCATIONS.get() + 1);
    let (layout, first) = layout_of::<H, T>(count);
    // SAFETY: a padded layout is never empty.
    let start = NonNull::new(unsafe { System.alloc(layout) })?;
    // SAFETY: the layout has room for the head and the items, each aligned.
    unsafe {
        let first = start.add(first).cast::<T>();
        (0..count).for_each(|at| first.add(at).write(items.next().expect("there are enough")));
        start.cast().write(head(NonNull::slice_from_raw_parts(first, count)));
    }
    Some(start.cast())
}

pub(crate) fn allocate_one<H>(value: H) -> Option<NonNull<H>> {
    allocate::<H, ()>(0, iter::empty(), |_| value)
}

/// # Safety
/// `head` came from [`allocate`] with `count` of these items, and nothing uses any of it again.
pub(crate) unsafe fn free<H, T>(head: NonNull<H>, count: usize) {
    #[cfg(test)]
    FREES.set(FREES.get() + 1);
    let (layout, first) = layout_of::<H, T>(count);
    // SAFETY: by the contract, these are live values in an allocation of this layout.
    unsafe {
        head.drop_in_place();
        NonNull::slice_from_raw_parts(head.byte_add(first).cast::<T>(), count).drop_in_place();
        System.dealloc(head.as_ptr().cast(), layout);
    }
}

/// # Safety
/// `value` came from [`allocate_one`], and nothing uses it again.
pub(crate) unsafe fn free_one<H>(value: NonNull<H>) {
    // SAFETY: by the contract.
    unsafe { free::<H, ()>(value, 0) }
}

/// A `Box<[T]>` of this memory.
pub(crate) struct Row<T>(NonNull<NonNull<[T]>>);

// SAFETY: it owns its items.
unsafe impl<T: Send> Send for Row<T> {}
// SAFETY: it lends them only as shared.
unsafe impl<T: Sync> Sync for Row<T> {}

impl<T: Default> Row<T> {
    pub(crate) fn new(len: usize) -> Option<Self> {
        allocate(len, iter::repeat_with(T::default), |items| items).map(Self)
    }
}

impl<T> Deref for Row<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the head says where the items are, and both live until this is dropped.
        unsafe { self.0.as_ref().as_ref() }
    }
}

impl<T> Drop for Row<T> {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it with this many.
        unsafe { free::<_, T>(self.0, self.len()) };
    }
}

/// A `Box<T>` of this memory.
pub(crate) struct Single<T>(NonNull<T>);

impl<T> Single<T> {
    pub(crate) fn new(value: T) -> Option<Self> {
        allocate_one(value).map(Self)
    }
}

impl<T> Deref for Single<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: it lives until this is dropped.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Single<T> {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it.
        unsafe { free_one(self.0) };
    }
}

/// Has the C library give back the memory that has been freed. It holds on to that which lies below
/// anything in use. This takes milliseconds, in which other threads may wait to allocate.
pub(crate) fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Zeroed words that are never freed.
pub(crate) fn lasting_words(count: usize) -> Option<NonNull<AtomicU64>> {
    // Loom's atomics are not plain words.
    #[cfg(all(target_os = "linux", not(shardmeter_loom)))]
    if count > page_size() / size_of::<AtomicU64>()
        && let Some(zeros) = map_lazily(count * size_of::<AtomicU64>())
    {
        return Some(zeros.cast());
    }
    // With an empty head, the words start where it does.
    allocate(count, iter::repeat_with(AtomicU64::default), |_| ()).map(NonNull::cast)
}

/// Not rustix's, which allocates before Linux 6.4.
#[cfg(all(target_os = "linux", not(shardmeter_loom)))]
fn page_size() -> usize {
    // SAFETY: it has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Zeroed memory that becomes resident one small page at a time, as it is written, even where the
/// process locks its memory or gets huge pages.
#[cfg(all(target_os = "linux", not(shardmeter_loom)))]
fn map_lazily(bytes: usize) -> Option<NonNull<u8>> {
    use rustix::mm::{
        Advice, MapFlags, MlockFlags, MprotectFlags, ProtFlags, madvise, mlock_with,
        mmap_anonymous, mprotect, munmap,
    };
    // SAFETY: each call concerns the new mapping alone, which nothing else has seen.
    unsafe {
        // `mlockall` fills a new mapping at once, unless it cannot be accessed.
        let start =
            mmap_anonymous(std::ptr::null_mut(), bytes, ProtFlags::empty(), MapFlags::PRIVATE);
        let start = start.ok()?;
        let _ = madvise(start, bytes, Advice::LinuxNoHugepage);
        let is_locked = madvise(start, bytes, Advice::LinuxDontNeed).is_err();
        if is_locked {
            let _ = mlock_with(start, bytes, MlockFlags::ONFAULT);
        }
        if mprotect(start, bytes, MprotectFlags::READ | MprotectFlags::WRITE).is_err() {
            let _ = munmap(start, bytes);
            return None;
        }
        NonNull::new(start.cast())
    }
}

#[cfg(test)]
mod tests {
    use super::{ALLOCATIONS, FREES};
    use crate::{Clock, Registry};

    #[test]
    fn a_dropped_registry_frees_all_but_the_shard_and_its_pages() {
        let record = || {
            let registry = Registry::builder().clock(Clock::mock().0).build();
            let step = registry.timer("step", &[]);
            (0..40).for_each(|shift| step.record_nanos(1 << shift));
            step.record_with_exemplar(std::time::Duration::ZERO, "trace");
        };
        record();
        let (allocations, frees) = (ALLOCATIONS.get(), FREES.get());
        record();
        assert!(FREES.get() > frees);
        assert_eq!(ALLOCATIONS.get() - allocations, FREES.get() - frees);
    }

    #[test]
    fn after_first_use_counters_and_local_handles_take_no_shard_memory() {
        let registry = Registry::builder().clock(Clock::mock().0).build();
        let ticks = registry.counter("ticks", &[]);
        let (step, size) =
            (registry.timer("step", &[]).local(), registry.summary("size", &[]).local());
        let slowest = crate::Timer::builder("slowest").slowest(8).time_one_in(2).default_buckets();
        let slowest = slowest.register(&registry).unwrap().local();
        ticks.inc();
        let after_first_use = ALLOCATIONS.get();
        assert!(after_first_use > 0);
        for shift in 0..64 {
            ticks.add(1 << shift);
            step.record_nanos(1 << shift);
            slowest.time(|| {
                slowest.record_with_exemplar(std::time::Duration::from_nanos(1 << shift), "id")
            });
            size.record(10_f64.powi(shift * 9 - 288));
        }
        assert_eq!(ALLOCATIONS.get(), after_first_use);
    }
}
