//! Converts the tags of one meter name's series to Prometheus labels.
//!
//! Every label name is legal, no series has the same label twice, and no two series have the same
//! set of labels.

use std::{
    collections::{BTreeSet, HashSet},
    mem,
    sync::Arc,
};

use foldhash::HashMap;

use super::syntax::push_label;
use crate::{
    error::Error,
    id::{
        Id,
        spelling::{alternatives, label_name, without_first_digit},
    },
    snapshot::{Chunk, Entry, Origin},
};

/// The label that numbers *twins*, which are series that differ only by tags with empty values.
/// Prometheus ignores empty labels, and so could not otherwise tell twins apart.
const TWIN: &str = "duplicate";

#[derive(Default)]
pub(super) struct Labels {
    /// Maps a tag key to its label name, where the two differ.
    renamed: HashMap<String, String>,
    twin_label: String,
    twins: HashMap<Id, String>,
    /// Whether any label name differs from `label_name(key)`. If so, the text that is cached with
    /// each chunk cannot be used.
    is_unusual: bool,
    chunks: Vec<Arc<Rendered>>,
}

/// The label text of one chunk of series. If the label names are the usual ones, which `label_name`
/// gives, the text is cached for the life of the chunk.
struct Rendered {
    keys: Vec<String>,
    has_empty_values: bool,
    oldest: Option<u64>,
    /// The labels of all the series, concatenated so that a scrape reads memory sequentially.
    text: Box<str>,
    ends: Box<[usize]>,
}

impl Rendered {
    fn usual(chunk: &Chunk) -> Self {
        let (keys, _) = survey(&chunk.entries);
        let each = keys.into_iter().map(|key| (key.to_owned(), label_name(key).into_owned()));
        let renamed = each.filter(|(key, label)| key != label).collect();
        Self::new(chunk, &Labels { renamed, ..Labels::default() })
    }

    fn new(chunk: &Chunk, labels: &Labels) -> Self {
        let mut text = String::new();
        let ends = chunk.entries.iter().map(|entry| {
            let start = text.len();
            labels.each(&entry.id, |label, value| {
                if text.len() > start {
                    text.push(',');
                }
                push_label(&mut text, label, value);
            });
            text.len()
        });
        let (ends, (keys, has_empty_values)) = (ends.collect(), survey(&chunk.entries));
        let keys = keys.into_iter().map(String::from).collect();
        let oldest = chunk.entries.iter().map(|entry| entry.created).min();
        Self { keys, has_empty_values, oldest, text: text[..].into(), ends }
    }
}

impl Labels {
    /// `reserved` lists the label names that tags may not use, because the encoder or the receiver
    /// adds those labels.
    pub(super) fn new(
        chunks: &[Arc<Chunk>],
        reserved: &[&str],
        as_given: bool,
        origin: &Origin,
    ) -> Self {
        let usual = chunks.iter().map(|chunk| chunk.derived.get_or(|| Rendered::usual(chunk)));
        let mut rendered: Vec<_> = usual.collect();
        let labels = Self::choose(chunks, &rendered, reserved, as_given, origin);
        if labels.is_unusual || !labels.twins.is_empty() {
            rendered = chunks.iter().map(|chunk| Rendered::new(chunk, &labels).into()).collect();
        }
        Self { chunks: rendered, ..labels }
    }

    /// When the oldest series was registered.
    pub(super) fn oldest(&self) -> Option<u64> {
        self.chunks.iter().filter_map(|chunk| chunk.oldest).min()
    }

    /// The text of each series' labels in order, without the surrounding braces.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.texts_by_chunk().flatten()
    }

    #[inline]
    pub(super) fn texts_by_chunk(&self) -> impl Iterator<Item = impl Iterator<Item = &str>> {
        self.chunks.iter().map(|chunk| {
            let mut start = 0;
            chunk.ends.iter().map(move |&end| &chunk.text[mem::replace(&mut start, end)..end])
        })
    }

    fn choose(
        chunks: &[Arc<Chunk>],
        usual: &[Arc<Rendered>],
        reserved: &[&str],
        as_given: bool,
        origin: &Origin,
    ) -> Self {
        let keys: BTreeSet<&str> =
            usual.iter().flat_map(|one| &one.keys).map(String::as_str).collect();
        let has_empty_values = usual.iter().any(|one| one.has_empty_values);
        let is_reserved = |label: &str| label.starts_with("__") || reserved.contains(&label);
        let (kept, changed): (Vec<&str>, Vec<&str>) =
            keys.into_iter().partition(|key| label_name(key) == *key && !is_reserved(key));
        let mut labels = Self::default();
        if changed.is_empty() && !has_empty_values {
            return labels;
        }

        let name = chunks[0].name();
        let mut taken: HashSet<String> = kept.into_iter().map(String::from).collect();
        let mut claim = |wanted: String, key: &str| match taken.insert(wanted.clone()) {
            true => wanted,
            false => alternatives(&wanted, key)
                .find(|other| taken.insert(other.clone()))
                .unwrap_or_default(),
        };
        for key in changed {
            let given = if as_given { without_first_digit(key) } else { key.into() };
            let usual = label_name(&given);
            // If `_` clashed, appending `_` and a hash would give the reserved prefix `__`.
            let prefix = if is_reserved(&usual) || usual == "_" { "exported_" } else { "" };
            let label = claim(format!("{prefix}{usual}"), key);
            labels.is_unusual |= label != label_name(key);
            if label != usual {
                let reason = format!(
                    "has the tag `{key}`, which Prometheus gets as `{label}`: `{usual}` is taken or reserved"
                );
                origin.report_once(&Error::conflict(name, reason));
            }
            labels.renamed.insert(key.to_owned(), label);
        }
        if has_empty_values {
            labels.twin_label = claim(TWIN.to_owned(), TWIN);
            labels.number_twins(chunks, origin);
        }
        labels
    }

    fn number_twins(&mut self, chunks: &[Arc<Chunk>], origin: &Origin) {
        let mut oldest_first: Vec<_> = chunks.iter().flat_map(|chunk| &chunk.entries).collect();
        oldest_first.sort_by_key(|entry| entry.created);
        let mut seen: HashMap<Vec<(&str, &str)>, usize> = HashMap::default();
        for id in oldest_first.into_iter().map(|entry| &entry.id) {
            let times =
                seen.entry(id.tags().filter(|tag| !tag.1.is_empty()).collect()).or_default();
            *times += 1;
            if *times > 1 {
                self.twins.insert(id.clone(), times.to_string());
            }
        }
        if let Some(twin) = self.twins.keys().next() {
            let reason = format!(
                "has series that differ only by empty tags, so Prometheus gets the label `{}`",
                self.twin_label
            );
            origin.report_once(&Error::conflict(twin.name(), reason));
        }
    }

    /// Visits each label of a series, with its value.
    #[inline]
    pub(super) fn each(&self, id: &Id, mut visit: impl FnMut(&str, &str)) {
        for (key, value) in id.tags().filter(|tag| !tag.1.is_empty()) {
            visit(self.renamed.get(key).map_or(key, String::as_str), value);
        }
        if let Some(number) = self.twins.get(id) {
            visit(&self.twin_label, number);
        }
    }
}

/// Returns every tag key that the entries use, and whether any tag value is empty.
fn survey(entries: &[Entry]) -> (BTreeSet<&str>, bool) {
    let (mut keys, mut has_empty_values) = (BTreeSet::new(), false);
    // Adjacent entries nearly always have the same keys, so comparing with the previous entry
    // avoids most lookups in the set.
    let mut previous: Vec<&str> = Vec::new();
    for entry in entries {
        for (at, (key, value)) in entry.id.tags().enumerate() {
            has_empty_values |= value.is_empty();
            if previous.get(at) != Some(&key) {
                keys.insert(key);
                previous.truncate(at);
                previous.push(key);
            }
        }
    }
    (keys, has_empty_values)
}
