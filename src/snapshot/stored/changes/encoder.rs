//! Encodes each snapshot as its changes from the previous snapshot.

use std::{collections::VecDeque, sync::Arc};

use super::{
    columns::{ColumnWriter, STEPS, TEXT},
    values::{Memory, Step, Values},
};
use crate::snapshot::{
    Entry, Snapshot,
    stalls::{Stall, Stalls},
    stored::{StoredSeries, stalls},
};

pub(crate) struct Encoder {
    out: ColumnWriter,
    /// The previous snapshot's series. `write` pops each series from the front, and pushes it onto
    /// the back if the new snapshot still has it.
    series: VecDeque<(Entry, Memory)>,
    stalls: Arc<Stalls>,
}

impl Encoder {
    pub(crate) fn new() -> Self {
        Self { out: ColumnWriter::new(), series: VecDeque::new(), stalls: Arc::default() }
    }

    /// Appends the snapshot's record to `bytes`. If `is_whole` is set, the record can be decoded
    /// without any earlier snapshot.
    pub(crate) fn write(&mut self, snapshot: &Snapshot, is_whole: bool, bytes: &mut Vec<u8>) {
        let (out, is_interval) = (&mut self.out, snapshot.interval_start.is_some());
        out.put(TEXT, snapshot.interval_start);
        let mut unvisited = self.series.len();
        for series in snapshot {
            let mut known = None;
            while unvisited > 0 && self.series[0].0.id <= *series.id() {
                unvisited -= 1;
                known = self.series.pop_front().filter(|known| known.0 == *series.entry);
                if known.is_none() && !is_whole {
                    out.put(STEPS, Step::Gone);
                }
            }
            let is_new = is_whole || known.is_none();
            let (entry, mut memory) =
                known.unwrap_or_else(|| (series.entry.clone(), Memory::default()));
            let StoredSeries {
                name,
                tags,
                description,
                unit,
                created_unix_nanos,
                reading,
                exemplars,
                slowest,
                spelled,
            } = series.into();
            let values = Values::of((reading, exemplars, slowest));
            if is_new {
                memory.clear();
                out.put(STEPS, Step::New);
                out.put(TEXT, (name, tags, description, unit, created_unix_nanos, spelled));
                memory.write(out, &values, is_interval);
            } else if values == memory.values {
                out.put(STEPS, Step::Same);
            } else {
                out.put(STEPS, Step::Changed);
                memory.write(out, &values, is_interval);
            }
            self.series.push_back((entry, memory));
        }
        self.series.drain(..unvisited);
        self.write_stalls(&snapshot.stalls, is_whole);
        self.out.finish(bytes);
    }

    /// Writes `None` if the stalls have not changed. Otherwise writes which of the earlier stalls
    /// are still kept, and then the new stalls.
    fn write_stalls(&mut self, now: &Arc<Stalls>, is_whole: bool) {
        if is_whole {
            self.stalls = Arc::default();
        }
        let has = |all: &Stalls, stall: &Stall| {
            let at = all.ended().binary_search_by_key(&stall.identity(), Stall::identity);
            at.is_ok_and(|at| all.ended()[at] == *stall)
        };
        let changes = (self.stalls != *now).then(|| {
            let kept: Vec<bool> = self.stalls.ended().iter().map(|stall| has(now, stall)).collect();
            let news = now.all().filter(|stall| !has(&self.stalls, stall));
            (kept, stalls::store_some(now.ranges(), news))
        });
        self.out.put(TEXT, changes);
        self.stalls = now.clone();
    }
}
