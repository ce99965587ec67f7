//! Giving back the memory of threads that have ended.
//!
//! An ended thread's counts must stay, but need not stay apart. For each core, a collection moves the
//! contents of all free shards into the first of them, which is also the one that the next thread will
//! lease. The collector takes each shard as a thread would, so every cell still has one writer.

use std::collections::BTreeMap;

use super::pool::{self, Shard};
use crate::os::heap;

/// The heap is trimmed only after a megabyte has been freed. The allocator soon reuses smaller amounts.
const MIN_PAGES_TO_TRIM: usize = 256;

/// Folds together the free shards of each core. What it cannot fold now waits for the next call.
pub(crate) fn fold_ended_threads() {
    let (mut first_of_core, mut freed) = (BTreeMap::new(), 0);
    for shard in pool::all().filter(|shard| shard.is_free()) {
        let first = *first_of_core.entry(shard.core).or_insert(shard);
        if !std::ptr::eq(first, shard) && shard.has_pages() && first.try_take() {
            if shard.try_take() {
                // SAFETY: this thread has just taken both.
                freed += unsafe { move_pages(shard, first) };
                shard.release();
            }
            first.release();
        }
    }
    if freed >= MIN_PAGES_TO_TRIM {
        heap::request_trim();
    }
}

/// Returns the number of pages that it freed.
///
/// # Safety
/// The caller has taken both shards, which are two different ones.
unsafe fn move_pages(from: &Shard, into: &Shard) -> usize {
    let mut freed = 0;
    for (number, (from, into)) in (0..=u8::MAX).zip(from.pages.iter().zip(&into.pages)) {
        match (from.get(), into.get()) {
            (Some(_), None) => into.set(from.take()),
            // SAFETY: the pages are those of the two shards, and the freed one is forgotten at once.
            (Some(page), Some(kept)) if unsafe { kept.as_ref().absorb(page, number) }.is_some() => {
                from.set(None);
                freed += 1;
            }
            _ => {}
        }
    }
    freed
}

#[cfg(test)]
mod tests {
    use std::{sync::Barrier, thread};

    use super::*;
    use crate::shard::{Combine, Cores, Slot, word::Word};

    /// No other test has words of this kind, so none writes to their pages.
    enum Unused {}

    impl Combine for Unused {
        fn combine(left: u64, right: u64) -> u64 {
            left | right
        }
    }

    #[test]
    fn a_reader_visits_only_the_threads_that_wrote_and_one_shard_for_all_that_ended() {
        let (slot, all_alive) = (Slot::<Word<Unused>>::reserve(), Barrier::new(20));
        let visits = || slot.read(Cores::All).iter().count();
        thread::scope(|scope| {
            let (slot, all_alive) = (&slot, &all_alive);
            let work = move |nth| {
                let local = crate::Registry::new().counter("other", &[]).local();
                // SAFETY: the closure does nothing.
                (nth < 8).then(|| unsafe { slot.with_own_cell(|_| ()) });
                all_alive.wait();
                assert_eq!(visits(), 8);
                all_alive.wait();
                drop(local);
            };
            let threads: Vec<_> = (0..20).map(|nth| scope.spawn(move || work(nth))).collect();
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
        // The threads of other tests may lease some of the shards for a while.
        let is_folded = |_| {
            fold_ended_threads();
            thread::sleep(std::time::Duration::from_millis(1));
            visits() == 1
        };
        assert!((0..60_000).any(is_folded));
    }
}
