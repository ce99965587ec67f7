//! A sequence lock, which lets readers see several words as one while a single writer changes them.
//!
//! # States
//! The lock is one number, its *version*. The version is odd during a write, and even otherwise.
//!
//! # Who may touch it
//! Only the one writer stores the version, so a write takes no atomic read-modify-write and never
//! waits. A reader loads the version before and after its read, and tries again unless it found the
//! same even number twice.
//!
//! # `fork`
//! A write that `fork` cuts off never ends in the child. So the top bits of the version name the
//! process that last wrote it, and a reader does not wait for a write of another process. The child
//! keeps that one number or exemplar half written. That takes a fork within the nanoseconds of a carry.

use crate::{
    os::fork::Generation,
    sync::{
        AtomicU32,
        Ordering::{Acquire, Relaxed, Release},
        fence, yield_now,
    },
};

/// A write is over in nanoseconds unless its thread was preempted, and a yield can cost a time slice.
const TRIES_BEFORE_YIELD: usize = if cfg!(shardmeter_loom) { 1 } else { 32 };

const PROCESS_BITS: u32 = 6;

#[derive(Default)]
pub(super) struct SeqLock(AtomicU32);

impl SeqLock {
    #[inline]
    pub(super) fn write(&self, write: impl FnOnce()) {
        let version = self.0.load(Relaxed) & u32::MAX >> PROCESS_BITS | this_process();
        self.0.store(version.wrapping_add(1), Relaxed);
        fence(Release);
        write();
        self.0.store(version.wrapping_add(2), Release);
    }

    /// `None` if a write overlapped the read.
    #[inline]
    pub(super) fn try_read<T>(&self, read: impl FnOnce() -> T) -> Option<T> {
        let version = self.0.load(Acquire);
        let value = read();
        fence(Acquire);
        (version.is_multiple_of(2) && self.0.load(Relaxed) == version).then_some(value)
    }

    #[inline]
    pub(super) fn read<T>(&self, read: impl Fn() -> T) -> T {
        loop {
            if let Some(value) = (0..TRIES_BEFORE_YIELD).find_map(|_| self.try_read(&read)) {
                return value;
            }
            if self.is_cut_off() {
                return read();
            }
            yield_now();
        }
    }

    fn is_cut_off(&self) -> bool {
        let version = self.0.load(Relaxed);
        version % 2 == 1 && (version ^ this_process()).leading_zeros() < PROCESS_BITS
    }
}

#[inline]
fn this_process() -> u32 {
    Generation::default().depth() << (u32::BITS - PROCESS_BITS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_open_write_of_another_process_is_cut_off() {
        let own = SeqLock(AtomicU32::new(u32::MAX - 1));
        own.write(|| assert!(!own.is_cut_off() && own.try_read(|| ()).is_none()));
        assert!(!own.is_cut_off() && !SeqLock(AtomicU32::new(1 << 31)).is_cut_off());
        assert_eq!(SeqLock(AtomicU32::new(1 << 31 | 1)).read(|| 7), 7);
    }

    #[test]
    fn a_read_fails_whenever_a_whole_write_falls_within_it() {
        let lock = SeqLock::default();
        assert!((0..3).all(|_| lock.try_read(|| lock.write(|| ())).is_none()));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_child_of_fork_waits_for_its_own_write_and_not_for_its_parents() {
        let (lock, mut status) = (SeqLock(AtomicU32::new(1)), -1);
        // SAFETY: the child takes no lock and allocates nothing. The bare system call runs no fork
        // handlers, which would read the registries of other tests.
        unsafe {
            let child =
                libc::syscall(libc::SYS_clone, libc::SIGCHLD, 0_usize, 0_usize, 0_usize, 0_usize);
            if child == 0 {
                crate::os::fork::steps::in_child();
                let (own, mut is_right) = (SeqLock::default(), lock.is_cut_off());
                own.write(|| is_right &= !own.is_cut_off());
                libc::_exit((!is_right).into());
            }
            assert!(child > 0);
            libc::waitpid(child as libc::pid_t, &mut status, 0);
        }
        assert_eq!(status, 0);
    }
}
