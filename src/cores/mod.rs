//! Thread-per-core: list the allowed cores, pin a thread, run a worker on each, and say where
//! the library's own threads run. `docs/quiet-core.md` shows how to keep a core free of them.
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

mod housekeeping;
mod list;

use std::{panic::resume_unwind, thread};

#[cfg(feature = "opentelemetry")]
pub(crate) use housekeeping::adopt_this_thread;
pub(crate) use housekeeping::{
    check_variable, lock_threads, own_cpu_nanos, own_pin, own_thread_count,
};
pub use housekeeping::{housekeeping, set_housekeeping};
pub use list::parse_list;

use crate::{error::Error, os::affinity, shard};

/// The CPU numbers that this process started with, ascending, however its threads are pinned since.
///
/// On Linux they are read before `main`, or when a shared library is loaded. Elsewhere they are read
/// when the first registry is built, or this module is first used.
pub fn allowed() -> &'static [usize] {
    &affinity::ALLOWED
}

/// Pins the calling thread. What it records from now on counts for that core, and the library's own
/// threads keep off that core while they have another.
///
/// A `local()` handle stays with the core on which it was made, so pin first.
///
/// # Errors
/// If the operating system refuses. Linux grants any core of the process's cpuset, even one that is
/// not among [`allowed`], as an isolated core is not.
pub fn pin(core: usize) -> Result<(), Error> {
    if !housekeeping::set_pin(Some(core)) {
        return Err(Error::Core { core, allowed: allowed().to_vec() });
    }
    shard::leave_current();
    Ok(())
}

/// Lets the calling thread run on the [`allowed`] cores, as a background thread should that was started
/// from a pinned one. Outside Linux it cannot undo [`pin`].
pub fn unpin() {
    housekeeping::set_pin(None);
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

/// Starts one of the library's own threads. All of them start here, and so run on the
/// [`housekeeping()`] cores, with no real-time policy.
///
/// It returns once the thread has moved. A caller that went on to spin at a real-time priority would
/// never let it run to do so.
pub(crate) fn spawn<T: Send + 'static>(
    name: &str,
    body: impl FnOnce() -> T + Send + 'static,
) -> Result<thread::JoinHandle<T>, Error> {
    let (moving, moved) = crossbeam_channel::bounded::<()>(0);
    let move_and_run = || {
        housekeeping::adopt_this_thread();
        drop(moving);
        body()
    };
    let thread = thread::Builder::new().name(name.to_owned()).spawn(move_and_run);
    let _ = moved.recv();
    thread.map_err(|cause| Error::io(format_args!("start the thread {name}"), cause))
}

/// Moves one of the library's own threads to a core that the user chose for its work, or off it.
pub(crate) fn assign(core: Option<usize>) -> Result<(), Error> {
    match core {
        _ if core == own_pin() => {}
        Some(core) => pin(core)?,
        None => unpin(),
    }
    Ok(())
}
