//! The interned ids and their meters. It runs no user code, and drops none: what leaves it is
//! handed to the caller, to drop once the lock is released.

use std::sync::Arc;

use super::{
    limits::{Limits, Live},
    news::News,
};
use crate::{
    error::Error,
    id::{IdDraft, Identity, Metadata, hash_text},
    meter::{Meter, Name, Status},
    table::SplitTable,
};

pub(super) struct Table {
    /// Live and dormant meters.
    meters: SplitTable<Meter>,
    names: SplitTable<NameInUse>,
    live: Live,
    limits: Limits,
    pub(super) news: News,
    last_created: u64,
    pub(super) is_closed: bool,
    /// How many removed meters may wait for a collection, to be read one last time.
    pub(super) last_readings_wanted: usize,
}

struct NameInUse {
    text: Box<str>,
    shared: Arc<Name>,
    meters: usize,
}

impl Table {
    pub(super) fn new(limits: Limits) -> Self {
        let (meters, names, live, news, last_created, is_closed, last_readings_wanted) =
            Default::default();
        Self { meters, names, live, limits, news, last_created, is_closed, last_readings_wanted }
    }

    /// Whether the limits let in an id that is not here.
    pub(super) fn check_room(&self, id: &IdDraft<'_>, is_distribution: bool) -> Result<(), Error> {
        self.limits.check_room(id, self.live, is_distribution)
    }

    #[inline]
    pub(super) fn get(&self, id: &impl Identity) -> Option<&Meter> {
        self.get_hashed(id.hashed(), id)
    }

    #[inline]
    pub(super) fn get_hashed(&self, hash: u64, id: &impl Identity) -> Option<&Meter> {
        self.meters.get(hash, |meter| id.is(meter.id()))
    }

    pub(super) fn name(&self, name: &str) -> Option<&Arc<Name>> {
        self.names.get(hash_text(name), |known| *known.text == *name).map(|known| &known.shared)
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

    /// Adds a meter whose id has this hash, and is not here.
    pub(super) fn insert(&mut self, hash: u64, meter: &Meter) {
        let (text, shared) = (meter.id().name(), &meter.state().name);
        let of_name = hash_text(text);
        match self.names.get_mut(of_name, |known| *known.text == *text) {
            Some(known) => known.meters += 1,
            None => {
                let name = NameInUse { text: text.into(), shared: shared.clone(), meters: 1 };
                self.names.insert(of_name, name);
            }
        }
        self.news.add(meter.clone());
        self.meters.insert(hash, meter.clone());
        self.count(meter, 1);
    }

    /// Fills the gaps in a name's metadata.
    pub(super) fn describe(&mut self, name: &Name, description: Option<&str>, unit: Option<&str>) {
        let completed = name.metadata.lock().completed(description, unit);
        completed.into_iter().for_each(|completed| self.set_metadata(name, completed));
    }

    pub(super) fn set_metadata(&mut self, name: &Name, metadata: Metadata) {
        *name.metadata.lock() = Arc::new(metadata);
        self.news.metadata_changed = true;
    }

    /// Moves a listed meter between live and dormant.
    pub(super) fn set_status(&mut self, meter: &Meter, status: Status) {
        self.count(meter, -1);
        meter.state().set_status(status);
        self.news.status_changed = true;
        self.count(meter, 1);
    }

    /// Removes a meter, if it has not been removed already, and says whether it was live.
    pub(super) fn remove(&mut self, meter: &Meter, garbage: &mut Vec<Meter>) -> bool {
        let was = meter.state().status();
        if was != Status::Removed {
            self.forget(meter);
            garbage.extend(self.unlist(meter));
            self.news.note_removal(self.last_readings_wanted, garbage);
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
                false => self.meters.insert(meter.id().hashed(), meter.clone()),
            }
        }
    }

    fn unlist(&mut self, meter: &Meter) -> Option<Meter> {
        self.meters.remove(meter.id().hashed(), |listed| listed.id() == meter.id())
    }

    fn forget(&mut self, meter: &Meter) {
        self.set_status(meter, Status::Removed);
        let text = meter.id().name();
        let (of_name, is_it) = (hash_text(text), |known: &NameInUse| *known.text == *text);
        match self.names.get_mut(of_name, is_it) {
            Some(NameInUse { meters: count @ 2.., .. }) => *count -= 1,
            _ => drop(self.names.remove(of_name, is_it)),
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
