//! Expiry of idle series.
//!
//! The fast path checks nothing, so an idle series only goes *dormant*: it leaves snapshots and limits, and
//! each pass keeps watching its cells. It is dropped once the collector has the last handle, so that no
//! write can come any more, and one last check finds no write that came before.
//!
//! A dormant series returns in two ways. Asking for its id admits it as a new series would be admitted.
//! A write through a handle that the program has kept brings it back whatever the limits say.
//!
//! The timekeeper's passes expire series too. A series whose last write no snapshot has shown stays for
//! the next collection, however late that is, unless it fills a limit or a cap.

use super::member::Member;
use crate::{
    distribution::PassTime,
    error::Error,
    meter::{Meter, Status},
    registry::store::Store,
    snapshot::ErrorSink,
};

/// The registry's own handles of a series: one in the table and one in the list.
const OWN_HANDLES: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum PassKind {
    Collection,
    Timekeeping,
}

pub(super) fn expire(store: &Store, members: &mut [Member], time: PassTime, pass: PassKind) {
    let Some(idle) = store.idle_expiry else { return };
    let was_refused = store.filters.take_refusal();
    let occupies_full_limit = |meter: &Meter| {
        was_refused
            || store.table.read().is_full_for(meter)
            || store.filters.is_capped(&meter.id().into())
    };
    // All are chosen first, since the first to go makes room, and no limit would then be full.
    let chosen = members.iter_mut().filter_map(|member| {
        let was_dormant = member.meter.state().status() == Status::Dormant;
        member.is_unread |= member.activity.check(&member.meter, time)?;
        let may_go = member.activity.idle_time(time.now) >= idle
            && (!member.is_unread
                || pass == PassKind::Timekeeping && occupies_full_limit(&member.meter));
        (may_go || was_dormant).then_some((member, was_dormant))
    });
    let mut room_to_keep = store.room_for_departed();
    for (member, was_dormant) in chosen.collect::<Vec<_>>() {
        if !was_dormant {
            // It may have been written while the listeners heard of the series before it.
            if member.activity.check(&member.meter, time) == Some(true) {
                member.is_unread = true;
                continue;
            }
            store.expire(&member.meter);
        }
        let is_kept = member.meter.has_lasting_value() && take_room(store, &mut room_to_keep);
        let Member { meter, activity, is_unread, .. } = member;
        if !is_kept && activity.idle_time(time.now) >= idle && meter.handles() <= OWN_HANDLES {
            let is_idle = |meter: &Meter| activity.check(meter, time) == Some(false);
            store.table.write().remove_if_unused(meter, is_idle);
        }
        if activity.idle_time(time.now) < idle {
            *is_unread = true;
            if meter.state().status() == Status::Dormant {
                store.bring_back(meter);
            }
        }
    }
    if pass == PassKind::Collection {
        members.iter_mut().for_each(|member| member.is_unread = false);
    }
}

/// Counts one more dormant series that is kept for its value, or reports that there are too many.
fn take_room(store: &Store, room: &mut usize) -> bool {
    let Some(left) = room.checked_sub(1) else {
        let what = "keeping the value of every idle gauge and facade total";
        store.reporter.report_once(&Error::limit(what, "max_series", store.room_for_departed()));
        return false;
    };
    *room = left;
    true
}
