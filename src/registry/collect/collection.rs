//! Taking turns at the passes over one registry.

use std::{
    cell::Cell,
    ptr,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use super::{
    list::CollectList,
    timekeeper::{TimedPass, Timekeeping},
};
use crate::{
    os::fork::{self, Hold},
    registry::{
        delivery::Delivery,
        functions::{self, Functions},
        store::Store,
    },
    snapshot::Snapshot,
    sync::{Mutex, MutexGuard, per_thread},
};

pub(crate) struct Collection {
    pub(crate) store: Arc<Store>,
    pub(crate) delivery: Arc<Delivery>,
    pub(crate) timekeeping: Arc<Timekeeping>,
    list: Mutex<CollectList>,
    /// The thread that holds the list, or zero.
    collecting: AtomicUsize,
}

per_thread! {
    static THREAD_MARK: Cell<u8> = Cell::new(0);
}

fn this_thread() -> usize {
    THREAD_MARK.try_with(|mark| ptr::from_ref(mark).addr()).unwrap_or(1)
}

impl Collection {
    pub(crate) fn new(store: Store, function_timeout: Duration) -> Arc<Self> {
        let store = Arc::new(store);
        Arc::new_cyclic(|this: &Weak<Self>| {
            let timekeeping = Arc::new(Timekeeping::new(store.clone(), this.clone()));
            let functions = Functions::new(store.clone(), function_timeout);
            Self {
                list: Mutex::new(CollectList::new(store.clone(), timekeeping.clone(), functions)),
                delivery: Arc::new(Delivery::new(store.clone())),
                timekeeping,
                store,
                collecting: AtomicUsize::new(0),
            }
        })
    }

    pub(crate) fn collect(&self) -> Arc<Snapshot> {
        self.timekeeping.resume();
        if self.includes_this_thread() {
            return self.delivery.latest();
        }
        let mut turn = self.take_turn();
        let (snapshot, departed) = turn.list.collect();
        self.delivery.publish(snapshot, &departed)
    }

    /// Every total, from which the deltas of a child of `fork` begin.
    pub(super) fn totals(&self) -> Snapshot {
        self.take_turn().list.totals()
    }

    /// Whether this thread is running user code for a collection.
    pub(crate) fn includes_this_thread(&self) -> bool {
        self.collecting.load(Relaxed) == this_thread() || functions::is_called_for(&self.store)
    }

    fn take_turn(&self) -> Turn<'_> {
        let turn =
            Turn { _hold: fork::hold(), list: self.list.lock(), collecting: &self.collecting };
        self.collecting.store(this_thread(), Relaxed);
        turn
    }
}

impl TimedPass for Collection {
    fn keep_time(&self) -> (Duration, Duration) {
        let mut turn = self.take_turn();
        let began = self.store.clock.uptime();
        turn.list.keep_time();
        (began, self.store.clock.uptime() - began)
    }
}

/// One thread's hold on the list.
struct Turn<'a> {
    list: MutexGuard<'a, CollectList>,
    collecting: &'a AtomicUsize,
    _hold: Hold,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.collecting.store(0, Relaxed);
    }
}
