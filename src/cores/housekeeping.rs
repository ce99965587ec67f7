//! Which cores the library's own threads run on.
//!
//! One list has every thread of the library's, and every thread that the program has pinned through this
//! module. Each change to the list works the *housekeeping cores* out anew, and moves the library's threads
//! if those cores have changed. A thread takes itself off the list as it ends, so a listed thread's number
//! never belongs to another thread.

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

/// The cores of the variable, if it is set, or what is wrong with it.
static FROM_VARIABLE: LazyLock<Option<Result<Vec<usize>, String>>> = LazyLock::new(|| {
    let text = env::var_os(VARIABLE)?.to_string_lossy().into_owned();
    let checked = list::parse(&text).and_then(|cores| check(&cores).map(|()| cores));
    (!text.trim().is_empty()).then(|| checked.map_err(|reason| format!("in `{text}`, {reason}")))
});

/// The cores that the kernel was told to keep quiet.
static ISOLATED: LazyLock<Vec<usize>> = LazyLock::new(|| {
    // Where there are none, `nohz_full` may say `(null)`.
    let cores = |name| list::parse(&affinity::kernel_list(name)?).ok();
    ["isolated", "nohz_full"].into_iter().filter_map(cores).flatten().collect()
});

static STATE: Mutex<State> =
    Mutex::new(State { chosen: None, threads: Vec::new(), ended_cpu_nanos: 0 });
/// The process that last asked for that lock.
static LAST_LOCKER: AtomicU32 = AtomicU32::new(0);

struct State {
    /// What the program last gave to `set_housekeeping`.
    chosen: Option<Vec<usize>>,
    threads: Vec<Listed>,
    /// The CPU time of the library's threads that have ended.
    ended_cpu_nanos: u64,
}

struct Listed {
    key: u64,
    /// Only a thread of the library's has this. In a child of `fork` it is the parent's thread.
    own: Option<(OsThread, Generation)>,
    pin: Option<usize>,
}

impl Listed {
    /// `None` unless it is a thread of the library's, in this process.
    fn own_thread(&self) -> Option<OsThread> {
        self.own.filter(|own| !own.1.is_past()).map(|own| own.0)
    }
}

/// This thread's key in the list, or zero.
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

/// Keeps other threads from changing the list while the result lives. A `fork` holds this.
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

    /// Lists the calling thread with a pin, and returns the one that it had.
    fn replace_pin(&mut self, mut pin: Option<usize>) -> Option<usize> {
        self.change(|state| {
            state
                .this_thread()
                .into_iter()
                .for_each(|thread| std::mem::swap(&mut thread.pin, &mut pin));
        });
        pin
    }

    /// The calling thread's entry, which is made if need be. `None` if the thread is ending.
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

/// The allowed cores that are neither isolated nor pinned. If there are none, it gives up first on keeping
/// off the pinned cores, and then on keeping off the isolated ones.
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

/// Says where every thread of the library's runs from now on, those that are running too: the collector,
/// exporters, the server, the threads that call functions, and the rest. It overrules the variable
/// `SHARDMETER_HOUSEKEEPING`, and [`pin_to`](crate::CollectorBuilder::pin_to) overrules it.
///
/// # Errors
/// If there is no core, or the kernel does not grant one of them, or this is not Linux. Nothing then changes.
pub fn set_housekeeping(cores: &[usize]) -> Result<(), Error> {
    check(cores)
        .map_err(|why| Error::setting(format_args!("housekeeping cores {cores:?}"), why))?;
    let mut cores = cores.to_vec();
    cores.sort_unstable();
    cores.dedup();
    lock().change(|state| state.chosen = Some(cores));
    Ok(())
}

/// The cores that the library's own threads run on now, ascending.
///
/// They are those of [`set_housekeeping`], or else those of the variable `SHARDMETER_HOUSEKEEPING`. With
/// neither, they are the [`allowed`](super::allowed) cores less the kernel's isolated and `nohz_full` ones, and
/// less those that a thread is [pinned](super::pin) to, as long as that leaves a core.
pub fn housekeeping() -> Vec<usize> {
    lock().cores()
}

/// How many threads the library has now.
pub(crate) fn own_thread_count() -> usize {
    lock().threads.iter().filter_map(Listed::own_thread).count()
}

/// The CPU time of all the threads that the library has had.
pub(crate) fn own_cpu_nanos() -> u64 {
    let state = lock();
    let running = state.threads.iter().filter_map(Listed::own_thread);
    state.ended_cpu_nanos + running.map(OsThread::cpu_nanos).sum::<u64>()
}

/// Fails if the variable is in force and is malformed.
pub(crate) fn check_variable() -> Result<(), Error> {
    match &*FROM_VARIABLE {
        Some(Err(reason)) if lock().chosen.is_none() => Err(Error::setting(VARIABLE, reason)),
        _ => Ok(()),
    }
}

/// Makes the calling thread one of the library's, and moves it.
pub(crate) fn adopt_this_thread() {
    let mut state = lock();
    if let Some(Listed { own: own @ None, .. }) = state.this_thread() {
        *own = Some((OsThread::current(), Generation::default()));
        OsThread::current().confine_to(&state.cores());
        affinity::leave_real_time();
    }
}

/// Pins the calling thread, or with `None` frees it. Says whether the system agreed.
pub(super) fn set_pin(pin: Option<usize>) -> bool {
    if is_locked_by_parent() {
        if pin.is_none() {
            affinity::unpin(&ALLOWED);
        }
        return pin.is_none_or(affinity::pin);
    }
    let Some(core) = pin else {
        // The lock is held throughout, so that no other thread moves this one in between.
        let mut state = lock();
        state.replace_pin(None);
        let is_own = state.this_thread().is_some_and(|thread| thread.own.is_some());
        affinity::unpin(&if is_own { state.cores() } else { ALLOWED.clone() });
        return true;
    };
    // Nothing moves a thread that is listed as pinned. It must not take the lock along, since a real-time
    // task may keep it waiting for that core.
    let earlier = lock().replace_pin(pin);
    let is_granted = affinity::pin(core);
    if !is_granted {
        lock().replace_pin(earlier);
    }
    is_granted
}

/// A program's own handler of `fork` may pin the child before the library's handler has released the lock.
fn is_locked_by_parent() -> bool {
    matches!(STATE.try_lock(), Err(TryLockError::WouldBlock))
        && LAST_LOCKER.load(Relaxed) != process::id()
}

/// The core that this thread is pinned to, if it is one of the library's. A user's thread gives `None`,
/// since its pin is not for the library's work.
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
