//! How a series leaves, and how a held handle brings it back. Each change is made in the table. The
//! filters, the caches and the listeners hear of it once the table is unlocked.

use std::{
    cell::Cell,
    thread,
    time::{Duration, Instant},
};

use super::{Store, filters::Admission};
use crate::{
    id::{Id, IdDraft},
    meter::{Meter, Status},
};

/// How long a thread waits while another delivers its event.
const DELIVERY_TIMEOUT: Duration = Duration::from_millis(100);
const POLL_INTERVAL: Duration = Duration::from_micros(50);

thread_local!(static IS_DELIVERING: Cell<bool> = const { Cell::new(false) });

impl Store {
    /// Removes this very meter, and no later one with its id. Says whether it was live.
    pub(crate) fn remove(&self, meter: &Meter) -> bool {
        let mut garbage = Vec::new();
        let places = self.table.write().remove(meter, &mut garbage);
        self.finish_departure(meter, places)
    }

    /// Makes a meter dormant, if it is live.
    pub(crate) fn expire(&self, meter: &Meter) {
        let places = self.table.write().expire(meter);
        self.finish_departure(meter, places);
    }

    /// Makes a dormant meter live if the filters and the limits have room for it, and says whether it is live.
    pub(crate) fn readmit(&self, meter: &Meter) -> bool {
        meter.state().is_live() || self.wake(meter, false)
    }

    /// Makes a dormant meter live, because a handle has written to it. A held handle is never cut off, so
    /// the series returns even if the filters and the limits have no room for it.
    pub(crate) fn bring_back(&self, meter: &Meter) {
        self.wake(meter, true);
    }

    fn wake(&self, meter: &Meter, may_pass_limits: bool) -> bool {
        let places = match self.filters.admit(&mut meter.id().into(), &mut 0) {
            Ok(Admission::Granted { places }) => places,
            _ if may_pass_limits => 0,
            _ => return meter.state().is_live(),
        };
        let mut table = self.table.write();
        let status = meter.state().status();
        if status == Status::Dormant && (may_pass_limits || !table.is_full_for(meter)) {
            table.wake(meter, places);
            drop(table);
            self.deliver_events(meter.id());
            return true;
        }
        drop(table);
        self.filters.release(&meter.id().into(), places);
        status == Status::Live
    }

    /// `places` is `None` if the meter was not live, so that nothing has changed for anyone else.
    fn finish_departure(&self, meter: &Meter, places: Option<u32>) -> bool {
        let Some(places) = places else { return false };
        self.give_back(meter, places);
        self.deliver_events(meter.id());
        true
    }

    /// Tells the filters and the caches that a series with this meter's id has left.
    pub(super) fn give_back(&self, meter: &Meter, places: u32) {
        if places > 0 {
            self.filters.release(&IdDraft::from(meter.id()), places);
        }
        self.caches.note_departure();
    }

    pub(super) fn deliver_events(&self, id: &Id) {
        if !self.reporter.has_listeners() {
            return;
        }
        let (mut next, is_nested) = (self.table.write().events.claim(id), IS_DELIVERING.get());
        if next.is_none() && !is_nested {
            let began = Instant::now();
            while self.table.read().events.has(id) && began.elapsed() < DELIVERY_TIMEOUT {
                thread::sleep(POLL_INTERVAL);
            }
        }
        IS_DELIVERING.set(true);
        while let Some(queued) = next {
            self.reporter.notify(queued.event());
            next = self.table.write().events.finish(&queued);
        }
        IS_DELIVERING.set(is_nested);
    }
}
