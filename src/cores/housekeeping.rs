//! Decides which cores the library's own threads run on. These are the *housekeeping cores*.
//!
//! A global list holds every thread of the library, and every thread that the program has pinned
//! through this module. After each change to the list, the housekeeping cores are recomputed. If
//! they have changed, the library's unpinned threads are moved to them.
//!
//! A thread removes itself from the list as it exits, so the list never holds a thread id that the
//! operating system has reused for another thread.

use std::{
    any::Any,
    cell::Cell,
    env, process,
    sync::{
        LazyLock, Mutex, MutexGuard, PoisonError, TryLockError,
        atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
    },
};

use super::list;
use crate::{
    error::Error,
    os::{
        affinity::{self, ALLOWED, OsThread},
        fork::Generation,
    },
};

const VARIABLE: &str = "SHARDMETER_HOUSEKEEPING";

/// The cores listed in `SHARDMETER_HOUSEKEEPING`, or the reason why the list is invalid. `None` if
/// the variable is unset or blank.
static FROM_VARIABLE: LazyLock<Option<Result<Vec<usize>, String>>> = LazyLock::new(|| {
    let text = env::var_os(VARIABLE)?.to_string_lossy().into_owned();
    let checked = list::parse(&text).and_then(|cores| check(&cores).map(|()| cores));
    (!text.trim().is_empty()).then(|| checked.map_err(|reason| format!("in `{text}`, {reason}")))
});

/// The cores that the kernel was configured to keep quiet: the isolated and `nohz_full` cores.
static ISOLATED: LazyLock<Vec<usize>> = LazyLock::new(|| {
    // If there are no such cores, `nohz_full` may contain `(null)`, so ignore parse errors.
    let cores = |name| list::parse(&affinity::kernel_list(name)?).ok();
    ["isolated", "nohz_full"].into_iter().filter_map(cores).flatten().collect()
});

static STATE: Mutex<State> =
    Mutex::new(State { chosen: None, threads: Vec::new(), ended_cpu_nanos: 0 });
/// The id of the process that last tried to lock `STATE`. See `is_locked_by_parent`.
static LAST_LOCKER: AtomicU32 = AtomicU32::new(0);

struct State {
    /// The cores that the program last passed to `set_housekeeping`.
    chosen: Option<Vec<usize>>,
    threads: Vec<Listed>,
    /// The CPU time of the library's threads that have ended.
    ended_cpu_nanos: u64,
}

struct Listed {
    key: u64,
    /// `Some` only for the library's own threads. In a child of `fork`, an inherited entry refers
    /// to a thread of the parent, which the `Generation` reveals.
    own: Option<(OsThread, Generation)>,
    pin: Option<usize>,
}

impl Listed {
    /// Returns the thread if it belongs to the library and runs in this process.
    fn own_thread(&self) -> Option<OsThread> {
        self.own.filter(|own| !own.1.is_past()).map(|own| own.0)
    }
}

/// This thread's key in the list, or zero if it is not listed. Dropping the key at thread exit
/// removes the entry.
struct Key(Cell<u64>);

thread_local!(static KEY: Key = const { Key(Cell::new(0)) });

impl Drop for Key {
    fn drop(&mut self) {
        if self.0.get() != 0 {
            lock().change(|state| {
                let ending = state.threads.extract_if(.., |thread| thread.key == self.0.get());
                state.ended_cpu_nanos += ending
                    .filter_map(|thread| thread.own_thread())
                    .map(OsThread::cpu_nanos)
                    .sum::<u64>();
            });
        }
    }
}

fn lock() -> MutexGuard<'static, State> {
    LAST_LOCKER.store(process::id(), Relaxed);
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Locks the list of threads until the returned guard is dropped. The lock is held across a `fork`.
pub(crate) fn lock_threads() -> impl Any {
    lock()
}

impl State {
    fn cores(&self) -> Vec<usize> {
        let given = self.chosen.clone().or_else(|| FROM_VARIABLE.clone()?.ok());
        given.unwrap_or_else(|| {
            let of_program = self.threads.iter().filter(|thread| thread.own.is_none());
            let pinned: Vec<usize> = of_program.filter_map(|thread| thread.pin).collect();
            default_cores(&ALLOWED, &ISOLATED, &pinned)
        })
    }

    fn change(&mut self, change: impl FnOnce(&mut Self)) {
        let before = self.cores();
        change(self);
        let after = self.cores();
        let unpinned = self.threads.iter().filter(|thread| thread.pin.is_none() && after != before);
        unpinned.filter_map(Listed::own_thread).for_each(|thread| thread.confine_to(&after));
    }

    /// Sets the calling thread's pin in the list, and returns its previous pin.
    fn replace_pin(&mut self, mut pin: Option<usize>) -> Option<usize> {
        self.change(|state| {
            state
                .this_thread()
                .into_iter()
                .for_each(|thread| std::mem::swap(&mut thread.pin, &mut pin));
        });
        pin
    }

    /// Returns the calling thread's entry, creating it if needed. Returns `None` if the thread is
    /// exiting.
    fn this_thread(&mut self) -> Option<&mut Listed> {
        static LAST_KEY: AtomicU64 = AtomicU64::new(0);
        let key = KEY.try_with(|Key(key)| {
            if key.get() == 0 {
                key.set(LAST_KEY.fetch_add(1, Relaxed) + 1);
                self.threads.push(Listed { key: key.get(), own: None, pin: None });
            }
            key.get()
        });
        self.threads.iter_mut().find(|thread| Ok(thread.key) == key)
    }
}

/// Returns the allowed cores that are neither isolated nor pinned. The isolated cores are removed
/// first and the pinned cores second, and either step is skipped if it would leave no core.
fn default_cores(allowed: &[usize], isolated: &[usize], pinned: &[usize]) -> Vec<usize> {
    [isolated, pinned].into_iter().fold(allowed.to_vec(), |cores, avoided| {
        let rest: Vec<usize> =
            cores.iter().copied().filter(|core| !avoided.contains(core)).collect();
        if rest.is_empty() { cores } else { rest }
    })
}

fn check(cores: &[usize]) -> Result<(), String> {
    if !cfg!(target_os = "linux") {
        return Err("threads can be moved only on Linux".into());
    }
    match affinity::first_refused(cores) {
        _ if cores.is_empty() => Err("there is no core".into()),
        Some(core) => {
            Err(format!("core {core} does not exist, is offline or is outside the cpuset"))
        }
        None => Ok(()),
    }
}

/// Sets the cores that all of the library's threads run on, including threads that are already
/// running. That covers the collector, exporters, the server and the threads that call function
/// meters, among others.
///
/// This setting overrides the environment variable `SHARDMETER_HOUSEKEEPING`. A collector's
/// [`pin_to`](crate::CollectorBuilder::pin_to) overrides this setting.
///
/// # Errors
/// Fails if `cores` is empty, the kernel refuses one of the cores, or the system is not Linux.
/// Nothing is changed in that case.
pub fn set_housekeeping(cores: &[usize]) -> Result<(), Error> {
    check(cores)
        .map_err(|why| Error::setting(format_args!("housekeeping cores {cores:?}"), why))?;
    let mut cores = cores.to_vec();
    cores.sort_unstable();
    cores.dedup();
    lock().change(|state| state.chosen = Some(cores));
    Ok(())
}

/// Returns the cores that the library's own threads currently run on, in ascending order.
///
/// These are the cores given to [`set_housekeeping`], or else those in the environment variable
/// `SHARDMETER_HOUSEKEEPING`. If neither is set, they are the [`allowed`](super::allowed) cores,
/// minus the kernel's isolated and `nohz_full` cores, minus the cores that the program has
/// [pinned](super::pin) a thread to. Either subtraction is skipped if it would leave no core.
pub fn housekeeping() -> Vec<usize> {
    lock().cores()
}

/// How many threads the library has now.
pub(crate) fn own_thread_count() -> usize {
    lock().threads.iter().filter_map(Listed::own_thread).count()
}

/// The total CPU time of the library's threads, including those that have ended.
pub(crate) fn own_cpu_nanos() -> u64 {
    let state = lock();
    let running = state.threads.iter().filter_map(Listed::own_thread);
    state.ended_cpu_nanos + running.map(OsThread::cpu_nanos).sum::<u64>()
}

/// Fails if `SHARDMETER_HOUSEKEEPING` is invalid, unless `set_housekeeping` has overridden it.
pub(crate) fn check_variable() -> Result<(), Error> {
    match &*FROM_VARIABLE {
        Some(Err(reason)) if lock().chosen.is_none() => Err(Error::setting(VARIABLE, reason)),
        _ => Ok(()),
    }
}

/// Lists the calling thread as one of the library's own, moves it to the housekeeping cores, and
/// drops any real-time scheduling policy.
pub(crate) fn adopt_this_thread() {
    let mut state = lock();
    if let Some(Listed { own: own @ None, .. }) = state.this_thread() {
        *own = Some((OsThread::current(), Generation::default()));
        OsThread::current().confine_to(&state.cores());
        affinity::leave_real_time();
    }
}

/// Pins the calling thread to a core, or unpins it if `pin` is `None`. Returns `false` if the
/// operating system refuses.
pub(super) fn set_pin(pin: Option<usize>) -> bool {
    if is_locked_by_parent() {
        if pin.is_none() {
            affinity::unpin(&ALLOWED);
        }
        return pin.is_none_or(affinity::pin);
    }
    let Some(core) = pin else {
        // Hold the lock throughout, so that no other thread changes this thread's affinity
        // meanwhile.
        let mut state = lock();
        state.replace_pin(None);
        let is_own = state.this_thread().is_some_and(|thread| thread.own.is_some());
        affinity::unpin(&if is_own { state.cores() } else { ALLOWED.clone() });
        return true;
    };
    // List the thread as pinned first, so that no other thread moves it. Release the lock before
    // moving, because a real-time task on the new core could keep this thread from running, and so
    // from unlocking.
    let earlier = lock().replace_pin(pin);
    let is_granted = affinity::pin(core);
    if !is_granted {
        lock().replace_pin(earlier);
    }
    is_granted
}

/// Whether this process is a child of `fork` that inherited `STATE` locked. A program's own fork
/// handler may pin the child before the library's handler releases the lock, and locking would then
/// deadlock.
fn is_locked_by_parent() -> bool {
    matches!(STATE.try_lock(), Err(TryLockError::WouldBlock))
        && LAST_LOCKER.load(Relaxed) != process::id()
}

/// Returns the core that the calling thread is pinned to, if the thread belongs to the library. A
/// user's thread gives `None`, because its core is not meant for the library's work.
pub(crate) fn own_pin() -> Option<usize> {
    let key = KEY.try_with(|key| key.0.get()).ok().filter(|&key| key != 0)?;
    lock().threads.iter().find(|thread| thread.key == key && thread.own.is_some())?.pin
}

#[cfg(test)]
mod tests {
    use super::default_cores;

    #[test]
    fn isolated_and_pinned_cores_are_avoided_while_another_is_allowed() {
        assert_eq!(default_cores(&[0, 1, 2, 3], &[3, 9], &[1]), [0, 2]);
        assert_eq!(default_cores(&[0, 1, 2], &[2], &[0, 1]), [0, 1]);
        assert_eq!(default_cores(&[2, 3], &[2, 3], &[3]), [2]);
        assert_eq!(default_cores(&[3], &[3], &[3]), [3]);
    }
}
