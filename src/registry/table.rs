//! The interned ids and their meters. It runs no user code, and drops none: what leaves it is
//! handed to the caller, to drop once the lock is released.

use std::{collections::HashMap, mem, sync::Arc};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::limits::Live;
use crate::{
    id::Identity,
    meter::{Meter, Name, Status},
};

#[derive(Default)]
pub(super) struct Table {
    hasher: RandomState,
    /// Live and dormant meters.
    meters: HashTable<Meter>,
    /// Each name, with the number of those meters that have it.
    names: HashMap<Box<str>, (Arc<Name>, usize), RandomState>,
    live: Live,
    news: News,
    removed_since_sweep: usize,
    last_created: u64,
    pub(super) is_closed: bool,
    /// How many removed meters may wait for a collection, to be read one last time.
    pub(super) last_readings_wanted: usize,
}

/// What the next collection has to learn.
#[derive(Default)]
pub(super) struct News {
    pub(super) meters: Vec<Meter>,
    pub(super) metadata_changed: bool,
    /// Meters that were removed and never read, though a last reading was wanted.
    pub(super) unread: usize,
}

impl Table {
    #[inline]
    pub(super) fn get(&self, id: &impl Identity) -> Option<&Meter> {
        self.meters.find(id.hash_with(&self.hasher), |meter| id.is(meter.id()))
    }

    pub(super) fn name(&self, name: &str) -> Option<&Arc<Name>> {
        self.names.get(name).map(|known| &known.0)
    }

    pub(super) fn live(&self) -> Live {
        self.live
    }

    /// Dormant meters too.
    pub(super) fn meters(&self) -> impl Iterator<Item = &Meter> {
        self.meters.iter()
    }

    /// A creation time that no other series of this registry has.
    pub(super) fn unique_time(&mut self, now: u64) -> u64 {
        self.last_created = now.max(self.last_created.saturating_add(1));
        self.last_created
    }

    /// Adds a meter whose id is not here.
    pub(super) fn insert(&mut self, meter: Meter) {
        match self.names.get_mut(meter.id().name()) {
            Some(known) => known.1 += 1,
            None => {
                drop(self.names.insert(meter.id().name().into(), (meter.state().name.clone(), 1)))
            }
        }
        self.count(&meter, 1);
        self.news.meters.push(meter.clone());
        self.list(meter);
    }

    /// Fills the gaps in a name's metadata.
    pub(super) fn describe(&mut self, name: &Name, description: Option<&str>, unit: Option<&str>) {
        let mut metadata = name.metadata.lock();
        if let Some(completed) = metadata.completed(description, unit) {
            *metadata = Arc::new(completed);
            self.news.metadata_changed = true;
        }
    }

    /// Moves a listed meter between live and dormant.
    pub(super) fn set_status(&mut self, meter: &Meter, status: Status) {
        self.count(meter, -1);
        meter.state().set_status(status);
        self.count(meter, 1);
    }

    /// Removes a meter, if it has not been removed already, and says whether it was live.
    pub(super) fn remove(&mut self, meter: &Meter, garbage: &mut Vec<Meter>) -> bool {
        let was = meter.state().status();
        if was != Status::Removed {
            garbage.extend(self.unlist(meter));
            self.forget(meter);
            self.sweep_news(garbage);
        }
        was == Status::Live
    }

    /// Removes a dormant meter if the caller has its last handle and `is_idle` still holds then.
    pub(super) fn remove_if_unused(
        &mut self,
        meter: &mut Meter,
        is_idle: impl FnOnce(&Meter) -> bool,
    ) {
        if meter.state().status() == Status::Dormant {
            drop(self.unlist(meter));
            match meter.is_last_handle() && is_idle(meter) {
                true => self.forget(meter),
                false => self.list(meter.clone()),
            }
        }
    }

    pub(super) fn take_news(&mut self) -> News {
        self.removed_since_sweep = 0;
        mem::take(&mut self.news)
    }

    fn list(&mut self, meter: Meter) {
        let hash = |meter: &Meter| meter.id().hash_with(&self.hasher);
        self.meters.insert_unique(hash(&meter), meter, hash);
    }

    fn unlist(&mut self, meter: &Meter) -> Option<Meter> {
        let hash = meter.id().hash_with(&self.hasher);
        let listed = self.meters.find_entry(hash, |listed| listed.id() == meter.id()).ok()?;
        Some(listed.remove().0)
    }

    fn forget(&mut self, meter: &Meter) {
        self.set_status(meter, Status::Removed);
        match self.names.get_mut(meter.id().name()) {
            Some((_, count @ 2..)) => *count -= 1,
            _ => drop(self.names.remove(meter.id().name())),
        }
        // Shrinking only from an eighth full keeps the cost of each removal constant on average.
        if self.meters.len() * 8 < self.meters.capacity() && self.meters.capacity() > 1024 {
            self.meters
                .shrink_to(2 * self.meters.len(), |meter| meter.id().hash_with(&self.hasher));
            self.names.shrink_to(2 * self.names.len());
        }
    }

    /// Keeps memory flat when meters come and go and nothing collects.
    fn sweep_news(&mut self, garbage: &mut Vec<Meter>) {
        self.removed_since_sweep += 1;
        if self.removed_since_sweep > (self.news.meters.len() / 2).max(self.last_readings_wanted) {
            let is_removed = |meter: &mut Meter| meter.state().status() == Status::Removed;
            let before = garbage.len();
            garbage.extend(self.news.meters.extract_if(.., is_removed));
            if self.last_readings_wanted > 0 {
                self.news.unread += garbage.len() - before;
            }
            self.news.meters.shrink_to(2 * self.news.meters.len() + 64);
            self.removed_since_sweep = 0;
        }
    }

    fn count(&mut self, meter: &Meter, change: isize) {
        if meter.state().status() == Status::Live {
            self.live.series = self.live.series.wrapping_add_signed(change);
            if matches!(meter, Meter::Timer(_) | Meter::Summary(_)) {
                self.live.distributions = self.live.distributions.wrapping_add_signed(change);
            }
        }
    }
}
