//! Thread-per-core: list the allowed cores, pin a thread, run a worker on each.
//!
//! ```
//! use shardmeter::{Counter, Registry, cores};
//!
//! let registry = Registry::new();
//! let packets = Counter::builder("packets").per_core().register(&registry)?;
//! cores::run_on_each(|_core| packets.inc())?;
//!
//! let first = cores::allowed()[0].to_string();
//! assert_eq!(registry.collect().find("packets").tag("core", &first).counter()?, 1);
//! # Ok::<(), shardmeter::Error>(())
//! ```

use std::{cell::Cell, panic::resume_unwind, thread};

use crate::{error::Error, os::affinity, shard};

/// The CPU numbers that this process started with, ascending, however its threads are pinned since.
///
/// On Linux they are read before `main`, or when a shared library is loaded. Elsewhere they are read
/// when the first registry is built, or this module is first used.
pub fn allowed() -> &'static [usize] {
    &affinity::ALLOWED
}

/// Pins the calling thread. What it records from now on counts for that core.
///
/// A `local()` handle stays with the core on which it was made, so pin first.
///
/// # Errors
/// If the operating system refuses. Linux grants any core of the process's cpuset, even one that is
/// not among [`allowed`], as an isolated core is not.
pub fn pin(core: usize) -> Result<(), Error> {
    if !affinity::pin(core) {
        return Err(Error::Core { core, allowed: allowed().to_vec() });
    }
    shard::leave_current();
    Ok(())
}

/// Lets the calling thread run on the [`allowed`] cores, as a background thread should that was started
/// from a pinned one. Outside Linux it cannot undo [`pin`].
pub fn unpin() {
    affinity::unpin();
    shard::leave_current();
}

/// Runs `work` on one pinned thread for each allowed core, and returns the results in core order.
///
/// # Errors
/// If a thread cannot be started or pinned. Workers that did start are awaited first.
///
/// # Panics
/// If a worker panics, once all have ended.
pub fn run_on_each<T: Send>(work: impl Fn(usize) -> T + Sync) -> Result<Vec<T>, Error> {
    let work = &work;
    thread::scope(|scope| {
        let start = |&core: &usize| {
            thread::Builder::new()
                .name(format!("core-{core}"))
                .spawn_scoped(scope, move || pin(core).map(|()| work(core)))
                .map_err(|cause| Error::io(format_args!("start a worker for core {core}"), cause))
        };
        let workers: Vec<_> = allowed().iter().map(start).collect();
        let finish = |worker: thread::ScopedJoinHandle<'_, _>| {
            worker.join().unwrap_or_else(|panic| resume_unwind(panic))
        };
        workers.into_iter().map(|worker| worker.and_then(finish)).collect()
    })
}

/// Starts one of the library's own threads, free of the core that the caller is pinned to.
///
/// It returns once the thread has moved. A caller that went on to spin at a real-time priority would
/// never let it run to do so.
pub(crate) fn spawn_unpinned<T: Send + 'static>(
    name: &str,
    body: impl FnOnce() -> T + Send + 'static,
) -> Result<thread::JoinHandle<T>, Error> {
    let (moving, moved) = crossbeam_channel::bounded::<()>(0);
    let unpinned = || {
        unpin();
        drop(moving);
        body()
    };
    let thread = thread::Builder::new().name(name.to_owned()).spawn(unpinned);
    let _ = moved.recv();
    thread.map_err(|cause| Error::io(format_args!("start the thread {name}"), cause))
}

thread_local!(static ASSIGNED: Cell<Option<usize>> = const { Cell::new(None) });

/// Moves one of the library's own threads to a core that the user chose for its work, or off it.
pub(crate) fn assign(core: Option<usize>) -> Result<(), Error> {
    match (ASSIGNED.replace(core) == core, core) {
        (true, _) => {}
        (false, Some(core)) => pin(core)?,
        (false, None) => unpin(),
    }
    Ok(())
}

/// `None` on a user's thread, whose pin is not for the library's work.
pub(crate) fn assigned() -> Option<usize> {
    ASSIGNED.get()
}
