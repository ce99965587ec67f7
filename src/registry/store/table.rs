//! The interned ids and their meters.
//!
//! # States
//! | Status | In the table | Counts against limits, and holds places in filters | In snapshots |
//! |---|---|---|---|
//! | Live | Yes | Yes | Yes |
//! | Dormant, after it has expired | Yes | No | No |
//! | Removed | No | No | No |
//!
//! A status changes only here, under the store's write lock, and the places and the event change with it.
//!
//! The table runs no user code, and drops none. What leaves it is handed to the caller, to drop once
//! the lock is released.

use std::sync::Arc;

use super::{
    events::EventQueue,
    limits::{Limits, Refusal, at_most},
    pending::PendingChanges,
    request::{Options, Request},
};
use crate::{
    clock::Clock,
    error::Error,
    id::{Id, IdDraft, Identity, Kind, Metadata, hash_text},
    meter::{Meter, Name, SeriesState, Status},
    table::SplitTable,
};

pub(crate) struct Table {
    /// Live and dormant meters.
    meters: SplitTable<Meter>,
    names: SplitTable<NameInUse>,
    limits: Limits,
    live_series: usize,
    live_distributions: usize,
    /// About how much memory its series take, live and dormant.
    pub(crate) series_bytes: usize,
    last_created: u64,
    pub(super) events: EventQueue,
    pub(crate) pending: PendingChanges,
    pub(crate) is_closed: bool,
    /// How many removed meters may wait for a collection, to be read one last time.
    pub(crate) last_readings_wanted: usize,
}

struct NameInUse {
    text: Box<str>,
    shared: Arc<Name>,
    meters: usize,
}

/// Reading.
impl Table {
    #[inline]
    pub(crate) fn get(&self, id: &impl Identity) -> Option<&Meter> {
        self.get_hashed(id.hashed(), id)
    }

    #[inline]
    pub(super) fn get_hashed(&self, hash: u64, id: &impl Identity) -> Option<&Meter> {
        self.meters.get(hash, |meter| id.is(meter.id()))
    }

    pub(crate) fn name(&self, name: &str) -> Option<&Arc<Name>> {
        self.names.get(hash_text(name), |known| *known.text == *name).map(|known| &known.shared)
    }

    pub(crate) fn live_series(&self) -> usize {
        self.live_series
    }

    /// Live and dormant meters.
    pub(crate) fn meters(&self) -> impl Iterator<Item = &Meter> {
        self.meters.iter()
    }

    /// Whether the limits let in one more series for a request.
    #[inline]
    pub(super) fn room_for(&self, request: &Request<'_>) -> Result<(), Refusal<'static>> {
        match request.options.ignore_series_limits {
            true => Ok(()),
            false => self.room(request.is_distribution()),
        }
    }

    /// Whether a meter counts against a limit that is full.
    pub(crate) fn is_full_for(&self, meter: &Meter) -> bool {
        self.room(is_distribution(meter)).is_err()
    }

    #[inline]
    fn room(&self, is_distribution: bool) -> Result<(), Refusal<'static>> {
        let Limits { max_series, max_distributions, .. } = self.limits;
        at_most(self.live_series + 1, "max_series", max_series)?;
        match is_distribution {
            true => at_most(self.live_distributions + 1, "max_distributions", max_distributions),
            false => Ok(()),
        }
    }
}

/// Changing.
impl Table {
    pub(super) fn new(limits: Limits, events: EventQueue) -> Self {
        Self {
            meters: SplitTable::default(),
            names: SplitTable::default(),
            limits,
            live_series: 0,
            live_distributions: 0,
            series_bytes: 0,
            last_created: 0,
            events,
            pending: PendingChanges::default(),
            is_closed: false,
            last_readings_wanted: 0,
        }
    }

    /// The state of a new series, with a creation time that no other series of this registry has.
    pub(crate) fn new_state(
        &mut self,
        id: &IdDraft<'_>,
        request: &Request<'_>,
        now: u64,
        clock: &Clock,
    ) -> Result<SeriesState, Error> {
        let name = match self.name(id.name()) {
            Some(name) => request.check_name(id, &name.metadata.read()).map(|()| name.clone())?,
            None => {
                let (description, unit) = request.options.texts();
                let mut metadata = Metadata::new(request.kind, description, unit);
                metadata.spelled = request.options.spelled;
                Name::new(metadata, clock)
            }
        };
        let created = self.unique_time(id, now)?;
        Ok(SeriesState::new(Id::from(id), name, created, request.options.per_core))
    }

    /// A creation time that no other series of this registry has. A closed registry gives none.
    pub(crate) fn unique_time(&mut self, id: &IdDraft<'_>, now: u64) -> Result<u64, Error> {
        if self.is_closed {
            return Err(Error::Closed { id: id.to_string() });
        }
        self.last_created = now.max(self.last_created.saturating_add(1));
        Ok(self.last_created)
    }

    /// Adds a new meter, whose id has this hash and is not here.
    pub(super) fn insert(&mut self, hash: u64, meter: &Meter, places: u32, options: &Options<'_>) {
        let (text, shared) = (meter.id().name(), &meter.state().name);
        match self.names.get_mut(hash_text(text), |known| *known.text == *text) {
            Some(known) => known.meters += 1,
            None => {
                let name = NameInUse { text: text.into(), shared: shared.clone(), meters: 1 };
                self.names.insert(hash_text(text), name);
            }
        }
        let (description, unit) = options.texts();
        self.describe(shared, description, unit);
        self.pending.add(meter.clone());
        self.series_bytes += estimated_bytes(meter);
        self.meters.insert(hash, meter.clone());
        self.count_arrival(meter, places);
    }

    /// Fills the gaps in a name's metadata.
    pub(crate) fn describe(&mut self, name: &Name, description: Option<&str>, unit: Option<&str>) {
        let completed = name.metadata.read().completed(description, unit);
        if let Some(completed) = completed {
            *name.metadata.write() = Arc::new(completed);
            self.pending.metadata_changed = true;
        }
    }

    /// Makes a dormant meter live.
    pub(super) fn wake(&mut self, meter: &Meter, places: u32) {
        self.set_status(meter, Status::Live);
        self.count_arrival(meter, places);
    }

    /// Makes a meter dormant if it is live, and then returns the places that it held.
    pub(super) fn expire(&mut self, meter: &Meter) -> Option<u32> {
        (meter.state().status() == Status::Live).then(|| {
            self.set_status(meter, Status::Dormant);
            self.count_departure(meter)
        })
    }

    /// Removes a meter, unless that has been done. If it was live, this returns the places that it held.
    pub(super) fn remove(&mut self, meter: &Meter, garbage: &mut Vec<Meter>) -> Option<u32> {
        let was = meter.state().status();
        if was != Status::Removed {
            self.forget(meter);
            garbage.extend(self.unlist(meter));
            self.pending.note_removal(self.last_readings_wanted, garbage);
        }
        (was == Status::Live).then(|| self.count_departure(meter))
    }

    /// Removes a dormant meter if the caller has its last handle and `is_idle` still holds then.
    pub(crate) fn remove_if_unused(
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
        self.series_bytes -= estimated_bytes(meter);
        let text = meter.id().name();
        let is_it = |known: &NameInUse| *known.text == *text;
        match self.names.get_mut(hash_text(text), is_it) {
            Some(NameInUse { meters: count @ 2.., .. }) => *count -= 1,
            _ => drop(self.names.remove(hash_text(text), is_it)),
        }
    }

    fn set_status(&mut self, meter: &Meter, status: Status) {
        meter.state().set_status(status);
        self.pending.status_changed = true;
    }

    fn count_arrival(&mut self, meter: &Meter, places: u32) {
        self.live_series += 1;
        self.live_distributions += usize::from(is_distribution(meter));
        self.events.push(meter, true);
        meter.state().replace_places(places);
    }

    fn count_departure(&mut self, meter: &Meter) -> u32 {
        self.live_series -= 1;
        self.live_distributions -= usize::from(is_distribution(meter));
        self.events.push(meter, false);
        meter.state().replace_places(0)
    }
}

fn is_distribution(meter: &Meter) -> bool {
    meter.recorded_kind().is_some_and(Kind::is_distribution)
}

/// Without its shards and its buckets. The constants were fitted to the growth of a process's resident memory.
fn estimated_bytes(meter: &Meter) -> usize {
    /// Its places in the table, in the collector's list and in the latest snapshot, and its allocations' headers.
    const LISTING_BYTES: usize = 200;
    /// What the collector remembers of a timer or a summary.
    const READER_BYTES: usize = 600;
    let reader = if is_distribution(meter) { READER_BYTES } else { 0 };
    meter.shared_bytes() + meter.id().packed_len() + LISTING_BYTES + reader
}
