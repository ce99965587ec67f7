//! Finds series by plain words or by a Prometheus selector. A search matches both a meter's own
//! name and the names that the meter has in a scrape.

use std::{borrow::Cow, cell::LazyCell, collections::BTreeMap};

use super::{
    Rated, name_of,
    selector::{Matcher, Selector},
};
use crate::id::{Id, spelling::label_name};

type Scraped<'a> = BTreeMap<&'a str, Vec<String>>;

pub(super) struct Found<'a> {
    /// Groups with an exact match come first. Otherwise the groups are sorted by name.
    pub(super) groups: Vec<Group<'a>>,
    /// The labels of a selector that were not applied.
    pub(super) ignored: Vec<String>,
}

/// The matching series of one meter name. A group is never empty.
pub(super) struct Group<'a> {
    pub(super) members: Cow<'a, [Rated<'a>]>,
    /// How many series the name has in all.
    pub(super) size: usize,
    /// The Prometheus name that the search matched, if it did not match the meter's own name.
    pub(super) alias: Option<String>,
}

pub(super) fn find<'a>(
    text: &str,
    names: &[&'a [Rated<'a>]],
    scraped: impl FnOnce() -> Scraped<'a>,
) -> Found<'a> {
    let scraped = LazyCell::new(scraped);
    let aliases = |name: &str| scraped.get(name).map_or(&[][..], Vec::as_slice);
    let selected = |selector: Option<Selector>| select(selector?, names, aliases);
    selected(Selector::in_braces(text)).unwrap_or_else(|| {
        let groups = by_words(text, names, aliases);
        let of_query =
            groups.is_empty().then(|| selected(Selector::without_braces(text))).flatten();
        of_query.unwrap_or(Found { groups, ignored: Vec::new() })
    })
}

/// Finds the series that a selector matches. Returns `None` if the text only looks like a selector,
/// as `route=/users/{id}` does.
fn select<'a, 's>(
    Selector { names: wanted, matchers, unread }: Selector,
    names: &[&'a [Rated<'a>]],
    aliases: impl Fn(&str) -> &'s [String],
) -> Option<Found<'a>> {
    let named = |wanted: Option<&String>| {
        let each = names.iter().filter_map(|&members| match (name_of(members), wanted) {
            (name, Some(wanted)) if name != wanted => {
                aliases(name).contains(wanted).then(|| (members, Some(wanted.clone())))
            }
            _ => Some((members, None)),
        });
        each.collect::<Vec<_>>()
    };
    let candidates = match &wanted[..] {
        [] => named(None),
        _ => wanted
            .iter()
            .map(|name| named(Some(name)))
            .find(|found| !found.is_empty())
            .unwrap_or_default(),
    };
    if matchers.is_empty() && (wanted.is_empty() || candidates.is_empty()) {
        return None;
    }
    // An alert also has labels that are not tags, such as `instance` and `le`, and their matchers
    // are ignored. A tag whose key clashed with such a label appears as `exported_…`.
    let ids = || candidates.iter().flat_map(|one| one.0).map(|member| member.series.id());
    let (applied, ignored): (Vec<&Matcher>, Vec<&Matcher>) = matchers.iter().partition(|matcher| {
        let displaced = format!("exported_{}", matcher.label);
        !matcher.is_pattern()
            && matchers.iter().all(|other| other.label != displaced)
            && ids().any(|id| matcher.tag_of(id).is_some())
    });
    let ignored = ignored.iter().filter(|_| !candidates.is_empty());
    let ignored = ignored.map(|matcher| matcher.label.clone()).chain(unread).collect();
    // If there is no name and no usable matcher, match nothing instead of everything.
    let candidates =
        candidates.iter().filter(|_| !wanted.is_empty() || !applied.is_empty()).cloned();
    let groups = candidates.filter_map(|(members, alias)| {
        Group::of(members, alias, |id| applied.iter().all(|matcher| matcher.accepts(id)))
    });
    Some(Found { groups: groups.collect(), ignored })
}

/// Finds the series that have every word of `text` in a name or a tag, ignoring case.
fn by_words<'a, 's>(
    text: &str,
    names: &[&'a [Rated<'a>]],
    aliases: impl Fn(&str) -> &'s [String],
) -> Vec<Group<'a>> {
    let (text, mut tags) = (text.to_lowercase(), String::new());
    let groups = names.iter().filter_map(|&members| {
        let (name, mut alias) = (name_of(members), None);
        let mut words: Vec<&str> = text.split_whitespace().collect();
        words.retain(|word| !name.to_lowercase().contains(word));
        // Only words with an underscore are matched against scraped names. Otherwise `count` or
        // `max` would find every timer.
        words.retain(|word| {
            let scraped = if word.contains('_') { aliases(name) } else { &[] };
            let found = scraped.iter().find(|scraped| scraped.to_lowercase().contains(word));
            alias = alias.or(found);
            found.is_none()
        });
        if words.is_empty() {
            let (size, alias) = (members.len(), alias.cloned());
            let is_exact = alias.as_deref().unwrap_or(name).eq_ignore_ascii_case(text.trim());
            return Some((!is_exact, Group { members: members.into(), size, alias }));
        }
        // `tenant=t1` also matches `tenant=t10`, so list exact matches first.
        let (mut exact, mut others) = (Vec::new(), Vec::new());
        for member in members {
            write_tags(member.series.id(), &mut tags);
            if words.iter().all(|word| tags.contains(word)) {
                let is_whole = |word: &&str| {
                    tags.split(' ').any(|tag| {
                        tag == *word || tag.split_once('=').is_some_and(|tag| tag.1 == *word)
                    })
                };
                if words.iter().all(is_whole) { &mut exact } else { &mut others }.push(*member);
            }
        }
        let (is_inexact, size) = (exact.is_empty(), members.len());
        exact.extend(others);
        (!exact.is_empty())
            .then(|| (is_inexact, Group { members: exact.into(), size, alias: alias.cloned() }))
    });
    let mut groups: Vec<_> = groups.collect();
    groups.sort_by_key(|group| group.0);
    groups.into_iter().map(|group| group.1).collect()
}

/// Replaces `text` with each tag as `key=value`, in lower case. If a key's Prometheus label name is
/// different, the tag is written again under that name.
fn write_tags(id: &Id, text: &mut String) {
    text.clear();
    for (key, value) in id.tags() {
        text.extend([" ", key, "=", value]);
        if let Cow::Owned(label) = label_name(key) {
            text.extend([" ", &label, "=", value]);
        }
    }
    match text.is_ascii() {
        true => text.make_ascii_lowercase(),
        false => *text = text.to_lowercase(),
    }
}

impl<'a> Group<'a> {
    fn of(
        all: &[Rated<'a>],
        alias: Option<String>,
        mut is_match: impl FnMut(&Id) -> bool,
    ) -> Option<Self> {
        let members: Vec<_> = all.iter().copied().filter(|one| is_match(one.series.id())).collect();
        (!members.is_empty()).then(|| Self { members: members.into(), size: all.len(), alias })
    }
}
