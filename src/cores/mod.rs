//! Tools for thread-per-core programs: list the allowed cores, pin a thread, run a worker on each
//! core, and choose where the library's own threads run.
//!
//! Start with `pin` or `run_on_each`. `docs/quiet-core.md` shows how to keep the library's threads
//! off a core.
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

/// Returns the cores that this process was allowed to run on when it started, in ascending order.
/// Pinning threads later does not change the result.
///
/// On Linux the cores are read before `main`, or when the shared library that contains this crate
/// is loaded. Elsewhere they are read when the first registry is built or this module is first
/// used.
pub fn allowed() -> &'static [usize] {
    &affinity::ALLOWED
}

/// Pins the calling thread to `core`.
///
/// What the thread records from now on is attributed to that core. By default, the library's own
/// threads avoid that core as long as they have another.
///
/// A `local()` handle stays attributed to the core on which it was created, so pin the thread
/// before creating such handles.
///
/// # Errors
/// Fails if the operating system refuses. Linux grants any core in the process's cpuset, even a
/// core that is not in [`allowed`], such as an isolated core.
pub fn pin(core: usize) -> Result<(), Error> {
    if !housekeeping::set_pin(Some(core)) {
        return Err(Error::Core { core, allowed: allowed().to_vec() });
    }
    shard::leave_current();
    Ok(())
}

/// Lets the calling thread run on all the [`allowed`] cores.
///
/// Call this in a background thread that was spawned from a pinned thread, and so inherited the
/// pin. Outside Linux, this function cannot undo [`pin`].
pub fn unpin() {
    housekeeping::set_pin(None);
    shard::leave_current();
}

/// Runs `work` on one pinned thread for each allowed core, and returns the results in core order.
/// `work` receives the number of its core.
///
/// # Errors
/// Fails if a thread cannot be started or pinned. The workers that did start are joined first.
///
/// # Panics
/// Panics if a worker panics, after all the workers have ended.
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

/// Spawns one of the library's own threads. The library spawns all of its threads here, so that
/// they run on the [`housekeeping()`] cores with no real-time policy.
///
/// This function returns only after the new thread has moved to those cores. Otherwise a caller
/// that went on to spin at a real-time priority would keep the thread from ever running and moving.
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

/// Pins the calling library thread to the core that the user chose for its work, or unpins it if
/// `core` is `None`.
pub(crate) fn assign(core: Option<usize>) -> Result<(), Error> {
    match core {
        _ if core == own_pin() => {}
        Some(core) => pin(core)?,
        None => unpin(),
    }
    Ok(())
}
