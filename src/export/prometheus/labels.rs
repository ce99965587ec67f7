//! The labels of one name's series: legal, distinct within a series, and distinct between series.

use std::collections::{BTreeSet, HashSet};

use foldhash::HashMap;

use super::{
    names::{alternatives, label_name},
    syntax::push_label,
};
use crate::{
    error::Error,
    id::Id,
    snapshot::{Iter, Origin},
};

/// Numbers series that differ only by empty values, which Prometheus does not see.
const TWIN: &str = "duplicate";

#[derive(Default)]
pub(super) struct Labels {
    /// The label of each key that is not its own.
    renamed: HashMap<String, String>,
    twin_label: String,
    twins: HashMap<Id, String>,
    /// Each series' labels as text, end to end, so that a scrape reads memory in order.
    text: String,
    ends: Vec<usize>,
}

impl Labels {
    /// `reserved` are the labels that the encoder adds to these series.
    pub(super) fn new(series: Iter<'_>, reserved: &[&str], origin: &Origin) -> Self {
        let (labels, mut text) = (Self::choose(series.clone(), reserved, origin), String::new());
        let ends = series.map(|one| {
            let start = text.len();
            labels.each(one.id(), |label, value| {
                if text.len() > start {
                    text.push(',');
                }
                push_label(&mut text, label, value);
            });
            text.len()
        });
        let ends = ends.collect();
        text.shrink_to_fit();
        Self { text, ends, ..labels }
    }

    /// The labels of each series in turn, as they stand between the braces.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.text[std::mem::replace(&mut start, end)..end])
    }

    fn choose(series: Iter<'_>, reserved: &[&str], origin: &Origin) -> Self {
        let (keys, has_empty_values) = survey(series.clone());
        let is_reserved = |label: &str| label.starts_with("__") || reserved.contains(&label);
        let (kept, changed): (Vec<&str>, Vec<&str>) =
            keys.into_iter().partition(|key| label_name(key) == *key && !is_reserved(key));
        let mut labels = Self::default();
        if changed.is_empty() && !has_empty_values {
            return labels;
        }

        let name = series.clone().next().map_or("", |first| first.id().name());
        let mut taken: HashSet<String> = kept.into_iter().map(String::from).collect();
        let mut claim = |wanted: String, key: &str| match taken.insert(wanted.clone()) {
            true => wanted,
            false => alternatives(&wanted, key)
                .find(|other| taken.insert(other.clone()))
                .unwrap_or_default(),
        };
        for key in changed {
            let usual = label_name(key);
            // A mark after a lone underscore would make two.
            let prefix = if is_reserved(&usual) || usual == "_" { "exported_" } else { "" };
            let label = claim(format!("{prefix}{usual}"), key);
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
            labels.number_twins(series, origin);
        }
        labels
    }

    fn number_twins(&mut self, series: Iter<'_>, origin: &Origin) {
        let mut oldest_first: Vec<_> = series.collect();
        oldest_first.sort_by_key(|series| series.registered());
        let mut seen: HashMap<Vec<(&str, &str)>, usize> = HashMap::default();
        for id in oldest_first.into_iter().map(|series| series.id()) {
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

/// Every key in use, and whether any value is empty.
fn survey(series: Iter<'_>) -> (BTreeSet<&str>, bool) {
    let (mut keys, mut has_empty_values) = (BTreeSet::new(), false);
    // Neighbours nearly always have the same keys, which saves the search.
    let mut previous: Vec<&str> = Vec::new();
    for one in series {
        for (at, (key, value)) in one.id().tags().enumerate() {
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
