//! The calls that the loader and `fork` make into this library.

use std::{any::Any, sync::Arc};

use crate::sync::RwLockWriteGuard;

/// Reads the process's cores before `main` can pin itself.
// SAFETY: the section is a list of such functions, and this one needs nothing of Rust's runtime.
#[cfg(target_os = "linux")]
#[used]
#[unsafe(link_section = ".init_array")]
static AT_START: extern "C" fn() = {
    extern "C" fn at_start() {
        crate::os::affinity::note_start();
    }
    at_start
};

/// What to do in the parent once the library's threads are out of the way, and after the fork.
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(crate) struct AroundFork {
    /// It returns the locks that it holds, which both processes drop in order.
    pub(crate) before: fn() -> Vec<Box<dyn Any>>,
    pub(crate) after: fn(),
}

/// Locks that are held, and then their owner, in the order in which they are dropped.
pub(crate) struct Locked {
    _guards: Vec<Box<dyn Guard>>,
    _owner: Arc<dyn Any>,
}

/// Anything that holds a lock until it is dropped.
pub(crate) trait Guard {}

impl<T> Guard for RwLockWriteGuard<'_, T> {}

impl Locked {
    pub(crate) fn new<O: 'static>(owner: Arc<O>, lock: fn(&O) -> Vec<Box<dyn Guard + '_>>) -> Self {
        // SAFETY: only the guards keep the reference, and the owner outlives them without moving.
        let lasting: &'static O = unsafe { &*Arc::as_ptr(&owner) };
        Self { _guards: lock(lasting), _owner: owner }
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn watch_forks(_: AroundFork) {}

/// Only the first call counts. The handlers are registered after the allocator's own, so `before` runs
/// ahead of those and may allocate.
#[cfg(target_os = "linux")]
pub(crate) fn watch_forks(around: AroundFork) {
    use std::{cell::Cell, mem::ManuallyDrop, sync::OnceLock};

    use super::fork::steps;
    use crate::error::contain_panic;

    static AROUND: OnceLock<AroundFork> = OnceLock::new();

    thread_local! {
        static LOCKED: Cell<ManuallyDrop<Vec<Box<dyn Any>>>> = const { Cell::new(ManuallyDrop::new(Vec::new())) };
    }

    extern "C" fn before() {
        let lock = |all: &AroundFork| LOCKED.set(ManuallyDrop::new((all.before)()));
        let _ = contain_panic(|| AROUND.get().filter(|_| steps::before()).map(lock));
    }

    fn unlock() {
        let _ = contain_panic(|| ManuallyDrop::into_inner(LOCKED.take()).clear());
    }

    extern "C" fn in_parent() {
        unlock();
        steps::in_parent(|| _ = contain_panic(|| AROUND.get().map(|all| (all.after)())));
    }

    extern "C" fn in_child() {
        steps::in_child();
        unlock();
    }

    if AROUND.set(around).is_ok() {
        // SAFETY: they take no argument and do not unwind, and the allocator's own have run before the child's.
        unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
    }
}

/// A socket that another thread owns for as long as this lives. A child of `fork` has no such thread,
/// so there dropping this closes it.
#[cfg(feature = "http")]
#[derive(Debug)]
pub(crate) struct Orphanable {
    #[cfg(target_os = "linux")]
    socket: (std::os::fd::RawFd, crate::os::fork::Generation),
}

#[cfg(feature = "http")]
impl Orphanable {
    #[cfg(target_os = "linux")]
    pub(crate) fn new(socket: &impl std::os::fd::AsRawFd) -> Self {
        Self { socket: (socket.as_raw_fd(), Default::default()) }
    }

    #[cfg(not(target_os = "linux"))]
    pub(crate) fn new<S>(_: &S) -> Self {
        Self {}
    }
}

#[cfg(all(feature = "http", target_os = "linux"))]
impl Drop for Orphanable {
    fn drop(&mut self) {
        if self.socket.1.is_past() {
            // SAFETY: it was open at the fork, and its owner will never use it or close it.
            unsafe { libc::close(self.socket.0) };
        }
    }
}
