//! Works out which data one exporter has not received yet, and delivers it.
//!
//! Snapshots are never queued. An exporter that falls behind gets a single snapshot that covers a
//! longer period. Data from a failed export is kept as a *backlog*, and is merged into the next
//! snapshot.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
};

use super::{Export, ExportError, Temporality};
use crate::{
    error::contain_panic,
    id::Id,
    registry::{Claim, DeltaCursor, ExportSubscription},
    snapshot::{Reading, Snapshot},
};

pub(super) struct Feed {
    export: Export,
    subscription: ExportSubscription,
    progress: Progress,
}

enum Progress {
    OfTotals(DeltaCursor),
    OfDeltas(Claim),
}

impl Feed {
    /// Creates the feed of the exporter `name`. `life` must stay alive until the collector has
    /// stopped. After that, another exporter with the same name may take over the delta cursor.
    pub(super) fn new(
        name: &str,
        life: Weak<()>,
        export: Export,
        subscription: ExportSubscription,
    ) -> Self {
        let progress = subscription.with_cursors(|cursors| match export.temporality {
            Temporality::Delta => Progress::OfDeltas(cursors.claim(name, life)),
            Temporality::Cumulative => Progress::OfTotals(cursors.beginning()),
        });
        Self { export, subscription, progress }
    }

    /// Exports the latest collection. On failure, returns the cause.
    pub(super) fn deliver(&mut self) -> Result<(), String> {
        let latest = self.subscription.take();
        let owed = match &mut self.progress {
            Progress::OfDeltas(claim) => {
                let from =
                    self.subscription.with_cursors(|cursors| cursors.advance(claim, &latest));
                let Some(DeltaCursor { previous, backlog }) = from else { return Ok(()) };
                Arc::new(latest.since(&previous).with_backlog(backlog))
            }
            Progress::OfTotals(cursor) => {
                let DeltaCursor { previous, backlog } = cursor.advance(&latest);
                latest.with_last_totals(&previous, backlog)
            }
        };
        // Apply the selection after computing the deltas, so that a series that is left out once
        // does not look new when it is selected again.
        let mut undecided = BTreeMap::new();
        let chosen = self.export.selection.as_ref().map(|is_chosen| {
            owed.select(|id| {
                let answer = contain_panic(|| is_chosen(id));
                answer.map_err(|panic| undecided.insert(id.clone(), panic)) == Ok(true)
            })
        });
        let sent = chosen.as_ref().unwrap_or(&owed);
        let exported = contain_panic(|| self.export.exporter.export(sent));

        let failure =
            match (exported.unwrap_or_else(|panic| Err(panic.into())), undecided.values().next()) {
                (Err(failure), _) => failure,
                (Ok(()), Some(panic)) => {
                    ExportError::from(format!("its choice of series failed: {panic}"))
                        .with_undelivered(Snapshot::default())
                }
                (Ok(()), None) => return Ok(()),
            };
        let undelivered = failure.undelivered.as_deref().unwrap_or(sent);
        // A loop's stalls can outlive its series, so `contains` alone would miss them.
        let has_stalls =
            |id: &Id| undelivered.stalls.ranges().iter().any(|one| one.watch.id == *id);
        let undelivered = owed
            .select(|id| undelivered.contains(id) || undecided.contains_key(id) || has_stalls(id));
        match self.keep(&undelivered, &latest) {
            0 => Err(failure.to_string()),
            lost => {
                Err(format!("{failure}; the counts of {lost} removed series could not be kept"))
            }
        }
    }

    /// Stores the backlog of a failed export. Returns the number of removed or expired series whose
    /// counts did not fit and are lost.
    fn keep(&mut self, undelivered: &Snapshot, latest: &Snapshot) -> usize {
        let (is_delta, room) =
            (self.export.temporality == Temporality::Delta, self.subscription.room());
        let mut departed = 0;
        let backlog = undelivered.select_rows(|id, reading: &Reading| {
            if !reading.has_samples() || latest.contains(id) {
                return is_delta && reading.has_samples();
            }
            departed += 1;
            departed <= room
        });
        match &mut self.progress {
            Progress::OfTotals(cursor) => cursor.backlog = Some(backlog),
            Progress::OfDeltas(claim) => {
                self.subscription.with_cursors(|cursors| cursors.leave_backlog(claim, backlog));
            }
        }
        departed.saturating_sub(room)
    }
}
