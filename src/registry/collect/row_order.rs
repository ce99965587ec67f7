//! Which rows the next snapshot has, and in what order.
//!
//! Most meters are one *plain* row, in the list's order. The rows of the others (functions, and
//! per-core meters) are *extras*, which are sorted and spliced in. Snapshots share their entries but
//! for the rows that have come or gone, so a collection mostly fills an array of readings.

use std::{mem, sync::Arc};

use crate::{
    error::Error,
    id::Id,
    registry::store::Reporter,
    snapshot::{Entries, Entry, Reading, Row},
};

#[derive(Default)]
pub(super) struct RowOrder {
    entries: Arc<Entries>,
    /// Each extra, with the number of plain rows before it. `None` if a plain row has its id.
    extras: Vec<(Entry, Option<usize>)>,
    /// The plain rows that have come and gone since. The first are sorted.
    pub(super) added: Vec<Entry>,
    pub(super) gone: Vec<Id>,
}

impl RowOrder {
    pub(super) fn splice(
        &mut self,
        reporter: &Reporter,
        plain: Vec<Reading>,
        extras: Vec<Row>,
    ) -> (Arc<Entries>, Vec<Reading>) {
        let extras = distinct(reporter, extras);
        let same_extras =
            self.extras.iter().map(|known| &known.0).eq(extras.iter().map(|row| &row.0));
        if !(same_extras && self.added.is_empty() && self.gone.is_empty()) {
            self.update(reporter, &extras);
        }
        let places = self.extras.iter().map(|extra| extra.1);
        (self.entries.clone(), interleave(plain, places.zip(extras.into_iter().map(|row| row.1))))
    }

    fn update(&mut self, reporter: &Reporter, extras: &[Row]) {
        let Self { entries, extras: old_extras, mut added, mut gone } = mem::take(self);
        gone.sort_unstable();
        let old_extras =
            old_extras.into_iter().filter_map(|(entry, place)| place.map(|_| entry.id));
        let kept = entries.without(old_extras.collect()).without(gone);
        // A name may have been described just now, and all its series must agree.
        for named in added.chunk_by_mut(|left, right| left.id.name() == right.id.name()) {
            let metadata =
                kept.first_named(named[0].id.name()).unwrap_or(&named[0]).metadata.clone();
            for entry in named.iter_mut().filter(|entry| !Arc::ptr_eq(&entry.metadata, &metadata)) {
                entry.metadata = metadata.clone();
            }
        }
        let plain = kept.with(added);
        let place = |entry: &Entry| {
            plain.search(&entry.id).map_or_else(Some, |_| report_duplicate(reporter, entry))
        };
        self.extras = extras.iter().map(|row| (row.0.clone(), place(&row.0))).collect();
        let placed = self.extras.iter().filter_map(|(entry, place)| place.map(|_| entry.clone()));
        self.entries = plain.with(placed.collect());
    }
}

/// Puts each extra after the given number of plain items.
fn interleave<T>(
    plain: Vec<T>,
    extras: impl ExactSizeIterator<Item = (Option<usize>, T)>,
) -> Vec<T> {
    if extras.len() == 0 {
        return plain;
    }
    let mut all = Vec::with_capacity(plain.len() + extras.len());
    let (mut plain, mut taken) = (plain.into_iter(), 0);
    for (before, extra) in extras.filter_map(|(place, extra)| Some((place?, extra))) {
        all.extend(plain.by_ref().take(before - mem::replace(&mut taken, before)));
        all.push(extra);
    }
    all.extend(plain);
    all
}

/// Sorts rows. Those of one meter that filters gave one id are added up.
fn distinct(reporter: &Reporter, mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort_by(|left, right| left.0.id.cmp(&right.0.id));
    rows.dedup_by(|later, kept| {
        let is_same = later.0.id == kept.0.id;
        if is_same && later.0.created == kept.0.created {
            kept.1 = kept.1.plus(&later.1);
        } else if is_same {
            report_duplicate(reporter, &later.0);
        }
        is_same
    });
    rows
}

fn report_duplicate(reporter: &Reporter, entry: &Entry) -> Option<usize> {
    reporter.report(&Error::conflict(&entry.id, "is given by two meters, and one is left out"));
    None
}
