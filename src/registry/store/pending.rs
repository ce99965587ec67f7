//! What has changed in the table since the last pass.

use std::mem;

use super::scope::Scope;
use crate::meter::{FunctionMeter, Meter, Status};

/// New meters are kept in pieces, so that adding one never moves many.
const PIECE_LEN: usize = 1024;

#[derive(Default)]
pub(crate) struct PendingChanges {
    full_pieces: Vec<Vec<Meter>>,
    last_piece: Vec<Meter>,
    removed_since_sweep: usize,
    /// Other libraries' registries, each with the view in which its series are to be registered.
    pub(crate) sources: Vec<(FunctionMeter, Scope)>,
    pub(crate) metadata_changed: bool,
    pub(crate) status_changed: bool,
    /// Meters that were removed and never read, though a last reading was wanted.
    pub(crate) unread: usize,
}

impl PendingChanges {
    pub(crate) fn add(&mut self, meter: Meter) {
        if self.last_piece.len() == PIECE_LEN {
            let next = Vec::with_capacity(PIECE_LEN);
            self.full_pieces.push(mem::replace(&mut self.last_piece, next));
        }
        self.last_piece.push(meter);
    }

    pub(crate) fn len(&self) -> usize {
        self.full_pieces.len() * PIECE_LEN + self.last_piece.len()
    }

    pub(crate) fn take_meters(&mut self) -> impl Iterator<Item = Meter> + use<> {
        mem::take(&mut self.full_pieces)
            .into_iter()
            .flatten()
            .chain(mem::take(&mut self.last_piece))
    }

    /// Keeps memory flat when meters come and go and nothing collects.
    pub(crate) fn note_removal(&mut self, last_readings_wanted: usize, garbage: &mut Vec<Meter>) {
        self.removed_since_sweep += 1;
        if self.removed_since_sweep > (self.len() / 2).max(last_readings_wanted) {
            for meter in self.take_meters() {
                if meter.state().status() == Status::Removed {
                    self.unread += usize::from(last_readings_wanted > 0);
                    garbage.push(meter);
                } else {
                    self.add(meter);
                }
            }
            self.removed_since_sweep = 0;
        }
    }
}
