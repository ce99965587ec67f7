//! A sequence lock, for values of two words with one writer.
//!
//! The version is odd during a write, and a reader that overlaps one tries again. A change to the
//! low word alone needs no version, so the fast path never takes one.

use crate::sync::{
    AtomicU64,
    Ordering::{Acquire, Relaxed, Release},
    fence, yield_now,
};

#[derive(Default)]
pub(super) struct Version(AtomicU64);

impl Version {
    /// Whether there has been a write. A reader asks inside [`read`](Self::read).
    #[inline]
    pub(super) fn has_changed(&self) -> bool {
        self.0.load(Relaxed) > 0
    }

    pub(super) fn write(&self, write: impl FnOnce()) {
        let version = self.0.load(Relaxed);
        self.0.store(version + 1, Relaxed);
        fence(Release);
        write();
        self.0.store(version + 2, Release);
    }

    #[inline]
    pub(super) fn read<T>(&self, read: impl Fn() -> T) -> T {
        loop {
            let version = self.0.load(Acquire);
            let value = read();
            fence(Acquire);
            if version.is_multiple_of(2) && self.0.load(Relaxed) == version {
                return value;
            }
            yield_now();
        }
    }
}
