//! Gives each request a fresh snapshot, while letting concurrent requests share one collection.
//!
//! A request may use any collection that began after the request arrived. So all the requests that
//! arrive during one collection share the next collection.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use crate::{
    os::fork,
    registry::{Registry, Timekeeper},
    snapshot::Snapshot,
    sync::Mutex,
};

pub(super) struct SharedCollection {
    pub(super) registry: Registry,
    begun: AtomicU64,
    turn: Mutex<()>,
    _timekeeper: Timekeeper,
}

/// How many collections had begun when a request arrived.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival(u64);

impl SharedCollection {
    pub(super) fn new(registry: &Registry) -> Self {
        let (begun, turn, _timekeeper) = (0.into(), Mutex::new(()), registry.timekeeper());
        Self { registry: registry.clone(), begun, turn, _timekeeper }
    }

    pub(super) fn arrive(&self) -> Arrival {
        Arrival(self.begun.load(Relaxed))
    }

    pub(super) fn snapshot(&self, arrival: Arrival) -> Arc<Snapshot> {
        let _hold = fork::hold();
        let _turn = self.turn.lock();
        if self.begun.load(Relaxed) > arrival.0 {
            return self.registry.snapshot();
        }
        self.begun.fetch_add(1, Relaxed);
        self.registry.collect()
    }
}
