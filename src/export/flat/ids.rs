//! Spells each series' id for a protocol, so that the receiver never mistakes two series for one.
//!
//! Different ids can be spelled the same in many ways, and one meter's field can have the same name
//! as another meter. A single check covers every case: each field's *identity*, which is the text
//! that the receiver knows the field by, must be unique. A series whose identity clashes is
//! *marked*, which means that it gets a `duplicate` tag that holds a hash of its id. A series stays
//! marked for as long as it exists.
//!
//! Spellings are cached for each chunk of series, and are reused until that chunk changes.

use std::{collections::hash_map, hash::BuildHasher, sync::Arc};

use foldhash::{HashMap, HashSet, quality::FixedState};

use super::{
    dialect::{Dialect, Speller},
    fields,
};
use crate::{
    error::Error,
    export::parts::samples_of,
    id::{Id, spelling::alternatives},
    snapshot::{Chunk, Entries, Entry, Reading, Snapshot},
};

const MARK: &str = "duplicate";

#[derive(Default)]
pub(super) struct Ids {
    of: Arc<Entries>,
    pub(super) runs: Vec<Run>,
    claims: Claims,
    /// The spellings of the marked series, keyed by position in the snapshot.
    pub(super) marked: HashMap<usize, Spelled>,
}

/// One chunk of series, with its cached spellings.
pub(super) struct Run {
    pub(super) chunk: Arc<Chunk>,
    pub(super) spelled: Spelled,
    /// Values in the meter's unit are multiplied by `10^power`, to convert seconds to the chosen
    /// unit.
    pub(super) power: i32,
}

/// Counts the fields that have each identity, before any series is marked. Keys are hashes.
#[derive(Default)]
struct Claims {
    counts: HashMap<u64, u32>,
    contested: HashSet<u64>,
}

impl Claims {
    fn add(&mut self, hash: u64) {
        if *self.counts.entry(hash).and_modify(|count| *count += 1).or_insert(1) > 1 {
            self.contested.insert(hash);
        }
    }

    fn withdraw(&mut self, hash: u64) {
        match self.counts.remove(&hash) {
            Some(2) => _ = (self.counts.insert(hash, 1), self.contested.remove(&hash)),
            Some(count @ 3..) => _ = self.counts.insert(hash, count - 1),
            _ => {}
        }
    }
}

/// The heads and tails of several series, concatenated in one string.
#[derive(Default)]
pub(super) struct Spelled {
    text: String,
    /// Where each tail starts and ends.
    tails: Vec<(usize, usize)>,
    /// The hash of each field's identity, with the index of the field's series.
    identities: Vec<(u64, usize)>,
}

impl Spelled {
    fn new<D: Dialect>(
        speller: &Speller<D>,
        entries: &[Entry],
        readings: &[Reading],
        power: i32,
        mark: Option<&str>,
    ) -> Self {
        let (mut all, name) = (Self::default(), speller.name(entries[0].id.name()));
        let (mut names, mut tags, mut identity) = (Vec::new(), Vec::new(), String::new());
        for (number, (entry, reading)) in entries.iter().zip(readings).enumerate() {
            names.clear();
            fields::each(reading, power, |field| names.push(field.name.to_owned()));
            if D::SENDS_SAMPLES && samples_of(reading).is_some_and(|samples| samples.has_values()) {
                names.push(String::new());
            }
            speller.tags(entry.id.tags().chain(mark.map(|mark| (MARK, mark))), &names, &mut tags);
            let (start, first) = (all.text.len(), all.identities.len());
            let middle = speller.dialect.write(&name, &tags, &mut all.text);
            all.tails.push((middle, all.text.len()));
            for field in &names {
                identity.clear();
                let (head, tail) = (&all.text[start..middle], &all.text[middle..]);
                speller.dialect.identify(head, field, tail, &mut identity);
                let hashed = (FixedState::default().hash_one(&identity), number);
                if !all.identities[first..].contains(&hashed) {
                    all.identities.push(hashed);
                }
            }
        }
        all
    }

    /// Iterates over the head and the tail of each series.
    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut start = 0;
        self.tails.iter().map(move |&(middle, end)| {
            (&self.text[std::mem::replace(&mut start, end)..middle], &self.text[middle..end])
        })
    }

    fn hashes(&self) -> impl Iterator<Item = u64> {
        self.identities.iter().map(|identity| identity.0)
    }
}

impl Run {
    fn new<D: Dialect>(speller: &Speller<D>, chunk: &Arc<Chunk>, readings: &[Reading]) -> Self {
        // The first call of `exported_unit` freezes the unit for every exporter, so call it only if
        // the style converts seconds to another unit.
        let power = match speller.style.time_unit.power() {
            power @ 1.. if chunk.entries[0].metadata.exported_unit() == Some("seconds") => power,
            _ => 0,
        };
        Self {
            chunk: chunk.clone(),
            spelled: Spelled::new(speller, &chunk.entries, readings, power, None),
            power,
        }
    }
}

impl Ids {
    pub(super) fn update<D: Dialect>(&mut self, speller: &Speller<D>, snapshot: &Snapshot) {
        if Arc::ptr_eq(&self.of, &snapshot.entries) {
            return;
        }
        let first = |chunk: &Chunk| chunk.entries[0].id.clone();
        let mut known: HashMap<Id, Run> =
            self.runs.drain(..).map(|run| (first(&run.chunk), run)).collect();
        let mut readings = &snapshot.readings[..];
        for chunk in snapshot.entries.by_name().flatten() {
            let is_same =
                |run: &Run| Arc::ptr_eq(&run.chunk, chunk) || run.chunk.entries == chunk.entries;
            let run = match known.entry(first(chunk)) {
                hash_map::Entry::Occupied(run) if is_same(run.get()) => run.remove(),
                _ => {
                    let run = Run::new(speller, chunk, readings);
                    run.spelled.hashes().for_each(|hash| self.claims.add(hash));
                    run
                }
            };
            self.runs.push(run);
            readings = &readings[chunk.entries.len()..];
        }
        known
            .values()
            .flat_map(|gone| gone.spelled.hashes())
            .for_each(|hash| self.claims.withdraw(hash));
        let were_marked = self.marked.keys().map(|&position| &self.of[position].id);
        let kept = were_marked.filter_map(|id| snapshot.entries.search(id).ok()).collect();
        self.of = snapshot.entries.clone();
        self.marked = self.mark_clashes(speller, snapshot, &kept);
    }

    /// Decides which series to mark, and returns their spellings by position.
    ///
    /// Among series that clash, the oldest stays unmarked, so that its history at the receiver
    /// continues. The series at the `kept` positions were marked before, and stay marked. Otherwise
    /// such a series would take over the history of a removed series that it had clashed with.
    fn mark_clashes<D: Dialect>(
        &self,
        speller: &Speller<D>,
        snapshot: &Snapshot,
        kept: &HashSet<usize>,
    ) -> HashMap<usize, Spelled> {
        let (mut contested, mut with_marks) = (self.claims.contested.clone(), HashSet::default());
        let mut marked = HashMap::default();
        if contested.is_empty() && kept.is_empty() {
            return marked;
        }
        let (mut rivals, mut start) = (Vec::new(), 0);
        for run in &self.runs {
            for of_series in run.spelled.identities.chunk_by(|left, right| left.1 == right.1) {
                let wanted: Vec<u64> = of_series
                    .iter()
                    .map(|one| one.0)
                    .filter(|hash| contested.contains(hash))
                    .collect();
                let number = of_series[0].1;
                let is_rival = !wanted.is_empty() || kept.contains(&(start + number));
                rivals.extend(is_rival.then(|| {
                    (start + number, &run.chunk.entries[number..=number], run.power, wanted)
                }));
            }
            start += run.chunk.entries.len();
        }
        rivals.sort_by_key(|rival| rival.1[0].created);
        for (position, entry, power, wanted) in rivals {
            if !kept.contains(&position) && wanted.iter().all(|hash| contested.contains(hash)) {
                wanted.iter().for_each(|hash| _ = contested.remove(hash));
                continue;
            }
            let (id, reading) = (&entry[0].id, &snapshot.readings[position..]);
            let original = id.to_string();
            let mut tries = alternatives("", &original)
                .map(|mark| Spelled::new(speller, entry, reading, power, Some(&mark[1..])));
            let free = tries
                .find(|spelled| {
                    spelled.hashes().all(|hash| {
                        !self.claims.counts.contains_key(&hash) && !with_marks.contains(&hash)
                    })
                })
                .unwrap_or_default();
            with_marks.extend(free.hashes());
            marked.insert(position, free);
            let reason = format!(
                "has a series that {} would take for another, so it gets the tag `{MARK}`",
                D::NAME
            );
            snapshot.origin.report_once(&Error::conflict(id.name(), reason));
        }
        marked
    }
}
