//! Reading the meters that are functions.

use super::member::Member;
use crate::{
    error::Error,
    id::{IdDraft, Kind},
    meter::{FunctionMeter, GaugeRow, Observation},
    registry::Inner,
    snapshot::{Entry, Reading, Row},
};

impl Member {
    pub(super) fn read_function(
        &mut self,
        function: &FunctionMeter,
        inner: &Inner,
        rows: &mut Vec<Row>,
    ) {
        // What a removed meter read may have gone in the middle of its last call, which is no failure.
        let is_listed = !function.state().is_removed();
        // A source reports its own failure, once for all of its series.
        let is_expected = is_listed && function.source().is_none();
        match function.take_observation().or_else(|| is_expected.then(|| inner.too_late())) {
            Some(Observation::One(reading)) => {
                if matches!(
                    reading.kind(),
                    Kind::Counter | Kind::FloatCounter | Kind::Timer | Kind::Summary
                ) {
                    *self.memory.get_or_insert_with(|| reading.clone()) = reading.clone();
                }
                return rows.push((self.entry(), reading));
            }
            Some(Observation::Rows(gauges)) => {
                return self.add_gauge_rows(function, &gauges, inner, rows);
            }
            Some(Observation::Gone) if is_listed => {
                inner.remove(&self.meter);
                self.has_left = true;
                return;
            }
            Some(Observation::Failed(cause)) if is_listed => {
                let callback = format!("the function of `{}`", function.id());
                inner.reporter.report(&Error::callback(callback, cause));
            }
            Some(Observation::Gone | Observation::Failed(_) | Observation::Imported(_)) | None => {}
        }
        rows.extend(self.last_total());
    }

    pub(super) fn last_total(&self) -> Option<Row> {
        let last: &Reading = self.memory.get()?;
        Some((self.entry(), Reading::clone(last)))
    }

    fn add_gauge_rows(
        &self,
        function: &FunctionMeter,
        gauges: &[GaugeRow],
        inner: &Inner,
        rows: &mut Vec<Row>,
    ) {
        let entry = self.entry();
        let max = inner.limits.max_series;
        // The gauge itself is counted among the live series, and is no row.
        let room = max.saturating_add(1).saturating_sub(inner.table.read().live().series);
        if gauges.len() > room {
            inner.reporter.report(&Error::limit(
                format_args!("a row of {}", entry.id),
                "max_series",
                max,
            ));
        }
        for gauge in gauges.iter().take(room) {
            let mut draft = IdDraft::from(function.unfiltered_id());
            draft.set_tags(gauge.tags.iter().map(|(key, value)| (key, value)));
            match inner.row_id(draft) {
                Ok(Some(id)) if id.name() != entry.id.name() => {
                    inner.reporter.report(&Error::conflict(
                        id,
                        "is a row that a filter named apart from its gauge",
                    ));
                }
                Ok(Some(id)) => {
                    rows.push((Entry { id, ..entry.clone() }, Reading::Gauge(gauge.value)))
                }
                Ok(None) => {}
                Err(error) => inner.reporter.report(&error),
            }
        }
    }
}

impl Inner {
    pub(super) fn too_late(&self) -> Observation {
        let timeout = self.function_timeout;
        Observation::Failed(format!("it did not return within function_timeout = {timeout:?}"))
    }
}
