//! Hazard pointers: how threads search an index with no lock, while another thread frees parts of it.
//!
//! # States
//! A *hazard* is a word in a thread's shard. It is in one of three states:
//!
//! | Value | Meaning |
//! |---|---|
//! | zero | The hazard is free |
//! | odd | Its thread is searching, and may be in any node. The other bits name the process |
//! | an address | Its thread holds the node at that address, and no other |
//!
//! The thread that leases the shard takes a free hazard, and the [`Guard`](super::Guard) that the
//! search returned frees it again. Any thread may read it.
//!
//! # Invariant
//! A node is freed only if it was unlinked before a call of [`held_addresses`] that did not list it.
//!
//! A search marks its hazard, runs a full fence, and then follows links. The freeing thread unlinks,
//! runs a full fence, and then reads the hazards. One of the two fences comes first. If the search's
//! does, the freeing thread sees the mark or what followed it. Otherwise the search cannot find the
//! node. A hazard is stored with `Release` and loaded with `Acquire`, so all that the thread did in a
//! node comes before the node is freed.
//!
//! # A local index
//! An index may have an *owner*, which is a shard. Only the thread that leases that shard searches the
//! index and frees its nodes, though any thread may unlink them. A thread cannot free while it searches,
//! so such a search needs neither the mark nor the fence. The lease orders one owning thread before the next.

use std::ptr::{self, NonNull};

use crate::{
    os::fork::Generation,
    shard::{self, Hazards},
    sync::{
        AtomicUsize,
        Ordering::{Acquire, Release, SeqCst},
        fence,
    },
};

const FREE: usize = 0;
/// A search is over in nanoseconds unless its thread was preempted.
const MAX_POLLS: usize = if cfg!(shardmeter_loom) { 1 } else { 1000 };

/// The mark of a search in this process. A child of `fork` inherits the marks of threads that it
/// does not have, and must not wait for those searches to end.
#[inline(always)]
fn searching() -> usize {
    (Generation::default().depth() as usize) << 1 | 1
}

/// A guard may outlive its thread's lease, so the last thread to free a hazard can be another one.
#[inline(always)]
fn is_free(hazard: &AtomicUsize) -> bool {
    hazard.load(Acquire) == FREE
}

/// Frees a hazard that [`search`] returned. Call it once.
#[inline(always)]
pub(super) fn release(hazard: &AtomicUsize) {
    hazard.store(FREE, Release);
}

/// `None` if the thread is ending, or can have no more hazards.
#[cold]
#[inline(never)]
fn any_free_hazard() -> Option<&'static AtomicUsize> {
    let hazards = shard::lease_hazards()?;
    hazards.iter().find(|hazard| is_free(hazard)).or_else(|| hazards.grow())
}

/// Runs `find`, which must not panic or record. No node that `find` can reach is freed while it
/// runs, and the node that it returns is not freed until the hazard is [released](release).
#[inline(always)]
pub(super) fn search<T>(
    find: impl FnOnce() -> Option<NonNull<T>>,
) -> Option<(NonNull<T>, &'static AtomicUsize)> {
    const { assert!(align_of::<T>() > 1, "an odd address would read as a search") };
    let hazard = match shard::own_hazards() {
        Some(Hazards { first, .. }) if is_free(first) => first,
        _ => any_free_hazard()?,
    };
    hazard.store(searching(), Release);
    fence(SeqCst);
    let found = find();
    hazard.store(found.map_or(FREE, |found| found.addr().get()), Release);
    Some((found?, hazard))
}

/// Whether these are the hazards of the shard that this thread leases.
#[inline(always)]
pub(super) fn is_own(hazards: &Hazards) -> bool {
    shard::own_hazards().is_some_and(|own| ptr::eq(own, hazards))
}

/// As [`search`], in an index that has an owner. It finds nothing on any other thread.
#[inline(always)]
pub(super) fn search_as_owner<T>(
    owner: &'static Hazards,
    find: impl FnOnce() -> Option<NonNull<T>>,
) -> Option<(NonNull<T>, &'static AtomicUsize)> {
    if !is_own(owner) {
        return None;
    }
    let hazard = if is_free(&owner.first) { &owner.first } else { any_free_hazard()? };
    let found = find()?;
    hazard.store(found.addr().get(), Release);
    Some((found, hazard))
}

/// The addresses that threads hold, in ascending order. Any other node that was unlinked before this
/// call can be freed. `None` if a thread stays in a search, so that nothing can be freed yet.
pub(super) fn held_addresses() -> Option<Vec<usize>> {
    fence(SeqCst);
    let mut held = Vec::new();
    for hazard in shard::all_hazards().flat_map(Hazards::iter) {
        let mut polls = (0..MAX_POLLS).map(|_| hazard.load(Acquire));
        let value = polls.find(|&value| value != searching())?;
        held.extend((value != FREE).then_some(value));
    }
    held.sort_unstable();
    Some(held)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn freeing_waits_for_a_search_of_this_process_and_not_for_one_that_a_fork_cut_off() {
        let hazard = any_free_hazard().unwrap();
        hazard.store(searching(), Release);
        assert_eq!(held_addresses(), None);
        hazard.store(searching() + 2, Release);
        assert!((0..100_000).any(|_| held_addresses().is_some()));
        release(hazard);
    }
}
