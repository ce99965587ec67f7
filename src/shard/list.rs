//! A list that any thread can add to and walk without a lock.
//!
//! A value is published by the `Release` exchange of the head. Later exchanges continue its release
//! sequence, so an `Acquire` load of any later head sees the value too.

use std::{
    iter,
    marker::PhantomData,
    ptr::{self, NonNull},
};

use crate::{
    os::memory::{allocate_one, free_one},
    sync::{
        AtomicPtr,
        Ordering::{Acquire, Relaxed, Release},
    },
};

pub(super) struct List<T> {
    head: AtomicPtr<Link<T>>,
    owns: PhantomData<T>,
}

#[repr(C)]
struct Link<T> {
    value: T,
    /// An exposed address and not a pointer, because the head that a pushing thread saw may be
    /// freed, and another link made at the same address.
    next: usize,
}

fn link_at<T>(address: usize) -> *mut Link<T> {
    ptr::with_exposed_provenance_mut(address)
}

// SAFETY: through `&List` one thread adds a value, others borrow it, and yet another drops it.
unsafe impl<T: Send + Sync> Sync for List<T> {}

impl<T> List<T> {
    #[cfg(not(shardmeter_loom))]
    pub(super) const fn new() -> Self {
        Self { head: AtomicPtr::new(ptr::null_mut()), owns: PhantomData }
    }

    #[cfg(shardmeter_loom)]
    pub(super) fn new() -> Self {
        Self { head: AtomicPtr::new(ptr::null_mut()), owns: PhantomData }
    }

    pub(super) fn push(&self, value: T) -> Option<&T> {
        let mut next = self.head.load(Relaxed);
        let link = allocate_one(Link { value, next: next.addr() })?.as_ptr();
        link.expose_provenance();
        while let Err(head) = self.head.compare_exchange(next, link, Release, Relaxed) {
            next = head;
            // SAFETY: the exchange failed, so no other thread has seen the link.
            unsafe { (*link).next = next.addr() };
        }
        // SAFETY: the value lives, unchanged, until it is removed or the list is dropped.
        Some(unsafe { &(*link).value })
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        // SAFETY: each pointer is null, or a link that was published as argued above.
        let follow = |link: *mut Link<T>| unsafe { link.as_ref() };
        iter::successors(follow(self.head.load(Acquire)), move |link| follow(link_at(link.next)))
            .map(|link| &link.value)
    }

    /// Unlinks a value and frees it. Other threads may push meanwhile.
    ///
    /// # Safety
    /// The value is in this list, and is not used again. No other thread walks the list or removes
    /// from it meanwhile.
    pub(super) unsafe fn remove(&self, value: NonNull<T>) {
        let link = link_at::<T>(value.addr().get());
        // SAFETY: these links were published, and a thread that pushes reads none of them.
        unsafe {
            let next = (*link).next;
            if let Err(mut before) =
                self.head.compare_exchange(link, link_at(next), Relaxed, Acquire)
            {
                while (*before).next != link.addr() {
                    before = link_at((*before).next);
                }
                (*before).next = next;
            }
            free_one(NonNull::new_unchecked(link));
        }
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        let mut next = self.head.load(Relaxed);
        while let Some(link) = NonNull::new(next) {
            // SAFETY: `push` allocated the link, and `&mut self` rules out any borrow of it.
            unsafe {
                next = link_at(link.as_ref().next);
                free_one(link);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn dropping_a_list_drops_its_values() {
        let (list, value) = (List::new(), Arc::new(()));
        (0..3).for_each(|_| _ = list.push(value.clone()));
        drop(list);
        assert_eq!(Arc::strong_count(&value), 1);
    }
}
