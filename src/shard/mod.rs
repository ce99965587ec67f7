//! Per-thread memory.
//!
//! - A *shard* ([`pool`]) is pages of words. A thread leases one ([`lease`]) and is then its
//!   only writer, so an update is a load, an add and a store.
//! - A *slot* ([`slot`]) is one [`address`] in every shard, reserved for one series.
//! - A counter keeps its value in the slot ([`word`]). Larger state hangs off it ([`per_shard`]).
//! - A shard also has the [`hazard`]s in which its thread says what it is reading of a cache.
//!
//! The collector reads all of it with relaxed loads, and changes no count.
//! `docs/internals.md` has the whole argument; each file argues its own part.

#![allow(unsafe_code)]

mod address;
mod allocator;
mod hazard;
mod lease;
mod list;
mod per_shard;
mod pool;
mod slot;
mod word;

pub use allocator::Allocator;
pub(crate) use allocator::Flow;
pub(crate) use hazard::Hazards;
pub(crate) use lease::{Lease, lease_hazards, leave_current, own_hazards};
pub(crate) use per_shard::{PerShard, Values};
pub(crate) use pool::{Shards, all_hazards};
pub(crate) use word::{LocalWord, Word};

use crate::sync::{AtomicU64, Ordering::Relaxed};

/// Changes a word that only this thread writes. It compiles to what `*word = change(*word)` would.
#[inline(always)]
pub(crate) fn update(word: &AtomicU64, change: impl FnOnce(u64) -> u64) {
    word.store(change(word.load(Relaxed)), Relaxed);
}

/// Making a local handle is set-up, and like a registration it cannot do without memory.
pub(crate) fn or_abort<T>(made: Option<T>) -> T {
    made.unwrap_or_else(|| std::alloc::handle_alloc_error(std::alloc::Layout::new::<T>()))
}
