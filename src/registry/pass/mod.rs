//! A pass over all meters, which makes a snapshot or only moves their windows.
//!
//! It has its own sorted list of meters, the roster, and locks the table only to learn what is new.
//! So registration and recording go on while it reads, and while callbacks run.

mod activity;
mod bookmarks;
mod callers;
mod expiry;
mod forks;
mod function;
mod import;
mod layout;
mod member;
mod roster;
mod source;
mod tap;
mod timekeeper;

use std::{
    cell::Cell,
    ptr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
pub(crate) use bookmarks::{Bookmark, Claim};
pub(crate) use tap::Tap;
pub(crate) use timekeeper::Timekeeper;

use self::{
    bookmarks::Bookmarks, callers::Callers, roster::Roster, tap::Taps, timekeeper::Timekeeping,
};
use super::{Inner, report::Reporter};
use crate::{
    clock::{Clock, unix_nanos},
    os::fork::{self, Hold},
    snapshot::{Origin, Snapshot},
    sync::{Mutex, MutexGuard, per_thread},
};

pub(super) struct Collection {
    /// When the registry was built.
    started: u64,
    roster: Mutex<Roster>,
    /// The thread that holds the roster, or zero.
    collecting: AtomicUsize,
    latest: ArcSwap<Snapshot>,
    taps: Taps,
    pub(super) timekeeping: Timekeeping,
    bookmarks: Mutex<Bookmarks>,
}

per_thread! {
    static THREAD_MARK: Cell<u8> = Cell::new(0);
}

fn this_thread() -> usize {
    THREAD_MARK.try_with(|mark| ptr::from_ref(mark).addr()).unwrap_or(1)
}

impl Collection {
    pub(super) fn new(clock: &Clock, reporter: &Arc<Reporter>) -> Self {
        let started = unix_nanos(clock.system_time());
        let origin = Origin::new(reporter, clock.uptime());
        let empty = Snapshot { taken: started, origin, ..Snapshot::default() };
        Self {
            started,
            roster: Mutex::default(),
            collecting: AtomicUsize::new(0),
            latest: ArcSwap::from_pointee(empty.clone()),
            taps: Taps::default(),
            timekeeping: Timekeeping::default(),
            bookmarks: Mutex::new(Bookmarks::new(empty)),
        }
    }

    pub(super) fn latest(&self) -> Arc<Snapshot> {
        self.latest.load_full()
    }

    /// Whether this thread is running user code for a collection.
    pub(super) fn includes_this_thread(&self) -> bool {
        self.collecting.load(Relaxed) == this_thread()
            || Callers::owner_of_this_thread() == self.address()
    }

    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

/// One thread's hold on the roster.
struct Turn<'a> {
    roster: MutexGuard<'a, Roster>,
    collecting: &'a AtomicUsize,
    _hold: Hold,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.collecting.store(0, Relaxed);
    }
}

impl Inner {
    pub(super) fn collect(&self) -> Arc<Snapshot> {
        if self.collection.includes_this_thread() {
            return self.collection.latest();
        }
        let mut turn = self.take_turn();
        let (snapshot, departed) = turn.roster.collect(self);
        let snapshot = Arc::new(snapshot);
        self.collection.latest.store(snapshot.clone());
        self.feed_taps(&snapshot, &departed);
        snapshot
    }

    /// When it began and how long it took, after any wait for a collection.
    fn keep_time(&self) -> (Duration, Duration) {
        let mut turn = self.take_turn();
        let began = self.clock.uptime();
        turn.roster.keep_time(self);
        (began, self.clock.uptime() - began)
    }

    fn take_turn(&self) -> Turn<'_> {
        let Collection { roster, collecting, .. } = &self.collection;
        let turn = Turn { _hold: fork::hold(), roster: roster.lock(), collecting };
        collecting.store(this_thread(), Relaxed);
        turn
    }
}
