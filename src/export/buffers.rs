//! A pool of byte buffers that are reused from one export to the next.
//!
//! When a large block is freed, the allocator returns it to the system, and the kernel then
//! interrupts every core that the process runs on. Reusing buffers avoids those interrupts.

use std::time::{Duration, Instant};

use crate::sync::Mutex;

const MAX_KEPT: usize = 4;
/// The spare buffers are freed once they have been far too large for this long.
const SHRINK_TIMEOUT: Duration = Duration::from_secs(300);

/// The pool. It only ever calls `try_lock`, because a child of `fork` may inherit a lock that will
/// never be released.
#[derive(Default)]
pub(super) struct Buffers(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    /// In rising order of capacity.
    spare: Vec<Vec<u8>>,
    /// When a returned buffer last held at least a quarter of the largest buffer's capacity.
    last_needed: Option<Instant>,
}

impl Buffers {
    /// Returns an empty buffer. It is the largest spare, if there are any.
    pub(super) fn take(&self) -> Vec<u8> {
        self.0.try_lock().and_then(|mut kept| kept.spare.pop()).unwrap_or_default()
    }

    /// Returns a buffer to the pool. Do not clear it first: its length shows how much was needed.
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
