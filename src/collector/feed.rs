//! What one exporter is owed, and handing it over.
//!
//! Nothing queues. An exporter that is behind is owed one snapshot, which covers more time.

use std::sync::Arc;

use super::{Export, ExportError, Temporality};
use crate::{
    error::contain_panic,
    registry::Tap,
    snapshot::{Reading, Snapshot},
};

pub(super) struct Feed {
    export: Export,
    tap: Tap,
    /// What the last attempt was made from.
    previous: Arc<Snapshot>,
    /// What earlier attempts did not deliver, and a later snapshot would not repeat.
    backlog: Option<Snapshot>,
}

impl Feed {
    pub(super) fn new(export: Export, tap: Tap) -> Self {
        Self { export, previous: Arc::new(tap.beginning()), tap, backlog: None }
    }

    /// Exports the latest collection. The error is the cause of a failure.
    pub(super) fn deliver(&mut self) -> Result<(), String> {
        let latest = self.select(self.tap.take());
        let backlog = self.backlog.take();
        let owed = match self.export.temporality {
            Temporality::Delta => Arc::new(latest.since(&self.previous).with_backlog(backlog)),
            Temporality::Cumulative => latest.with_last_totals(&self.previous, backlog),
        };
        self.previous = latest;
        let exported = contain_panic(|| self.export.exporter.export(&owed));
        let Err(mut failure) = exported.unwrap_or_else(|panic| Err(ExportError::from(panic)))
        else {
            return Ok(());
        };
        let undelivered = failure.undelivered.take();
        match self.keep(undelivered.as_deref().unwrap_or(&owed)) {
            0 => Err(failure.to_string()),
            lost => {
                Err(format!("{failure}; the counts of {lost} removed series could not be kept"))
            }
        }
    }

    /// A choice that panics leaves its series out, as one that is refused.
    fn select(&self, snapshot: Arc<Snapshot>) -> Arc<Snapshot> {
        match &self.export.selection {
            Some(chosen) => {
                Arc::new(snapshot.select(|id| contain_panic(|| chosen(id)) == Ok(true)))
            }
            None => snapshot,
        }
    }

    /// Keeps a backlog, and says for how many series there was no room.
    fn keep(&mut self, undelivered: &Snapshot) -> usize {
        let (is_delta, room) = (self.export.temporality == Temporality::Delta, self.tap.room());
        let mut departed = 0;
        let backlog = undelivered.select_rows(|id, reading: &Reading| {
            if !reading.has_samples() || self.previous.contains(id) {
                return is_delta && reading.has_samples();
            }
            departed += 1;
            departed <= room
        });
        self.backlog = Some(backlog);
        departed.saturating_sub(room)
    }
}
