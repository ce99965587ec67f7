//! Buffers that are kept from one export to the next.
//!
//! An allocator gives a large block back to the system when it is freed, and the kernel then interrupts
//! every core that the process runs on.

use std::time::{Duration, Instant};

use crate::sync::Mutex;

const MAX_KEPT: usize = 4;
/// A buffer that has been far too large for this long is freed.
const SHRINK_TIMEOUT: Duration = Duration::from_secs(300);

/// Nothing here waits for the lock, which a child of `fork` may find held for good.
#[derive(Default)]
pub(super) struct Buffers(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    /// In rising order of capacity.
    spare: Vec<Vec<u8>>,
    /// When a buffer last came back at least a quarter full.
    last_needed: Option<Instant>,
}

impl Buffers {
    /// An empty buffer: the largest that is kept, if there is one.
    pub(super) fn take(&self) -> Vec<u8> {
        self.0.try_lock().and_then(|mut kept| kept.spare.pop()).unwrap_or_default()
    }

    /// Keeps a buffer. Its length tells how much of it was needed.
    pub(super) fn give_back(&self, buffer: Vec<u8>) {
        self.give_back_at(buffer, Instant::now());
    }

    fn give_back_at(&self, mut buffer: Vec<u8>, now: Instant) {
        let Some(mut kept) = self.0.try_lock() else { return };
        let largest = kept.spare.iter().map(Vec::capacity).fold(buffer.capacity(), usize::max);
        if buffer.len() >= largest / 4 {
            kept.last_needed = Some(now);
        }
        buffer.clear();
        if kept.last_needed.is_none_or(|then| now - then > SHRINK_TIMEOUT) {
            kept.spare.clear();
        } else {
            let at = kept.spare.partition_point(|other| other.capacity() < buffer.capacity());
            kept.spare.insert(at, buffer);
            let excess = kept.spare.len().saturating_sub(MAX_KEPT);
            kept.spare.drain(..excess);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_is_kept_until_it_has_long_been_far_too_large() {
        let (buffers, start) = (Buffers::default(), Instant::now());
        let capacity_after = |len, seconds| {
            let mut buffer = buffers.take();
            assert!(buffer.is_empty());
            let capacity = buffer.capacity();
            buffer.resize(len, 0);
            buffers.give_back_at(buffer, start + Duration::from_secs(seconds));
            capacity
        };
        let turns = [(4000, 0), (1000, 1000), (10, 1300), (10, 1301), (10, 1302)];
        assert_eq!(turns.map(|(len, at)| capacity_after(len, at)), [0, 4000, 4000, 4000, 0]);
    }
}
