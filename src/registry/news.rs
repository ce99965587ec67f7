//! What the next collection has to learn.

use std::{
    mem,
    sync::{Arc, Weak},
};

use super::{Inner, scope::Scope};
use crate::meter::{FunctionMeter, Meter, Status};

/// New meters are kept in pieces, so that adding one never moves many.
const PIECE_LEN: usize = 1024;

#[derive(Default)]
pub(super) struct News {
    full_pieces: Vec<Vec<Meter>>,
    last_piece: Vec<Meter>,
    removed_since_sweep: usize,
    pub(super) sources: Vec<NewSource>,
    pub(super) metadata_changed: bool,
    pub(super) status_changed: bool,
    /// Meters that were removed and never read, though a last reading was wanted.
    pub(super) unread: usize,
}

/// Another library's registry, and where its series are to be registered.
pub(super) struct NewSource {
    pub(super) function: FunctionMeter,
    pub(super) registry: Weak<Inner>,
    pub(super) scope: Option<Arc<Scope>>,
}

impl News {
    pub(super) fn add(&mut self, meter: Meter) {
        if self.last_piece.len() == PIECE_LEN {
            let next = Vec::with_capacity(PIECE_LEN);
            self.full_pieces.push(mem::replace(&mut self.last_piece, next));
        }
        self.last_piece.push(meter);
    }

    pub(super) fn len(&self) -> usize {
        self.full_pieces.len() * PIECE_LEN + self.last_piece.len()
    }

    pub(super) fn take_meters(&mut self) -> impl Iterator<Item = Meter> + use<> {
        mem::take(&mut self.full_pieces)
            .into_iter()
            .flatten()
            .chain(mem::take(&mut self.last_piece))
    }

    /// Keeps memory flat when meters come and go and nothing collects.
    pub(super) fn note_removal(&mut self, last_readings_wanted: usize, garbage: &mut Vec<Meter>) {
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
