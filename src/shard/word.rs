//! One word in each shard: the storage of every kind of counter, and of peaks.
//!
//! A word cannot tear, and has one writer. Any thread sees one word's values in the order in which
//! they were stored, so a total that only rises is never seen to fall.

use std::{
    hint::black_box, marker::PhantomData, ops::Deref, ptr::NonNull, sync::atomic::AtomicBool,
};

use super::{
    address::Address,
    handle::{CellHandle, Local, Sharded},
    page::ShardCell,
    slot::{Cores, Slot},
    update,
};
use crate::sync::{AtomicU64, Ordering::Relaxed, OwnerArc};

/// While this is false, a reader need not load a spare word, which would often miss the cache.
static IS_ANY_SPARE_USED: AtomicBool = AtomicBool::new(false);

/// What the words of one kind of meter mean.
pub(crate) trait Combine: 'static {
    /// One word that stands for two. A zero word stands for nothing, and must not change the other.
    fn combine(left: u64, right: u64) -> u64;
}

#[repr(transparent)]
pub(super) struct Word<K>(AtomicU64, PhantomData<fn() -> K>);

impl<K> Default for Word<K> {
    fn default() -> Self {
        Self(AtomicU64::new(0), PhantomData)
    }
}

// SAFETY: it is an integer, and its default is zero.
unsafe impl<K: Combine> ShardCell for Word<K> {
    #[inline]
    fn is_empty(&self) -> bool {
        self.0.load(Relaxed) == 0
    }

    fn absorb(&mut self, other: &mut Self) -> Option<()> {
        update(&self.0, |word| K::combine(word, other.0.load(Relaxed)));
        other.0.store(0, Relaxed);
        Some(())
    }

    /// The store is atomic, because the collector reads whole chunks of words, even unused ones.
    unsafe fn clear(cell: NonNull<Self>) {
        // SAFETY: the caller promises that the cell is valid.
        unsafe { cell.as_ref() }.0.store(0, Relaxed);
    }
}

/// A word of kind `K` for each thread, and a payload that the threads share.
pub(crate) struct ShardedWord<K: Combine, P>(Sharded<Word<K>, WithSpare<P>>);

#[repr(C)]
struct WithSpare<P> {
    /// Threads that can get no memory for a word of their own share this one.
    spare: AtomicU64,
    payload: P,
}

impl<K: Combine, P> ShardedWord<K, P> {
    pub(crate) fn new(payload: P) -> Self {
        Self(Sharded::new(WithSpare { spare: AtomicU64::new(0), payload }))
    }

    /// Changes this thread's word. `change` must not panic, allocate, record or pin the thread.
    #[inline(always)]
    pub(crate) fn update(&self, change: impl Fn(u64) -> u64) {
        // SAFETY: `change` does nothing that could end the lease.
        match unsafe { self.0.ready_cell() } {
            Some(word) => update(&word.0, change),
            None => first_update(self.0.slot(), &self.0.spare, move |word| Some(change(word))),
        }
    }

    /// As [`update`](Self::update), with no store if `change` returns `None`.
    #[inline(always)]
    pub(crate) fn update_if(&self, change: impl Fn(u64) -> Option<u64>) {
        // SAFETY: as in `update`.
        match unsafe { self.0.ready_cell() } {
            Some(word) => update_if(&word.0, change),
            None => first_update(self.0.slot(), &self.0.spare, change),
        }
    }

    pub(crate) fn local(&self) -> LocalWord<K, P> {
        let local = LocalWord(self.0.local());
        // Take the page fault now, and not in the caller's loop.
        local.update(black_box);
        local
    }

    /// Makes this thread's word, and takes its page fault. It cannot undo a [`take`](Self::take).
    pub(crate) fn touch(&self) {
        // SAFETY: an atomic add cannot end the lease.
        unsafe { self.0.with_cell(|word| word.0.fetch_add(black_box(0), Relaxed)) };
    }

    /// The words of the threads on some cores, combined.
    pub(crate) fn read(&self, cores: Cores) -> u64 {
        self.combine(cores, |word| word.load(Relaxed))
    }

    /// Combines all words and leaves them zero. A racing writer may overwrite the zero, or skip its store
    /// because of the old value. So this suits only peaks.
    pub(crate) fn take(&self) -> u64 {
        self.combine(Cores::All, |word| match word.load(Relaxed) {
            0 => 0,
            _ => word.swap(0, Relaxed),
        })
    }

    fn combine(&self, cores: Cores, read: impl Fn(&AtomicU64) -> u64) -> u64 {
        let spare = self.spare().filter(|_| cores.include(None)).map_or(0, &read);
        self.0.slot().read(cores).iter().map(|word| read(&word.0)).fold(spare, K::combine)
    }

    /// The core of each word that is not zero. One core may come several times.
    pub(crate) fn cores(&self) -> Vec<Option<usize>> {
        let cells = self.0.slot().read(Cores::All);
        let written = cells.with_cores().filter(|(_, word)| !word.is_empty());
        written.map(|(core, _)| core).chain(self.has_lacked_memory().then_some(None)).collect()
    }

    /// Whether some thread has had to use the spare word.
    #[inline]
    pub(crate) fn has_lacked_memory(&self) -> bool {
        self.spare().is_some_and(|spare| spare.load(Relaxed) != 0)
    }

    #[inline]
    fn spare(&self) -> Option<&AtomicU64> {
        IS_ANY_SPARE_USED.load(Relaxed).then(|| &self.0.spare)
    }

    #[inline]
    pub(super) fn address(&self) -> Address {
        self.0.address()
    }

    pub(crate) fn owner(&mut self) -> &mut OwnerArc<impl Sized + use<K, P>> {
        self.0.owner()
    }
}

#[inline(always)]
fn update_if(word: &AtomicU64, change: impl Fn(u64) -> Option<u64>) {
    if let Some(changed) = change(word.load(Relaxed)) {
        // Loom lets a store fall between the read and the write of `take`'s swap, which the memory
        // model does not allow. A relaxed swap keeps its place, and orders nothing more.
        match cfg!(shardmeter_loom) {
            true => _ = word.swap(changed, Relaxed),
            false => word.store(changed, Relaxed),
        }
    }
}

#[cold]
#[inline(never)]
fn first_update<K: Combine>(
    slot: &Slot<Word<K>>,
    spare: &AtomicU64,
    change: impl Fn(u64) -> Option<u64>,
) {
    // SAFETY: `change` does nothing that could end the lease.
    if unsafe { slot.with_own_cell(|word| update_if(&word.0, &change)) }.is_none() {
        IS_ANY_SPARE_USED.store(true, Relaxed);
        let _ = spare.fetch_update(Relaxed, Relaxed, change);
    }
}

impl<K: Combine, P> Clone for ShardedWord<K, P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: Combine, P> Deref for ShardedWord<K, P> {
    type Target = P;

    #[inline]
    fn deref(&self) -> &P {
        &self.0.payload
    }
}

/// One thread's word of a [`ShardedWord`].
pub(crate) struct LocalWord<K: Combine, P>(Local<Word<K>, WithSpare<P>>);

impl<K: Combine, P> LocalWord<K, P> {
    #[inline(always)]
    pub(crate) fn update(&self, change: impl Fn(u64) -> u64) {
        update(&self.0.cell().0, change);
    }
}

impl<K: Combine, P> Deref for LocalWord<K, P> {
    type Target = P;

    #[inline]
    fn deref(&self) -> &P {
        &self.0.shared.payload
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::Count;

    #[test]
    fn absorbing_adds_the_other_word_and_leaves_it_empty() {
        let [mut ours, mut theirs] = [2, 3].map(|n| Word::<Count>(AtomicU64::new(n), PhantomData));
        assert_eq!(ours.absorb(&mut theirs), Some(()));
        assert!(ours.0.load(Relaxed) == 5 && theirs.is_empty());
    }

    #[test]
    fn touching_a_word_readies_it_for_the_fast_path() {
        let word = ShardedWord::<Count, ()>::new(());
        word.touch();
        // SAFETY: the cell is not used.
        assert!(unsafe { word.0.ready_cell() }.is_some());
    }
}
