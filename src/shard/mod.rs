//! Each thread's own memory, in which it records with no lock and no atomic read-modify-write.
//!
//! Think of a table with a row for each thread and a column for each series:
//!
//! - A *shard* ([`pool`]) is a row. A thread holds a *lease* ([`lease`]) on one shard, and is then its
//!   only writer. So an update is a load, an add and a store.
//! - A *slot* ([`slot`]) is a column. It is the same [`address`] in every shard, and belongs to one series.
//! - A *cell* is where a row meets a column. A counter's cell is one [`word`], and a timer's is a
//!   histogram. A [`handle`] finds the cell of the thread that calls it.
//! - A shard allocates its cells a [`page`] at a time, when its thread first needs one of them.
//!
//! The collector adds up each column while the threads go on writing. It never resets a count, so it
//! cannot lose an update. When threads have ended, it [`fold`]s their shards into one, to free the pages.

#![allow(unsafe_code)]

mod address;
mod allocator;
mod count;
mod fold;
mod handle;
mod hazard;
mod lease;
mod list;
mod page;
mod pool;
mod slot;
mod word;

pub use allocator::Allocator;
pub(crate) use allocator::Flow;
pub(crate) use count::{Count, CountSums, add_saturating};
pub(crate) use fold::fold_ended_threads;
pub(crate) use handle::{CellHandle, Local, Sharded};
pub(crate) use hazard::Hazards;
pub(crate) use lease::{current_core, lease_hazards, leave_current, own_hazards};
pub(crate) use page::ShardCell;
pub(crate) use pool::all_hazards;
pub(crate) use slot::{Cells, Cores, Slot, lock_slots};
pub(crate) use word::{Combine, LocalWord, ShardedWord};

use crate::sync::{AtomicU64, Ordering::Relaxed};

/// Changes a word that only this thread writes. It compiles to what `*word = change(*word)` would.
#[inline(always)]
pub(crate) fn update(word: &AtomicU64, change: impl FnOnce(u64) -> u64) {
    word.store(change(word.load(Relaxed)), Relaxed);
}
