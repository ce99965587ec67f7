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

/// Adds tags to every meter. A common tag never replaces a meter's own tag, or a tag that an
/// earlier filter added.
pub fn common_tags(tags: impl IntoIterator<Item = impl TagPair<String>>) -> Box<dyn Filter> {
    let tags: Vec<(String, String)> = tags.into_iter().map(|tag| tag.into_pair()).collect();
    mapping(tags, |tags, id| {
        // Iterate backwards, so that the last tag wins if the list repeats a key.
        for (key, value) in tags.iter().rev() {
            if id.tag(key).is_none() {
                id.set_tag(key, value);
            }
        }
    })
}

/// Renames the tag key `from` to `to`, in meters whose name starts with `prefix`.
pub fn rename_tag(prefix: &str, from: &str, to: &str) -> Box<dyn Filter> {
    mapping([prefix, from, to].map(String::from), |[prefix, from, to], id| {
        if id.name().starts_with(prefix)
            && let Some(value) = id.remove_tag(from)
        {
            id.set_tag(to, value);
        }
    })
}

/// Removes the tags with these keys. Series that differed only in those tags become one series.
pub fn ignore_tags(keys: impl IntoIterator<Item = impl Into<String>>) -> Box<dyn Filter> {
    mapping(strings(keys), |keys, id| keys.iter().for_each(|key| drop(id.remove_tag(key))))
}

/// Replaces each value of the tag `key` with the result of `replace`. Values listed in `exceptions`
/// are left unchanged.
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
