//! Filters that change ids.

use std::borrow::Cow;

use super::{Filter, IdDraft};
use crate::id::TagPair;

/// A filter made of its settings and a function that may borrow from them.
struct Map<S> {
    settings: S,
    map: for<'a> fn(&'a S, &mut IdDraft<'a>),
}

impl<S: Send + Sync + 'static> Filter for Map<S> {
    fn map<'a>(&'a self, id: &mut IdDraft<'a>) {
        (self.map)(&self.settings, id);
    }
}

fn mapping<S: Send + Sync + 'static>(
    settings: S,
    map: for<'a> fn(&'a S, &mut IdDraft<'a>),
) -> Box<dyn Filter> {
    Box::new(Map { settings, map })
}

fn strings(items: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    items.into_iter().map(Into::into).collect()
}

/// Adds tags to every meter. They never replace a meter's own tag, nor an earlier common one.
pub fn common_tags(tags: impl IntoIterator<Item = impl TagPair<String>>) -> Box<dyn Filter> {
    let tags: Vec<(String, String)> = tags.into_iter().map(|tag| tag.into_pair()).collect();
    mapping(tags, |tags, id| {
        // Backwards, since of two in one list the last wins.
        for (key, value) in tags.iter().rev() {
            if id.tag(key).is_none() {
                id.set_tag(key, value);
            }
        }
    })
}

/// Renames a tag's key, in meters whose name starts with `prefix`.
pub fn rename_tag(prefix: &str, from: &str, to: &str) -> Box<dyn Filter> {
    mapping([prefix, from, to].map(String::from), |[prefix, from, to], id| {
        if id.name().starts_with(prefix)
            && let Some(value) = id.remove_tag(from)
        {
            id.set_tag(to, value);
        }
    })
}

/// Drops tags. Series that differed only in them become one.
pub fn ignore_tags(keys: impl IntoIterator<Item = impl Into<String>>) -> Box<dyn Filter> {
    mapping(strings(keys), |keys, id| keys.iter().for_each(|key| drop(id.remove_tag(key))))
}

/// Replaces each value of a tag, other than the `exceptions`, with what `replace` returns for it.
///
/// ```
/// let by_class = |status: &str| if status.starts_with('2') { "2xx" } else { "other" };
/// let filter = shardmeter::filter::replace_tag_values("status", by_class, &["404"]);
/// ```
pub fn replace_tag_values<R: Into<Cow<'static, str>>>(
    key: &str,
    replace: impl Fn(&str) -> R + Send + Sync + 'static,
    exceptions: &[&str],
) -> Box<dyn Filter> {
    let settings = (key.to_owned(), replace, strings(exceptions.iter().copied()));
    mapping(settings, |(key, replace, exceptions), id| {
        let replaced = id.tag(key).filter(|value| !exceptions.iter().any(|kept| kept == value));
        if let Some(value) = replaced.map(|value| replace(value).into()) {
            id.set_tag(key, value);
        }
    })
}
