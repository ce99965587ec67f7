//! What every registry does around a `fork`: it notes its totals, where the child's deltas begin,
//! and keeps other threads out of its table.

use std::{
    any::Any,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use crate::{
    os::{
        fork,
        fork_hooks::{AroundFork, Locked, watch_forks},
    },
    registry::Inner,
};

static REGISTRIES: Mutex<Vec<Weak<Inner>>> = Mutex::new(Vec::new());

impl Inner {
    pub(in crate::registry) fn follow_forks(self: &Arc<Self>) {
        if cfg!(shardmeter_loom) {
            return;
        }
        watch_forks(AroundFork { before: note_totals, after: forget_totals });
        let _hold = fork::hold();
        let mut all = REGISTRIES.lock().unwrap_or_else(PoisonError::into_inner);
        // A dead one keeps its allocation for as long as it is here.
        if all.len() < 64 || all.len() == all.capacity() {
            all.retain(|registry| registry.strong_count() > 0);
            let len = all.len();
            all.reserve(len);
        }
        all.push(Arc::downgrade(self));
    }
}

fn live_registries() -> Vec<Arc<Inner>> {
    let all = REGISTRIES.lock().unwrap_or_else(PoisonError::into_inner);
    all.iter().filter_map(Weak::upgrade).collect()
}

fn note_totals() -> Vec<Box<dyn Any>> {
    let all = live_registries();
    for inner in &all {
        let totals = inner.take_turn().roster.totals(inner);
        inner.bookmarks().at_fork = Some(totals);
    }
    let tables = all.into_iter().map(|inner| Locked::new(inner, |inner| &inner.table));
    let mut locks: Vec<Box<dyn Any>> = tables.map(|table| Box::new(table) as _).collect();
    locks.insert(0, Box::new(crate::shard::lock_slots()));
    locks
}

fn forget_totals() {
    live_registries().iter().for_each(|inner| inner.bookmarks().at_fork = None);
}
