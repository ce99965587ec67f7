//! A value for each shard, made on first use.
//!
//! The values are in a list that their owner frees. The slot's word only remembers where a shard's
//! value is: it is zero, or the address of that value. [`Slot`] zeroes it before any reuse.
//!
//! When a shard has no thread, the collector takes it for a moment, adds its value to the *heir* of
//! its core, and frees the value. Those who read the list take turns, so none is in that value.

use std::{ops::Deref, ptr};

use super::{
    address::Address,
    lease::{Lease, hot_word},
    list::List,
    pool::Shard,
    slot::Slot,
};
use crate::sync::{AtomicU64, Mutex, MutexGuard, Ordering::Relaxed, OwnerArc};

pub(crate) struct PerShard<T, P> {
    /// A copy of the owner's address, to save the fast path a load.
    address: Address,
    owner: OwnerArc<Owner<T, P>>,
}

pub(crate) struct Owner<T, P> {
    _slot: Slot,
    values: List<Assigned<T>>,
    reading: Mutex<()>,
    payload: P,
}

#[repr(C)]
struct Assigned<T> {
    value: T,
    core: Option<usize>,
    /// `None` for an heir.
    shard: Option<&'static Shard>,
}

/// # Safety
/// The word belongs to a `PerShard<T, _>` that outlives `'a`, and its shard is leased by this thread.
#[inline(always)]
unsafe fn value_at<'a, T>(word: &AtomicU64) -> Option<&'a T> {
    // SAFETY: it is zero, or was set by this thread or an earlier leaser to a value in the list.
    unsafe { ptr::with_exposed_provenance::<T>(word.load(Relaxed) as usize).as_ref() }
}

impl<T, P> PerShard<T, P> {
    pub(crate) fn new(payload: P) -> Self {
        let slot = Slot::reserve();
        let address = slot.address();
        Self {
            address,
            owner: OwnerArc::new(Owner {
                _slot: slot,
                values: List::new(),
                reading: Mutex::new(()),
                payload,
            }),
        }
    }

    /// The value of the shard that this thread now leases, if it is ready. It is not to be
    /// used after code that could end the lease.
    #[inline(always)]
    pub(crate) fn hot(&self) -> Option<&T> {
        // SAFETY: the word is this slot's, in the shard that this thread leases.
        unsafe { value_at(hot_word(self.address)?) }
    }

    /// As [`hot`](Self::hot), or else as [`get_or_insert`](Self::get_or_insert) under a new lease.
    #[inline]
    pub(crate) fn current<'a>(
        &'a self,
        lease: &'a mut Option<Lease>,
        make: impl FnOnce() -> Option<T>,
    ) -> Option<&'a T> {
        self.hot().or_else(|| self.get_or_insert(lease.insert(Lease::current()?), make))
    }

    /// The value of a leased shard, unless memory is short. `make` must not record.
    #[cold]
    pub(crate) fn get_or_insert<'a>(
        &'a self,
        lease: &'a Lease,
        make: impl FnOnce() -> Option<T>,
    ) -> Option<&'a T> {
        let word = lease.word(self.address)?;
        // SAFETY: the word is this slot's, in a shard that stays leased.
        unsafe { value_at(word) }.or_else(|| {
            let (core, shard) = (lease.shard().core, Some(lease.shard()));
            let value = &self.owner.values.push(Assigned { value: make()?, core, shard })?.value;
            word.store(ptr::from_ref(value).expose_provenance() as u64, Relaxed);
            Some(value)
        })
    }

    #[inline]
    pub(crate) fn read(&self) -> Values<'_, T> {
        Values { address: self.address, list: &self.owner.values, _turn: self.owner.reading.lock() }
    }

    pub(crate) fn owner(&mut self) -> &mut OwnerArc<Owner<T, P>> {
        &mut self.owner
    }
}

/// One thread's turn at reading all the values.
pub(crate) struct Values<'a, T> {
    address: Address,
    list: &'a List<Assigned<T>>,
    _turn: MutexGuard<'a, ()>,
}

impl<T> Values<'_, T> {
    /// Each value, with its core.
    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Option<usize>, &T)> {
        self.list.iter().map(|assigned| (assigned.core, &assigned.value))
    }

    /// Frees the values of shards that have no thread, and says how many. `inherit` is given an heir
    /// and such a value, neither of which another thread can reach, and may decline.
    #[inline]
    pub(crate) fn fold_ended(
        &mut self,
        make: impl Fn() -> Option<T>,
        mut inherit: impl FnMut(&T, &T) -> Option<()>,
    ) -> usize {
        let has_ended = |assigned: &&Assigned<T>| assigned.shard.is_some_and(Shard::is_free);
        if !self.list.iter().any(|assigned| has_ended(&assigned)) {
            return 0;
        }
        let mut heirs: Vec<_> = self.list.iter().filter(|known| known.shard.is_none()).collect();
        for &Assigned { core, .. } in self.list.iter().filter(has_ended) {
            if !heirs.iter().any(|heir| heir.core == core) {
                heirs.extend(
                    make().and_then(|value| self.list.push(Assigned { value, core, shard: None })),
                );
            }
        }
        let heirs: Vec<_> = heirs.into_iter().map(|heir| (heir.core, &heir.value)).collect();
        let mut fold = |assigned: &Assigned<T>| {
            let (_, heir) = heirs.iter().find(|heir| heir.0 == assigned.core)?;
            let shard = assigned.shard.filter(|shard| shard.try_take())?;
            let folded = shard
                .word(self.address)
                .and_then(|word| inherit(heir, &assigned.value).map(|()| word.store(0, Relaxed)));
            shard.release();
            folded
        };
        let mut count = 0;
        // SAFETY: this is the one reader. A folded value had no writer, and its word leads to it no more.
        unsafe { self.list.retain(|assigned| fold(assigned).inspect(|()| count += 1).is_none()) };
        count
    }
}

impl<T, P> Clone for PerShard<T, P> {
    fn clone(&self) -> Self {
        Self { address: self.address, owner: self.owner.clone() }
    }
}

impl<T, P> Deref for PerShard<T, P> {
    type Target = P;

    #[inline]
    fn deref(&self) -> &P {
        &self.owner.payload
    }
}
