//! Following a registry without missing the series that leave it.
//!
//! An exporter may read less often than collections run. So its subscription keeps the latest snapshot,
//! and the last reading of each series that was removed or has expired since the exporter last read.

use std::{
    mem, ptr,
    sync::{Arc, Weak},
};

use arc_swap::ArcSwap;

use super::cursors::DeltaCursors;
use crate::{
    clock::unix_nanos,
    os::fork::{self, Generation},
    registry::store::Store,
    snapshot::{Origin, Row, Snapshot},
    sync::{Mutex, MutexGuard},
};

/// Where a registry publishes its snapshots.
pub(crate) struct Delivery {
    store: Arc<Store>,
    latest: ArcSwap<Snapshot>,
    inboxes: Mutex<Vec<(Generation, Weak<Mutex<Inbox>>)>>,
    cursors: Mutex<DeltaCursors>,
}

/// What one exporter has not read yet.
struct Inbox {
    latest: Arc<Snapshot>,
    departed: Vec<Row>,
}

impl Delivery {
    pub(crate) fn new(store: Arc<Store>) -> Self {
        let origin = Origin::new(&store.reporter, store.clock.uptime());
        let taken = unix_nanos(store.clock.system_time());
        let empty = Snapshot { taken, origin, ..Snapshot::default() };
        let cursors = Mutex::new(DeltaCursors::new(empty.clone()));
        Self { store, latest: ArcSwap::from_pointee(empty), inboxes: Mutex::default(), cursors }
    }

    pub(crate) fn latest(&self) -> Arc<Snapshot> {
        self.latest.load_full()
    }

    /// `departed` has the last readings of the series that have left since the snapshot before.
    pub(crate) fn publish(&self, snapshot: Snapshot, departed: &[Row]) -> Arc<Snapshot> {
        let (snapshot, mut unread) = (Arc::new(snapshot), 0);
        self.latest.store(snapshot.clone());
        for inbox in self.open_inboxes(ptr::null()) {
            let mut inbox = inbox.lock();
            let room = self.store.room_for_departed().saturating_sub(inbox.departed.len());
            inbox.departed.extend(departed.iter().take(room).cloned());
            inbox.latest = snapshot.clone();
            unread = unread.max(departed.len().saturating_sub(room));
        }
        if unread > 0 {
            self.store.report_unread(unread);
        }
        snapshot
    }

    /// Notes the totals from which the deltas of a child of `fork` will begin, or forgets them.
    pub(crate) fn set_totals_at_fork(&self, totals: Option<Snapshot>) {
        self.cursors().at_fork = totals;
    }

    /// The cursors of this process. What came before a fork is the parent's to deliver.
    fn cursors(&self) -> MutexGuard<'_, DeltaCursors> {
        let mut cursors = self.cursors.lock();
        if cursors.generation.is_past() {
            let latest = || Snapshot::clone(&self.latest());
            *cursors = DeltaCursors::new(cursors.at_fork.take().unwrap_or_else(latest));
        }
        cursors
    }

    /// Forgets the inbox that is `closing`, and those of a parent process.
    fn open_inboxes(&self, closing: *const Mutex<Inbox>) -> Vec<Arc<Mutex<Inbox>>> {
        let mut inboxes = self.inboxes.lock();
        let had_any = !inboxes.is_empty();
        inboxes.retain(|(generation, inbox)| !generation.is_past() && inbox.as_ptr() != closing);
        if had_any && inboxes.is_empty() {
            self.store.table.write().last_readings_wanted = 0;
        }
        inboxes.iter().filter_map(|(_, inbox)| inbox.upgrade()).collect()
    }
}

pub(crate) struct ExportSubscription {
    delivery: Arc<Delivery>,
    inbox: Arc<Mutex<Inbox>>,
}

impl ExportSubscription {
    pub(crate) fn new(delivery: &Arc<Delivery>) -> Self {
        let inbox = Arc::new(Mutex::new(Inbox { latest: delivery.latest(), departed: Vec::new() }));
        let mut inboxes = delivery.inboxes.lock();
        inboxes.push((Generation::default(), Arc::downgrade(&inbox)));
        delivery.store.table.write().last_readings_wanted = delivery.store.room_for_departed();
        Self { delivery: delivery.clone(), inbox }
    }

    pub(crate) fn with_cursors<T>(&self, visit: impl FnOnce(&mut DeltaCursors) -> T) -> T {
        let _hold = fork::hold();
        visit(&mut self.delivery.cursors())
    }

    /// How many series that no longer exist an exporter may keep counts for.
    pub(crate) fn room(&self) -> usize {
        self.delivery.store.room_for_departed()
    }

    /// The latest snapshot, with the series that have left among its hidden ones.
    pub(crate) fn take(&self) -> Arc<Snapshot> {
        let mut inbox = self.inbox.lock();
        let (mut snapshot, departed) = (inbox.latest.clone(), mem::take(&mut inbox.departed));
        drop(inbox);
        if !departed.is_empty() {
            Arc::make_mut(&mut snapshot).hidden.extend(departed);
        }
        snapshot
    }
}

impl Drop for ExportSubscription {
    fn drop(&mut self) {
        let _hold = fork::hold();
        self.delivery.open_inboxes(Arc::as_ptr(&self.inbox));
    }
}
