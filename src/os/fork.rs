//! Surviving `fork`, whose child has a copy of everything and none of the other threads.
//!
//! The library's threads use a registry's locks only inside a [`Hold`]. A fork waits for the holds to
//! end and lets none begin, so its child finds those locks free. What belongs to a thread notes the
//! [`Generation`] that started it, and a child leaves it alone.

use std::{
    cell::Cell,
    sync::atomic::{
        AtomicBool, AtomicU32, AtomicUsize,
        Ordering::{Relaxed, SeqCst},
    },
    thread::sleep,
    time::{Duration, Instant},
};

/// A listener that blocks must not hang a fork.
const MAX_DELAY: Duration = Duration::from_secs(3);
/// After this much of the delay, collections stop waiting for functions.
const FUNCTION_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_micros(100);

static GENERATION: AtomicU32 = AtomicU32::new(0);
static HOLDS: AtomicUsize = AtomicUsize::new(0);
static IS_FORKING: AtomicBool = AtomicBool::new(false);
static IS_OVERDUE: AtomicBool = AtomicBool::new(false);
/// Whether a fork that led to this process could not wait, so that a lock may be held for good.
static MAY_HAVE_STUCK_LOCKS: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq)]
enum Role {
    None,
    /// This thread owns a `Hold`, or works for a thread that does. Waiting for a fork would deadlock.
    Holding,
    Forking,
}

thread_local!(static ROLE: Cell<Role> = const { Cell::new(Role::None) });

/// A process, as opposed to its children. The default is this one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Generation(u32);

impl Default for Generation {
    fn default() -> Self {
        Self(GENERATION.load(Relaxed))
    }
}

impl Generation {
    /// How many forks it is from the first.
    pub(crate) fn depth(self) -> u32 {
        self.0
    }

    /// Whether it is an ancestor of this process.
    pub(crate) fn is_past(self) -> bool {
        self.0 != GENERATION.load(Relaxed)
    }
}

/// Holds off a fork. Holds nest.
pub(crate) struct Hold(Option<Generation>);

pub(crate) fn hold() -> Hold {
    if ROLE.get() != Role::None {
        return Hold(None);
    }
    loop {
        HOLDS.fetch_add(1, SeqCst);
        if !IS_FORKING.load(SeqCst) {
            ROLE.set(Role::Holding);
            return Hold(Some(Generation::default()));
        }
        HOLDS.fetch_sub(1, SeqCst);
        while IS_FORKING.load(SeqCst) {
            sleep(POLL_INTERVAL);
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Some(generation) = self.0 {
            ROLE.set(Role::None);
            HOLDS.fetch_sub(usize::from(!generation.is_past()), SeqCst);
        }
    }
}

/// For a thread that runs only while another holds and waits for it.
pub(crate) fn work_for_holders() {
    ROLE.set(Role::Holding);
}

/// Whether a fork is waiting for the holds to end, so that no other thread can begin one.
pub(crate) fn is_waiting() -> bool {
    IS_FORKING.load(Relaxed)
}

/// Whether a fork has waited so long that holds should end as soon as they can.
pub(crate) fn is_overdue() -> bool {
    IS_OVERDUE.load(Relaxed)
}

/// The steps around a fork, which only Linux calls.
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(crate) mod steps {
    use super::*;

    thread_local!(static HAVE_HOLDS_ENDED: Cell<bool> = const { Cell::new(false) });

    /// Says whether all holds have ended, and their locks are free.
    pub(crate) fn before() -> bool {
        if ROLE.get() != Role::None {
            return false;
        }
        while IS_FORKING.swap(true, SeqCst) {
            sleep(POLL_INTERVAL);
        }
        ROLE.set(Role::Forking);
        let began = Instant::now();
        while HOLDS.load(SeqCst) > 0 && began.elapsed() < MAX_DELAY {
            IS_OVERDUE.store(began.elapsed() > FUNCTION_TIMEOUT, Relaxed);
            sleep(POLL_INTERVAL);
        }
        IS_OVERDUE.store(false, Relaxed);
        let have_ended = HOLDS.load(SeqCst) == 0 && !MAY_HAVE_STUCK_LOCKS.load(Relaxed);
        HAVE_HOLDS_ENDED.set(have_ended);
        have_ended
    }

    /// Runs `undo` first, if [`before`] said yes.
    pub(crate) fn in_parent(undo: impl FnOnce()) {
        HAVE_HOLDS_ENDED.take().then(undo);
        if ROLE.get() == Role::Forking {
            ROLE.set(Role::None);
            IS_FORKING.store(false, SeqCst);
        }
    }

    pub(crate) fn in_child() {
        GENERATION.fetch_add(1, Relaxed);
        MAY_HAVE_STUCK_LOCKS.store(!HAVE_HOLDS_ENDED.get(), Relaxed);
        HOLDS.store(0, SeqCst);
        IS_FORKING.store(false, SeqCst);
        in_parent(|| ());
    }
}
