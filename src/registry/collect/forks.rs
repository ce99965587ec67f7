//! What every registry does around a `fork`: it notes its totals, where the child's deltas begin,
//! and keeps other threads out of its table and its caps.

use std::{
    any::Any,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use super::collection::Collection;
use crate::{
    cores::lock_threads,
    meter::lock_stages,
    os::{
        fork,
        fork_hooks::{AroundFork, Guard, Locked, watch_forks},
    },
    shard::lock_slots,
};

static REGISTRIES: Mutex<Vec<Weak<Collection>>> = Mutex::new(Vec::new());

pub(crate) fn follow_forks(collection: &Arc<Collection>) {
    if cfg!(shardmeter_loom) {
        return;
    }
    watch_forks(AroundFork { before: note_totals, after: forget_totals });
    let _hold = fork::hold();
    let mut all = REGISTRIES.lock().unwrap_or_else(PoisonError::into_inner);
    // A registry that has been dropped keeps its allocation for as long as it is listed here.
    if all.len() < 64 || all.len() == all.capacity() {
        all.retain(|registry| registry.strong_count() > 0);
        let len = all.len();
        all.reserve(len);
    }
    all.push(Arc::downgrade(collection));
}

fn live_registries() -> Vec<Arc<Collection>> {
    let all = REGISTRIES.lock().unwrap_or_else(PoisonError::into_inner);
    all.iter().filter_map(Weak::upgrade).collect()
}

fn note_totals() -> Vec<Box<dyn Any>> {
    let all = live_registries();
    all.iter().for_each(|one| one.delivery.set_totals_at_fork(Some(one.totals())));
    let tables = all.into_iter().map(|one| Locked::new(one, lock_store));
    let mut locks: Vec<Box<dyn Any>> = tables.map(|table| Box::new(table) as _).collect();
    // These locks are taken last and released first, since dropping a registry drops slots and stages.
    locks.insert(0, Box::new((lock_threads(), lock_slots(), lock_stages())));
    locks
}

fn lock_store(collection: &Collection) -> Vec<Box<dyn Guard + '_>> {
    let caps = collection.store.filters.caps().map(|cap| Box::new(cap.users.write()) as _);
    caps.chain([Box::new(collection.store.table.write()) as _]).collect()
}

fn forget_totals() {
    live_registries().iter().for_each(|one| one.delivery.set_totals_at_fork(None));
}
