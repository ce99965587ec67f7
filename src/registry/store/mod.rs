//! The series of a registry, and the one path by which an id gets one.
//!
//! - [`resolve`] takes an id through its [`scope`] and the [`filters`], looks it up in the [`table`],
//!   and admits it within the [`limits`].
//! - [`lifecycle`] removes a series, lets it expire, and brings it back.
//! - [`report`] and [`events`] tell the program what happened.
//! - [`stall_log`] keeps the stalls of watched loops.
//!
//! Filters, listeners and error handlers are user code. None of them runs while the table is locked.

mod events;
mod filters;
mod lifecycle;
mod limits;
mod pending;
mod report;
mod request;
mod resolve;
mod scope;
mod stall_log;
mod table;

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

pub use report::Event;
pub(crate) use stall_log::{StallLog, StallSource};

use self::{events::EventQueue, table::Table};
pub(super) use self::{
    filters::FilterChain,
    limits::{Limits, Refusal},
    report::{ERRORS_NAME, ErrorHandler, Listener, Reporter},
    request::{CORE_TAG, Options, Request},
    resolve::Answer,
    scope::{NameBuffer, Scope},
};
use super::cache::Caches;
use crate::{
    clock::Clock,
    distribution::{DistributionSettings, Layouts},
    error::Error,
    id::Kind,
    meter::{Handle, Meter, SeriesState, Setup},
    sync::{Mutex, RwLock},
};

pub(crate) struct Store {
    pub(super) clock: Clock,
    pub(super) limits: Limits,
    pub(super) idle_expiry: Option<Duration>,
    pub(super) reporter: Arc<Reporter>,
    pub(super) filters: FilterChain,
    pub(super) table: RwLock<Table>,
    pub(super) caches: Arc<Caches>,
    pub(super) stalls: Arc<StallLog>,
    layouts: Mutex<Layouts>,
    /// For each kind, the handle that all refused ids share.
    noops: [OnceLock<Meter>; Kind::COUNT],
}

impl Store {
    pub(super) fn new(
        clock: Clock,
        limits: Limits,
        idle_expiry: Option<Duration>,
        filters: FilterChain,
        reporter: Arc<Reporter>,
    ) -> Self {
        let table = RwLock::new(Table::new(limits, EventQueue::new(reporter.has_listeners())));
        let (caches, stalls, layouts, noops) = Default::default();
        Self {
            clock,
            limits,
            idle_expiry,
            reporter,
            filters,
            table,
            caches,
            stalls,
            layouts,
            noops,
        }
    }

    /// The handle of a kind that does nothing.
    #[inline]
    pub(super) fn noop<M: Handle>(&self) -> &M {
        let noop = self.noops[M::KIND as usize].get_or_init(|| {
            let settings = &DistributionSettings { totals_only: true, ..Default::default() };
            let setup = Setup { settings, scale: None, layouts: &self.layouts };
            let state = SeriesState::unlisted(M::KIND, &self.clock);
            Meter::create(M::KIND, state, &setup).expect("these settings are valid")
        });
        M::from_meter(noop).expect("it was made for this kind")
    }

    /// How many series that no longer count against the limits may be kept, for each purpose. A registry
    /// with a low limit can still see many series come and go between two exports.
    pub(super) fn room_for_departed(&self) -> usize {
        self.limits.max_series.max(10_000)
    }

    /// Reports that some series have left with no last reading for the exporters.
    pub(super) fn report_unread(&self, series: usize) {
        let what = format!("the last export of {series} removed series");
        self.reporter.report(&Error::limit(what, "max_series", self.room_for_departed()));
    }
}
