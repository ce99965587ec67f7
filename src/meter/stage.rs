//! Assigns each timer a number, which identifies it in a `LoopWatch`'s ring buffer of laps.
//!
//! Storing a timer's `Id` in the ring buffer would cost an atomic increment for each lap. A number
//! costs a plain store, and is translated back to an `Id` only for the laps that led to a stall.

use std::{
    any::Any,
    collections::BTreeMap,
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use crate::id::Id;

static LAST_NUMBER: AtomicU64 = AtomicU64::new(0);
static IDS: Mutex<BTreeMap<u64, Id>> = Mutex::new(BTreeMap::new());

fn ids() -> MutexGuard<'static, BTreeMap<u64, Id>> {
    IDS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Locks the map from numbers to ids, so that no other thread holds the lock while the process
/// forks.
pub(crate) fn lock_stages() -> impl Any {
    ids()
}

/// The id of the timer with this number, or `None` once that timer is unregistered and has no
/// handles left.
pub(crate) fn stage_id(number: u64) -> Option<Id> {
    ids().get(&number).cloned()
}

/// A timer's number, which is assigned on first use and is zero until then. Numbers are never
/// reused.
#[derive(Default)]
pub(crate) struct StageNumber(AtomicU64);

impl StageNumber {
    #[inline(always)]
    pub(super) fn get_or_assign(&self, id: &Id) -> u64 {
        match self.0.load(Relaxed) {
            0 => self.assign_slowly(id),
            number => number,
        }
    }

    #[cold]
    #[inline(never)]
    fn assign_slowly(&self, id: &Id) -> u64 {
        let mut ids = ids();
        if self.0.load(Relaxed) == 0 {
            let number = LAST_NUMBER.fetch_add(1, Relaxed) + 1;
            ids.insert(number, id.clone());
            self.0.store(number, Relaxed);
        }
        self.0.load(Relaxed)
    }
}

impl Drop for StageNumber {
    fn drop(&mut self) {
        if let number @ 1.. = *self.0.get_mut() {
            ids().remove(&number);
        }
    }
}
