//! Expiry of idle series.
//!
//! The fast path checks nothing, so an idle series only goes *dormant*: it leaves snapshots and
//! limits, and the collector keeps watching its words. It is dropped once the collector has the last
//! handle, when no write can come any more, and one last look finds no write that came before.
//!
//! The timekeeper's passes expire series too. One whose last write no snapshot has shown yet stays
//! for the next collection, however late that is, unless it fills a limit or a cap.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use super::member::Member;
use crate::{
    distribution::PassTime,
    error::Error,
    id::IdDraft,
    meter::{Meter, Status},
    registry::{Event, Inner, admission::Admission},
    snapshot::Notices,
};

/// The registry's own: one in the table and one in the roster.
const OWN_HANDLES: usize = 2;

/// What follows a pass's expiry.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sequel {
    Snapshot,
    Nothing,
}

impl Inner {
    pub(super) fn expire(&self, members: &mut [Member], look: PassTime, sequel: Sequel) {
        let Some(idle) = self.idle_expiry else { return };
        let was_refused = self.was_refused.swap(false, Relaxed);
        // All are chosen first, since the first to go opens the door for the rest.
        let chosen = members.iter_mut().filter_map(|member| {
            member.is_unread |= member.activity.look(&member.meter, look)?;
            let is_dormant = member.meter.state().status() == Status::Dormant;
            let may_go = member.activity.idle_time(look.now) >= idle
                && (is_dormant
                    || !member.is_unread
                    || sequel == Sequel::Nothing && self.is_in_the_way(&member.meter, was_refused));
            (may_go || is_dormant).then_some(member)
        });
        let mut room_to_keep = self.room_for_departed();
        for member in chosen.collect::<Vec<_>>() {
            let wants_keeping = has_lasting_value(&member.meter);
            if wants_keeping && room_to_keep == 0 {
                let what = "keeping the value of every idle gauge and facade total";
                self.reporter.report_once(&Error::limit(
                    what,
                    "max_series",
                    self.room_for_departed(),
                ));
            }
            member.follow_activity(self, look, idle, wants_keeping && room_to_keep > 0);
            room_to_keep = room_to_keep.saturating_sub(wants_keeping.into());
        }
        if sequel == Sequel::Snapshot {
            members.iter_mut().for_each(|member| member.is_unread = false);
        }
    }

    /// Whether it counts against something that is full.
    fn is_in_the_way(&self, meter: &Meter, was_refused: bool) -> bool {
        let id = IdDraft::from(meter.id());
        let is_distribution = meter.recorded_kind().is_some_and(|kind| kind.is_distribution());
        was_refused
            || self.table.read().check_room(&id, is_distribution).is_err()
            || self.filters.iter().any(|filter| filter.__cap(&id).is_some_and(|cap| cap.is_full()))
    }
}

/// Whether a new series in its place would go on from the wrong value.
fn has_lasting_value(meter: &Meter) -> bool {
    meter.state().is_kept_through_expiry()
        && !meter.recorded().is_some_and(|kind| kind.is_at_start())
}

impl Member {
    fn follow_activity(&mut self, inner: &Inner, look: PassTime, idle: Duration, is_kept: bool) {
        if self.activity.idle_time(look.now) >= idle {
            if self.change_status(inner, Status::Live, Status::Dormant) {
                inner.announce_removal(&self.meter);
            }
            if !is_kept && self.meter.handles() <= OWN_HANDLES {
                let is_idle = |meter: &Meter| self.activity.look(meter, look) == Some(false);
                inner.table.write().remove_if_unused(&mut self.meter, is_idle);
            }
        }
        if self.activity.idle_time(look.now) < idle
            && self.change_status(inner, Status::Dormant, Status::Live)
        {
            self.is_unread = true;
            self.announce_return(inner);
        }
    }

    fn change_status(&self, inner: &Inner, from: Status, to: Status) -> bool {
        let applies = || self.meter.state().status() == from;
        // Looked at again under the lock, since another thread may be removing it.
        let table = applies().then(|| inner.table.write()).filter(|_| applies());
        table.map(|mut table| table.set_status(&self.meter, to)).is_some()
    }

    /// A held handle is never cut off, so the series returns even if filters have no place for it.
    fn announce_return(&self, inner: &Inner) {
        if let Ok(Admission::Granted(passes)) = inner.admit(&self.meter.id().into()) {
            let table = inner.table.read();
            passes.give_to(self.meter.state());
            let was_removed = self.meter.state().status() == Status::Removed;
            drop(table);
            if was_removed {
                inner.release_places(&self.meter);
            }
        }
        inner.reporter.notify(Event::Added(&self.meter));
    }
}
