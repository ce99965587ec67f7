//! The words in which a thread says what it is reading of a lock-free structure.
//!
//! A shard only stores these words, because it already has one per live thread and any thread can
//! walk them all. `registry/cache/search.rs` gives them their meaning.

use super::list::List;
use crate::sync::AtomicUsize;

/// The most blocks that one thread can add. Finding a free hazard may look at all of them.
const MAX_BLOCKS: usize = 16;
const BLOCK_LEN: usize = if cfg!(shardmeter_loom) { 1 } else { 15 };

/// One thread's hazards. Each starts at zero, and none is ever freed.
#[derive(Default)]
pub(crate) struct Hazards {
    pub(crate) first: AtomicUsize,
    /// These serve a thread that holds several things at once.
    more: List<[AtomicUsize; BLOCK_LEN]>,
}

impl Hazards {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &AtomicUsize> {
        [&self.first].into_iter().chain(self.more.iter().flatten())
    }

    /// Adds a block of hazards and returns its first, unless there are too many or memory is short.
    pub(crate) fn grow(&self) -> Option<&AtomicUsize> {
        let has_room = self.more.iter().count() < MAX_BLOCKS;
        has_room.then(|| self.more.push(Default::default()))??.first()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_can_add_only_so_many_blocks() {
        let hazards = Hazards::default();
        assert!((0..MAX_BLOCKS).all(|_| hazards.grow().is_some()) && hazards.grow().is_none());
        assert_eq!(hazards.iter().count(), 1 + MAX_BLOCKS * BLOCK_LEN);
    }
}
