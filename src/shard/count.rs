//! Words that hold a count, and how a collection adds up many of them at once.

use std::ptr::NonNull;

use super::{
    address::{Address, MIN_PAGE_BYTES},
    page::Pages,
    slot::Cores,
    word::{Combine, ShardedWord},
};
use crate::{simd, sync::AtomicU64};

/// Adding stops here, and a total from here up reads as `u64::MAX`. That leaves an increment a year
/// of room at two billion a second, so it needs no check of its own.
const SATURATED: u64 = u64::MAX - (1 << 56);

/// The number of neighbouring words that are added up together. Every page has whole chunks.
const CHUNK_LEN: usize = if cfg!(shardmeter_loom) { 1 } else { MIN_PAGE_BYTES / size_of::<u64>() };

/// The kind of word that holds a whole total that only rises.
pub(crate) enum Count {}

impl Combine for Count {
    #[inline]
    fn combine(left: u64, right: u64) -> u64 {
        add_saturating(left, right)
    }
}

#[inline(always)]
pub(crate) fn add_saturating(total: u64, count: u64) -> u64 {
    #[cold]
    #[inline(never)]
    fn saturated() -> u64 {
        // This is opaque, so that the caller gets a branch and not a longer chain of dependent moves.
        std::hint::black_box(SATURATED)
    }
    match total.checked_add(count) {
        Some(sum @ ..SATURATED) => sum,
        _ => saturated(),
    }
}

#[inline]
fn as_total(sum: u64) -> u64 {
    if sum < SATURATED { sum } else { u64::MAX }
}

impl<P> ShardedWord<Count, P> {
    /// The total of the threads on some cores.
    pub(crate) fn total(&self, cores: Cores) -> u64 {
        as_total(self.read(cores))
    }
}

/// The totals that one collection has read.
///
/// The first counter that is asked for in a chunk has the whole chunk added up, with vector
/// instructions, over the shards that have its page. The other counters of the chunk then cost one load.
#[derive(Default)]
pub(crate) struct CountSums {
    /// For each page, its chunks. They are kept from one collection to the next, to save allocating.
    pages: Vec<Vec<Chunk>>,
}

#[derive(Default)]
struct Chunk {
    is_current: bool,
    sums: Option<Box<[u64; CHUNK_LEN]>>,
}

impl CountSums {
    /// The total of all threads. The word must have existed since before the collection's first call.
    #[inline(always)]
    pub(crate) fn total<P>(&mut self, word: &ShardedWord<Count, P>) -> u64 {
        if word.has_lacked_memory() {
            return word.total(Cores::All);
        }
        let (page, chunk, at) = locate(word.address());
        as_total(match self.pages.get(page).and_then(|chunks| chunks.get(chunk)) {
            Some(Chunk { is_current: true, sums: Some(sums) }) => sums[at],
            _ => self.add_up_chunk(word.address())[at],
        })
    }

    /// The address must be that of a count.
    #[cold]
    fn add_up_chunk(&mut self, address: Address) -> &[u64; CHUNK_LEN] {
        let (page, chunk, at) = locate(address);
        let chunk = entry(entry(&mut self.pages, page), chunk);
        let sums = chunk.sums.get_or_insert_with(|| Box::new([0; CHUNK_LEN]));
        sums.fill(0);
        for page in Pages::read(address.page).iter() {
            // SAFETY: the page holds words in whole chunks, and the address is word `at` of its chunk.
            let words = unsafe {
                let first = page.cell::<AtomicU64>(address).sub(at);
                NonNull::slice_from_raw_parts(first, CHUNK_LEN).as_ref()
            };
            simd::combine_row(&mut sums[..], words, u64::saturating_add);
        }
        chunk.is_current = true;
        sums
    }

    /// Forgets all totals, and frees the chunks that this collection did not need.
    pub(crate) fn end_collection(&mut self) {
        for chunk in self.pages.iter_mut().flatten() {
            chunk.sums.take_if(|_| !chunk.is_current);
            chunk.is_current = false;
        }
    }
}

/// The page of a word, its chunk within the page, and its place within the chunk.
#[inline(always)]
#[cfg_attr(shardmeter_loom, allow(clippy::modulo_one))]
fn locate(address: Address) -> (usize, usize, usize) {
    let word = address.offset() / size_of::<u64>();
    (address.page.into(), word / CHUNK_LEN, word % CHUNK_LEN)
}

fn entry<T: Default>(items: &mut Vec<T>, at: usize) -> &mut T {
    items.resize_with(items.len().max(at + 1), T::default);
    &mut items[at]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_located_by_its_page_its_chunk_and_its_place() {
        let mut addresses =
            std::iter::successors(Some(Address::first_in(40)), |at| at.next::<u64>());
        assert_eq!(addresses.nth(CHUNK_LEN + 3).map(locate), Some((40, 1, 3)));
    }

    #[test]
    fn a_chunk_is_added_up_once_in_a_collection_and_kept_while_collections_need_it() {
        let (word, mut sums) = (ShardedWord::<Count, ()>::new(()), CountSums::default());
        let kept =
            |sums: &CountSums| sums.pages.iter().flatten().flat_map(|chunk| &chunk.sums).count();
        for total in 0..2 {
            assert_eq!(sums.total(&word), total);
            word.update(|count| count + 1);
            assert_eq!(sums.total(&word), total);
            sums.end_collection();
            assert_eq!(kept(&sums), 1);
        }
        sums.end_collection();
        assert_eq!(kept(&sums), 0);
    }
}
