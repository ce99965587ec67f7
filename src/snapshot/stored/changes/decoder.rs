//! Decodes each snapshot from its changes, with all the checks that deserializing a whole snapshot
//! makes.

use std::{mem, sync::Arc};

use super::{
    columns::{ColumnReader, MALFORMED, STEPS, TEXT},
    values::{Memory, Step},
};
use crate::{
    id::IdDraft,
    snapshot::{
        Exemplar, Row, Snapshot,
        stalls::Stalls,
        stored::{StoredSeries, restore_values, stalls, with_checked_rows},
    },
};

/// A default decoder must start at a record that does not depend on an earlier snapshot. After an
/// error, the decoder must not be used again.
#[derive(Default)]
pub(crate) struct Decoder {
    series: Vec<Known>,
    stalls: Arc<Stalls>,
}

struct Known {
    row: Row,
    exemplars: Vec<Exemplar>,
    memory: Memory,
}

impl Decoder {
    /// Decodes the next snapshot. Fails if the snapshot would take more than about `limit` bytes of
    /// memory.
    pub(crate) fn read(
        &mut self,
        bytes: &[u8],
        taken: u64,
        limit: usize,
    ) -> Result<Snapshot, String> {
        let too_large = || format!("it passes the limit of {limit} bytes");
        let input = &mut ColumnReader::new(bytes, limit)?.ok_or_else(too_large)?;
        let interval_start: Option<u64> = input.take(TEXT)?;
        let (mut earlier, mut used) = (mem::take(&mut self.series).into_iter(), 0);
        while input.has_more(STEPS) {
            let known = match input.take(STEPS)? {
                Step::New => Known::read(input, interval_start.is_some())?,
                Step::Same => earlier.next().ok_or(MALFORMED)?,
                Step::Changed => {
                    earlier.next().ok_or(MALFORMED)?.changed(input, interval_start.is_some())?
                }
                Step::Gone => {
                    earlier.next().ok_or(MALFORMED)?;
                    continue;
                }
            };
            used += size_of::<Known>() + known.memory.values.bytes();
            if used > limit {
                return Err(too_large());
            }
            self.series.push(known);
        }
        if let Some((kept, watches)) = input.take::<Option<(Vec<bool>, _)>>(TEXT)? {
            let kept = self.stalls.ended().iter().zip(kept).filter(|pair| pair.1);
            let kept = kept.map(|pair| pair.0.clone()).collect();
            self.stalls = stalls::restore(watches)?.with_kept(kept).ok_or(MALFORMED)?.into();
        }

        let traced = self.series.iter().filter(|known| !known.exemplars.is_empty());
        let exemplars =
            traced.map(|known| (known.row.0.id.clone(), known.exemplars[..].into())).collect();
        let stalls = self.stalls.clone();
        let snapshot = Snapshot { taken, interval_start, exemplars, stalls, ..Snapshot::default() };
        with_checked_rows(&snapshot, self.series.iter().map(|known| known.row.clone()).collect())
    }
}

impl Known {
    fn read(input: &mut ColumnReader, is_interval: bool) -> Result<Self, String> {
        let (name, tags, description, unit, created_unix_nanos, spelled) = input.take(TEXT)?;
        let mut memory = Memory::default();
        memory.read(input, is_interval)?;
        let (reading, exemplars, slowest) = memory.values.stored()?;
        let stored = StoredSeries {
            name,
            tags,
            description,
            unit,
            created_unix_nanos,
            reading,
            exemplars,
            slowest,
            spelled,
        };
        let (row, exemplars) = stored.restore()?;
        Ok(Self { row, exemplars, memory })
    }

    fn changed(mut self, input: &mut ColumnReader, is_interval: bool) -> Result<Self, String> {
        self.memory.read(input, is_interval)?;
        let ((reading, exemplars, slowest), entry) = (self.memory.values.stored()?, &self.row.0);
        let fault = |reason| format!("`{}` {reason}", IdDraft::from(&entry.id));
        (self.row.1, self.exemplars) =
            restore_values(reading, &exemplars, slowest).map_err(fault)?;
        if self.row.1.kind() != entry.metadata.kind() {
            return Err(fault("has two kinds"));
        }
        Ok(self)
    }
}
