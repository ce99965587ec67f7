//! Memory for shards. It bypasses the global allocator, which may itself be recording. An
//! allocation here can fail. Recording survives that, and making a local handle aborts.

use std::{
    alloc::{GlobalAlloc, Layout, LayoutError, System},
    iter,
    marker::PhantomData,
    ops::Deref,
    ptr::{self, NonNull},
};

use crate::sync::{
    AtomicPtr,
    Ordering::{Acquire, Relaxed, Release},
    Padded,
};

const PADDING: usize = align_of::<Padded<u8>>();

/// How much memory all shards have now. It orders nothing, so loom need not explore it.
pub(crate) static SHARD_BYTES: std::sync::atomic::AtomicUsize =
    std::sync::atomic::AtomicUsize::new(0);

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
    SHARD_BYTES.fetch_add(layout.size(), Relaxed);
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
    SHARD_BYTES.fetch_sub(layout.size(), Relaxed);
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
pub(crate) struct BoxedSlice<T>(NonNull<NonNull<[T]>>);

// SAFETY: it owns its items.
unsafe impl<T: Send> Send for BoxedSlice<T> {}
// SAFETY: it lends them only as shared.
unsafe impl<T: Sync> Sync for BoxedSlice<T> {}

impl<T: Default> BoxedSlice<T> {
    pub(crate) fn new(len: usize) -> Option<Self> {
        allocate(len, iter::repeat_with(T::default), |items| items).map(Self)
    }
}

impl<T> Deref for BoxedSlice<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the head says where the items are, and both live until this is dropped.
        unsafe { self.0.as_ref().as_ref() }
    }
}

impl<T> Drop for BoxedSlice<T> {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it with this many.
        unsafe { free::<_, T>(self.0, self.len()) };
    }
}

/// An `Option<Box<T>>` of this memory, which one thread fills while others may look. All its bytes
/// are zero while it is empty.
pub(crate) struct OnceBox<T>(AtomicPtr<T>, PhantomData<T>);

// SAFETY: one thread puts the value in, others borrow it, and yet another may drop it.
unsafe impl<T: Send + Sync> Sync for OnceBox<T> {}

impl<T> OnceBox<T> {
    /// Any thread may call this.
    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: the value was published with `Release`, and lives until the box is dropped.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    /// As [`get`](Self::get), with no ordering, which on some CPUs is quicker.
    ///
    /// # Safety
    /// The box was filled by this thread, or by one whose writes this thread is known to see.
    #[inline(always)]
    pub(crate) unsafe fn get_own(&self) -> Option<&T> {
        // SAFETY: by the contract.
        unsafe { self.0.load(Relaxed).as_ref() }
    }

    /// The value, which `make` is asked for if there is none. `None` for lack of memory.
    ///
    /// # Safety
    /// As for [`get_own`](Self::get_own), and no other call of this runs meanwhile.
    #[inline]
    pub(crate) unsafe fn get_or_insert(&self, make: impl FnOnce() -> Option<T>) -> Option<&T> {
        // SAFETY: by the contract.
        unsafe {
            self.get_own().or_else(|| {
                self.0.store(allocate_one(make()?)?.as_ptr(), Release);
                self.get_own()
            })
        }
    }
}

impl<T> Default for OnceBox<T> {
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T> Drop for OnceBox<T> {
    fn drop(&mut self) {
        if let Some(value) = NonNull::new(self.0.load(Relaxed)) {
            // SAFETY: `get_or_insert` allocated it, and `&mut self` rules out any borrow of it.
            unsafe { free_one(value) };
        }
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
