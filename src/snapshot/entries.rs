//! The ids and metadata of a snapshot's series, which stay the same until a series is added or
//! removed.
//!
//! The entries are stored in chunks, so that such a change rebuilds one chunk and shares the others
//! with earlier snapshots.

use std::{
    any::Any,
    fmt,
    ops::Index,
    panic::AssertUnwindSafe,
    sync::{Arc, OnceLock},
};

use super::count_leading;
use crate::{
    id::{Id, Metadata},
    os::fork,
};

const MAX_CHUNK_LEN: usize = 512;

/// The part of a series that does not change between collections.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) id: Id,
    pub(crate) metadata: Arc<Metadata>,
    /// The creation time. It is unique within a registry, so it also distinguishes a series from an
    /// earlier series with the same id.
    pub(crate) created: u64,
}

/// Entries sorted by id, which snapshots share for as long as the same series exist.
#[derive(Default)]
pub(crate) struct Entries {
    chunks: Vec<Arc<Chunk>>,
    /// The position after each chunk's last entry.
    ends: Vec<usize>,
    pub(crate) derived: Derived,
}

/// One or more consecutive entries that have the same name.
pub(crate) struct Chunk {
    pub(crate) entries: Box<[Entry]>,
    pub(crate) derived: Derived,
}

/// A cache for data that an encoder derives from the entries alone. Snapshots that share the
/// entries also share the cache. Only the first type that is stored is cached.
#[derive(Default)]
pub(crate) struct Derived(OnceLock<AssertUnwindSafe<Arc<dyn Any + Send + Sync>>>);

impl Derived {
    pub(crate) fn get_or<T: Any + Send + Sync>(&self, derive: impl FnOnce() -> T) -> Arc<T> {
        if let Some(known) = self.0.get().and_then(|known| known.0.clone().downcast().ok()) {
            return known;
        }
        // `get_or_init` could deadlock here: `derive` may report an error, and the error handler
        // may encode a snapshot.
        let fresh = Arc::new(derive());
        let _hold = fork::hold();
        let _ = self.0.set(AssertUnwindSafe(fresh.clone()));
        fresh
    }
}

impl Chunk {
    pub(crate) fn name(&self) -> &str {
        self.entries[0].id.name()
    }

    fn last(&self) -> &Entry {
        &self.entries[self.entries.len() - 1]
    }
}

impl Entries {
    pub(crate) fn new(sorted: Vec<Entry>) -> Arc<Self> {
        let mut entries = Self::default();
        entries.extend(sorted);
        Arc::new(entries)
    }

    /// Returns these entries without the ids in `gone`, which must be sorted.
    pub(crate) fn without(self: Arc<Self>, gone: Vec<Id>) -> Arc<Self> {
        self.edited(
            gone,
            |id| id,
            |entries, gone| {
                let mut gone = gone.iter().peekable();
                let stays = |entry: &&Entry| gone.next_if(|id| **id == entry.id).is_none();
                entries.iter().filter(stays).cloned().collect()
            },
        )
    }

    /// Returns these entries together with `added`, which must be sorted.
    pub(crate) fn with(self: Arc<Self>, added: Vec<Entry>) -> Arc<Self> {
        if self.chunks.is_empty() {
            return Self::new(added);
        }
        self.edited(
            added,
            |entry| &entry.id,
            |mut entries, added| {
                let mut all = Vec::with_capacity(entries.len() + added.len());
                for entry in added {
                    let (before, after) =
                        entries.split_at(count_leading(entries, |old| old.id < entry.id));
                    all.extend(before.iter().cloned().chain([entry]));
                    entries = after;
                }
                all.extend_from_slice(entries);
                all
            },
        )
    }

    /// Calls `apply` to rebuild each chunk that an edit falls in, and shares the other chunks.
    /// `edits` must be sorted by id.
    fn edited<E>(
        self: Arc<Self>,
        edits: Vec<E>,
        id_of: impl Fn(&E) -> &Id,
        apply: impl Fn(&[Entry], Vec<E>) -> Vec<Entry>,
    ) -> Arc<Self> {
        if edits.is_empty() {
            return self;
        }
        let (mut edits, mut rest, mut edited) =
            (edits.into_iter(), &self.chunks[..], Self::default());
        while let Some(first) = edits.as_slice().first().map(&id_of) {
            // An id between two chunks joins the later chunk, unless only the earlier chunk has the
            // same name.
            let mut at = count_leading(rest, |chunk| chunk.last().id < *first);
            let is_named =
                |at: usize| rest.get(at).is_some_and(|chunk| chunk.name() == first.name());
            at -= usize::from(at > 0 && is_named(at - 1) && !is_named(at));
            rest[..at].iter().for_each(|chunk| edited.push(chunk.clone()));
            let (chunk, after) = rest[at..].split_first().unzip();
            rest = after.unwrap_or_default();
            let is_within =
                |edit: &E| rest.first().is_none_or(|next| *id_of(edit) < next.entries[0].id);
            let within = count_leading(edits.as_slice(), is_within);
            let entries = chunk.map_or(&[][..], |chunk| &chunk.entries);
            edited.extend(apply(entries, edits.by_ref().take(within).collect()));
        }
        rest.iter().for_each(|chunk| edited.push(chunk.clone()));
        Arc::new(edited)
    }

    fn extend(&mut self, sorted: Vec<Entry>) {
        let mut rest = sorted.into_iter();
        while let Some(first) = rest.as_slice().first() {
            let named = count_leading(rest.as_slice(), |entry| entry.id.name() == first.id.name());
            // Split into chunks of equal length, so that a chunk that grows too long is halved.
            let len = named.div_ceil(named.div_ceil(MAX_CHUNK_LEN));
            let entries = rest.by_ref().take(len).collect();
            self.push(Arc::new(Chunk { entries, derived: Derived::default() }));
        }
    }

    fn push(&mut self, chunk: Arc<Chunk>) {
        self.ends.push(self.len() + chunk.entries.len());
        self.chunks.push(chunk);
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.last().map_or(0, |&end| end)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.chunks.iter().flat_map(|chunk| &chunk.entries)
    }

    /// The chunks, grouped by name.
    pub(crate) fn by_name(&self) -> impl Iterator<Item = &[Arc<Chunk>]> {
        self.chunks.chunk_by(|left, right| left.name() == right.name())
    }

    /// The entries from a position to the end of its chunk.
    pub(crate) fn run_from(&self, position: usize) -> &[Entry] {
        let at = self.ends.partition_point(|&end| end <= position);
        self.chunks
            .get(at)
            .map_or(&[], |chunk| &chunk.entries[chunk.entries.len() - (self.ends[at] - position)..])
    }

    pub(crate) fn partition_point(&self, leads: impl Fn(&Entry) -> bool) -> usize {
        let at = self.chunks.partition_point(|chunk| leads(chunk.last()));
        let before = self.ends[..at].last().map_or(0, |&end| end);
        before + self.chunks.get(at).map_or(0, |chunk| chunk.entries.partition_point(leads))
    }

    /// The position of an id, or else the position at which it would be inserted.
    pub(crate) fn search(&self, id: &Id) -> Result<usize, usize> {
        let at = self.partition_point(|entry| entry.id < *id);
        if self.run_from(at).first().is_some_and(|entry| entry.id == *id) {
            Ok(at)
        } else {
            Err(at)
        }
    }

    pub(crate) fn first_named(&self, name: &str) -> Option<&Entry> {
        let at = self.chunks.partition_point(|chunk| chunk.name() < name);
        self.chunks.get(at).filter(|chunk| chunk.name() == name).map(|chunk| &chunk.entries[0])
    }
}

impl Index<usize> for Entries {
    type Output = Entry;

    fn index(&self, position: usize) -> &Entry {
        &self.run_from(position)[0]
    }
}

impl PartialEq for Entries {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::id::Kind;

    #[test]
    fn edits_leave_what_a_sorted_set_has_and_share_the_other_chunks() {
        let metadata = Arc::new(Metadata::new(Kind::Counter, None, None));
        let entry = |id: &Id| Entry { id: id.clone(), metadata: metadata.clone(), created: 0 };
        for seed in 0..20 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut entries, mut model) = (Entries::new(Vec::new()), BTreeSet::new());
            for _ in 0..20 {
                let count = [1, 5, 600][rng.usize(..3)];
                let mut number = |end: u32| rng.u32(..end).to_string();
                let ids =
                    (0..count).map(|_| Id::new(&number(1 + seed as u32), &[("n", &number(3000))]));
                let (gone, added): (Vec<Id>, Vec<Id>) =
                    BTreeSet::from_iter(ids).into_iter().partition(|id| model.contains(id));
                model.retain(|id| gone.binary_search(id).is_err());
                model.extend(added.clone());
                let before = entries.clone();
                entries = entries.without(gone).with(added.iter().map(entry).collect());

                assert!(entries.iter().map(|entry| &entry.id).eq(&model));
                assert!(model.iter().enumerate().all(|(at, id)| entries.search(id) == Ok(at)));
                let is_kept =
                    |old: &&Arc<Chunk>| entries.chunks.iter().any(|new| Arc::ptr_eq(new, old));
                assert!(
                    before.chunks.iter().filter(is_kept).count() + count >= before.chunks.len()
                );
            }
        }
    }
}
