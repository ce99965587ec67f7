//! The code that the DogStatsD, Graphite and Influx exporters share.
//!
//! These protocols are *flat*: each series is sent as an id and some named numbers, called fields,
//! in batches of text lines.

mod dialect;
mod fields;
mod ids;
mod style;

pub use self::style::{Naming, Style, TimeUnit};
use self::{dialect::Speller, ids::Ids};
pub(super) use self::{
    dialect::{Dialect, Role, Tag, cut, exported_if, legal, push_path},
    fields::Field,
};
use super::{ExportError, number::Number};
use crate::snapshot::{Reading, Snapshot};

pub(super) struct Flat<D> {
    speller: Speller<D>,
    ids: Ids,
}

/// One series that is ready to write. `Dialect` defines the head and the tail.
pub(super) struct Row<'a> {
    pub(super) head: &'a str,
    pub(super) tail: &'a str,
    pub(super) reading: &'a Reading,
    power: i32,
}

/// Why a batch was not fully delivered. The variant decides which series must be sent again.
pub(super) enum BatchError {
    /// The receiver will never accept this batch, but may accept the later batches.
    Refused(String),
    /// This batch and the later batches are left for the next export.
    Unsent(String),
    /// The exporter has kept the rest of this batch, and will send it itself. The later batches are
    /// left for the next export.
    Kept(String),
}

impl Row<'_> {
    /// Calls `visit` with each finite field, since none of the protocols accepts NaN or infinity.
    /// If `visit` is inlined, a counter's field name and flags become compile-time constants.
    #[inline(always)]
    pub(super) fn each_field(&self, mut visit: impl FnMut(Field<'_>)) {
        fields::each(
            self.reading,
            self.power,
            #[inline(always)]
            |field| {
                if field.number.is_finite() {
                    visit(field);
                }
            },
        );
    }

    /// Converts a value to the style's unit of time, if the meter's unit is seconds.
    pub(super) fn scaled(&self, amount: f64) -> Number {
        fields::scaled(Number::Real(amount), self.power)
    }
}

impl<D: Dialect> Flat<D> {
    pub(super) fn new(dialect: D) -> Self {
        Self {
            speller: Speller { dialect, style: Style::new(), common_tags: Vec::new() },
            ids: Ids::default(),
        }
    }

    pub(super) fn with_style(self, style: Style) -> Self {
        Self { speller: Speller { style, ..self.speller }, ids: Ids::default() }
    }

    pub(super) fn with_dialect(self, dialect: D) -> Self {
        Self { speller: Speller { dialect, ..self.speller }, ids: Ids::default() }
    }

    pub(super) fn with_common_tags(self, common_tags: Vec<(String, String)>) -> Self {
        Self { speller: Speller { common_tags, ..self.speller }, ids: Ids::default() }
    }

    /// Exports a snapshot in batches. `write` appends one series' lines to the batch. `deliver` is
    /// called whenever the batch reaches `batch_bytes`, and after the last series.
    #[inline]
    pub(super) fn export(
        &mut self,
        snapshot: &Snapshot,
        batch_bytes: usize,
        mut write: impl FnMut(&mut String, &Row<'_>),
        mut deliver: impl FnMut(&str) -> Result<(), BatchError>,
    ) -> Result<(), ExportError> {
        self.ids.update(&self.speller, snapshot);
        let (mut batch, mut first_refusal) = (String::new(), None);
        let (mut batch_start, mut written) = (0, 0);
        for run in &self.ids.runs {
            for (usual, reading) in run.spelled.iter().zip(&snapshot.readings[written..]) {
                let marked = self.ids.marked.get(&written).and_then(|marked| marked.iter().next());
                let (head, tail) = marked.unwrap_or(usual);
                write(&mut batch, &Row { head, tail, reading, power: run.power });
                written += 1;
                if (batch.len() < batch_bytes && written < snapshot.len()) || batch.is_empty() {
                    continue;
                }
                let stop = |position, cause, refusal: Option<String>| {
                    let causes = Vec::from_iter(refusal.into_iter().chain([cause]));
                    Err(undelivered_from(snapshot, position, causes.join("; then ")))
                };
                match deliver(&batch) {
                    Ok(()) => {}
                    Err(BatchError::Refused(cause)) => _ = first_refusal.get_or_insert(cause),
                    Err(BatchError::Unsent(cause)) => {
                        return stop(batch_start, cause, first_refusal);
                    }
                    Err(BatchError::Kept(cause)) => return stop(written, cause, first_refusal),
                }
                batch.clear();
                batch_start = written;
            }
        }
        first_refusal.map_or(Ok(()), |cause| Err(undelivered_from(snapshot, written, cause)))
    }
}

/// An error that marks the series from `position` onwards as undelivered.
fn undelivered_from(snapshot: &Snapshot, position: usize, cause: String) -> ExportError {
    let first = snapshot.between(position..snapshot.len()).next();
    ExportError::from(cause)
        .with_undelivered(snapshot.select(|id| first.is_some_and(|first| id >= first.id())))
}
