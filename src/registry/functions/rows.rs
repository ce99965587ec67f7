//! The functions of one registry, and the rows that their observations become.

use std::{sync::Arc, time::Duration};

use super::pool::CallbackPool;
use crate::{
    error::Error,
    id::{IdDraft, Kind},
    meter::{FunctionMeter, GaugeRow, Meter, Observation, ReaderState},
    registry::store::Store,
    snapshot::{Entry, Reading, Row},
};

pub(crate) struct Functions {
    store: Arc<Store>,
    timeout: Duration,
    /// Those that each collection calls. An imported series is a function too, but its source feeds it.
    pub(crate) called: Vec<FunctionMeter>,
    pool: Option<CallbackPool>,
}

impl Functions {
    pub(crate) fn new(store: Arc<Store>, timeout: Duration) -> Self {
        Self { store, timeout, called: Vec::new(), pool: None }
    }

    pub(crate) fn call_all(&mut self) {
        if !self.called.is_empty() {
            self.pool.take_if(|pool| pool.is_inherited());
            let pool = self.pool.get_or_insert_with(|| CallbackPool::new(&self.store));
            if let Err(cause) = pool.call_all(&self.called, self.timeout) {
                let fault = format!("functions are called with no function_timeout: {cause}");
                self.store.reporter.report(&crate::Error::other(fault));
            }
        }
    }

    /// What stands for the observation of a function that did not return in time.
    pub(crate) fn too_late(&self) -> Observation {
        Observation::Failed(format!(
            "it did not return within function_timeout = {:?}",
            self.timeout
        ))
    }

    /// Adds a function's rows, and says whether the function goes on. `memory` keeps its latest total,
    /// which stands while the function fails.
    pub(crate) fn read(
        &self,
        function: &FunctionMeter,
        entry: Entry,
        memory: &mut ReaderState,
        rows: &mut Vec<Row>,
    ) -> bool {
        // What a removed meter read may have gone in the middle of its last call, which is no failure.
        let is_listed = !function.state().is_removed();
        // A source reports its own failure, once for all of its series.
        let is_expected = is_listed && function.source().is_none();
        match function.take_observation().or_else(|| is_expected.then(|| self.too_late())) {
            Some(Observation::One(reading)) => {
                let totals = [Kind::Counter, Kind::FloatCounter, Kind::Timer, Kind::Summary];
                if totals.contains(&reading.kind()) {
                    memory.get_or_insert_with(|| reading.clone()).clone_from(&reading);
                }
                rows.push((entry, reading));
                return true;
            }
            Some(Observation::Rows(gauges)) => self.add_gauge_rows(function, &entry, &gauges, rows),
            Some(Observation::Gone) if is_listed => {
                self.store.remove(&Meter::Function(function.clone()));
                return false;
            }
            Some(Observation::Failed(cause)) if is_listed => {
                let callback = format!("the function of `{}`", function.id());
                self.store.reporter.report(&Error::callback(callback, cause));
            }
            Some(Observation::Gone | Observation::Failed(_) | Observation::Imported(_)) | None => {}
        }
        rows.extend(memory.get::<Reading>().map(|last| (entry, last.clone())));
        true
    }

    fn add_gauge_rows(
        &self,
        function: &FunctionMeter,
        entry: &Entry,
        gauges: &[GaugeRow],
        rows: &mut Vec<Row>,
    ) {
        let Store { limits, table, filters, reporter, .. } = &*self.store;
        // The gauge itself is counted among the live series, and is no row.
        let room = limits.max_series.saturating_add(1).saturating_sub(table.read().live_series());
        if gauges.len() > room {
            let what = format!("a row of {}", entry.id);
            reporter.report(&Error::limit(what, "max_series", limits.max_series));
        }
        for gauge in gauges.iter().take(room) {
            let mut id = IdDraft::from(function.unfiltered_id());
            id.set_tags(gauge.tags.iter().map(|(key, value)| (key, value)));
            match filters.admit_row(id, limits) {
                Ok(Some(id)) if id.name() != entry.id.name() => {
                    let reason = "is a row that a filter named apart from its gauge";
                    reporter.report(&Error::conflict(id, reason));
                }
                Ok(Some(id)) => {
                    rows.push((Entry { id, ..entry.clone() }, Reading::Gauge(gauge.value)))
                }
                Ok(None) => {}
                Err(error) => reporter.report(&error),
            }
        }
    }
}
