//! A value that is held in an index, borrowed or owned, in two words that can stay in registers.

use std::{marker::PhantomData, mem::ManuallyDrop, ops::Deref, ptr::NonNull};

use super::search;
use crate::sync::AtomicUsize;

const OWNED: usize = 0;
const BORROWED: usize = 1;

pub(crate) struct Guard<'a, T> {
    value: NonNull<T>,
    /// The hazard that holds the value, or else `OWNED` or `BORROWED`.
    hazard_or_tag: *const AtomicUsize,
    lender: PhantomData<&'a T>,
}

impl<'a, T> Guard<'a, T> {
    /// # Safety
    /// The value is alive for as long as `'a` lasts and the hazard, which this takes over, holds it.
    #[inline(always)]
    pub(super) unsafe fn held(value: NonNull<T>, hazard: &'static AtomicUsize) -> Self {
        // SAFETY: a reference is aligned and not null. Knowing that saves `drop` a branch.
        unsafe { std::hint::assert_unchecked(std::ptr::from_ref(hazard).addr() > BORROWED) };
        Self { value, hazard_or_tag: hazard, lender: PhantomData }
    }

    #[inline]
    pub(crate) fn borrowed(value: &'a T) -> Self {
        Self::unheld(value.into(), BORROWED)
    }

    pub(crate) fn owned(value: T) -> Self {
        Self::unheld(Box::leak(Box::new(value)).into(), OWNED)
    }

    #[inline]
    fn unheld(value: NonNull<T>, how: usize) -> Self {
        Self { value, hazard_or_tag: std::ptr::without_provenance(how), lender: PhantomData }
    }

    /// The guard of a part of the value. An owned value would be leaked.
    #[inline(always)]
    pub(crate) fn map<U>(self, part: impl FnOnce(&T) -> &U) -> Guard<'a, U> {
        let whole = ManuallyDrop::new(self);
        match whole.hazard_or_tag.addr() {
            OWNED => Guard::unheld(part(&whole).into(), BORROWED),
            _ => Guard {
                value: part(&whole).into(),
                hazard_or_tag: whole.hazard_or_tag,
                lender: PhantomData,
            },
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: each way to make a guard keeps its value alive until it is dropped.
        unsafe { self.value.as_ref() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        #[inline(never)]
        fn free<T>(value: Box<T>) {
            drop(value);
        }
        // SAFETY: `hazard_or_tag` says how it was made, and hazards are never freed.
        unsafe {
            match self.hazard_or_tag.addr() {
                OWNED => free(Box::from_raw(self.value.as_ptr())),
                BORROWED => {}
                _ => search::release(&*self.hazard_or_tag),
            }
        }
    }
}
