//! Following a registry without missing the series that leave it.
//!
//! An exporter looks less often than collections may run. Its tap keeps the latest snapshot, and the
//! last reading of each series that was removed or expired since it last looked.

use std::{
    mem, ptr,
    sync::{Arc, Weak},
};

use super::bookmarks::Bookmarks;
use crate::{
    error::Error,
    os::fork::{self, Generation},
    registry::{Inner, Registry},
    snapshot::{Row, Snapshot},
    sync::Mutex,
};

/// A registry with a low limit can still see many series come and go between two exports.
const LEAST_ROOM: usize = 10_000;

pub(super) type Taps = Mutex<Vec<(Generation, Weak<Mutex<Pending>>)>>;

pub(super) struct Pending {
    latest: Arc<Snapshot>,
    departed: Vec<Row>,
}

pub(crate) struct Tap {
    registry: Registry,
    pending: Arc<Mutex<Pending>>,
}

impl Tap {
    pub(crate) fn new(registry: &Registry) -> Self {
        let inner = &registry.inner;
        let pending =
            Arc::new(Mutex::new(Pending { latest: registry.snapshot(), departed: Vec::new() }));
        let mut taps = inner.collection.taps.lock();
        taps.push((Generation::default(), Arc::downgrade(&pending)));
        inner.table.write().last_readings_wanted = inner.room_for_departed();
        Self { registry: registry.clone(), pending }
    }

    pub(crate) fn with_bookmarks<T>(&self, visit: impl FnOnce(&mut Bookmarks) -> T) -> T {
        let _hold = fork::hold();
        visit(&mut self.registry.inner.bookmarks())
    }

    /// How many series that no longer exist an exporter may keep counts for.
    pub(crate) fn room(&self) -> usize {
        self.registry.inner.room_for_departed()
    }

    /// The latest snapshot, with the series that have left among its hidden ones.
    pub(crate) fn take(&self) -> Arc<Snapshot> {
        let mut pending = self.pending.lock();
        let (mut snapshot, departed) = (pending.latest.clone(), mem::take(&mut pending.departed));
        drop(pending);
        if !departed.is_empty() {
            Arc::make_mut(&mut snapshot).hidden.extend(departed);
        }
        snapshot
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        let _hold = fork::hold();
        self.registry.inner.open_taps(Arc::as_ptr(&self.pending));
    }
}

impl Inner {
    /// Forgets the one that is `closing`, and those of a parent process.
    fn open_taps(&self, closing: *const Mutex<Pending>) -> Vec<Arc<Mutex<Pending>>> {
        let mut taps = self.collection.taps.lock();
        let had_any = !taps.is_empty();
        taps.retain(|(generation, tap)| !generation.is_past() && tap.as_ptr() != closing);
        if had_any && taps.is_empty() {
            self.table.write().last_readings_wanted = 0;
        }
        taps.iter().filter_map(|(_, tap)| tap.upgrade()).collect()
    }

    pub(super) fn room_for_departed(&self) -> usize {
        self.limits.max_series.max(LEAST_ROOM)
    }

    pub(super) fn feed_taps(&self, snapshot: &Arc<Snapshot>, departed: &[Row]) {
        let mut unread = 0;
        for tap in self.open_taps(ptr::null()) {
            let mut pending = tap.lock();
            let room = self.room_for_departed().saturating_sub(pending.departed.len());
            pending.departed.extend(departed.iter().take(room).cloned());
            pending.latest = snapshot.clone();
            unread = unread.max(departed.len().saturating_sub(room));
        }
        if unread > 0 {
            self.report_unread(unread);
        }
    }

    pub(super) fn report_unread(&self, series: usize) {
        let what = format!("the last export of {series} removed series");
        self.reporter.report(&Error::limit(what, "max_series", self.room_for_departed()));
    }
}
