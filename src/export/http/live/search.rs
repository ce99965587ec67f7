//! Finding series by words or by a selector, in their own names or in those of a scrape.

use std::{borrow::Cow, cell::LazyCell, collections::BTreeMap};

use super::{
    Rated, name_of,
    selector::{Matcher, Selector},
};
use crate::id::{Id, spelling::label_name};

type Scraped<'a> = BTreeMap<&'a str, Vec<String>>;

pub(super) struct Found<'a> {
    /// In the order of their names.
    pub(super) groups: Vec<Group<'a>>,
    /// The labels of a selector that were not applied.
    pub(super) ignored: Vec<String>,
}

/// The matches of one name. There is at least one.
pub(super) struct Group<'a> {
    pub(super) members: Cow<'a, [Rated<'a>]>,
    /// How many series the name has in all.
    pub(super) size: usize,
    /// The scraped name that it was found by.
    pub(super) alias: Option<String>,
}

pub(super) fn find<'a>(
    text: &str,
    names: &[&'a [Rated<'a>]],
    scraped: impl FnOnce() -> Scraped<'a>,
) -> Found<'a> {
    let scraped = LazyCell::new(scraped);
    let aliases = |name: &str| scraped.get(name).map_or(&[][..], Vec::as_slice);
    let selected = Selector::parse(text).and_then(|selector| select(selector, names, aliases));
    selected.unwrap_or_else(|| Found { groups: by_words(text, names, aliases), ignored: vec![] })
}

/// `None` if the text only looks like a selector, as `route=/users/{id}` does.
fn select<'a, 's>(
    Selector { name: wanted, matchers }: Selector,
    names: &[&'a [Rated<'a>]],
    aliases: impl Fn(&str) -> &'s [String],
) -> Option<Found<'a>> {
    let candidates = names.iter().filter_map(|&members| match name_of(members) {
        name if wanted.is_empty() || name == wanted => Some((members, None)),
        name => aliases(name).contains(&wanted).then(|| (members, Some(wanted.clone()))),
    });
    let candidates: Vec<_> = candidates.collect();
    if matchers.is_empty() && (wanted.is_empty() || candidates.is_empty()) {
        return None;
    }
    // An alert also has labels that are no tags, such as `instance` and `le`. A tag that one of
    // those displaced comes as `exported_…`.
    let ids = || candidates.iter().flat_map(|one| one.0).map(|member| member.series.id());
    let (applied, ignored): (Vec<&Matcher>, Vec<&Matcher>) = matchers.iter().partition(|matcher| {
        let displaced = format!("exported_{}", matcher.label);
        !matcher.is_pattern()
            && matchers.iter().all(|other| other.label != displaced)
            && ids().any(|id| matcher.tag_of(id).is_some())
    });
    let ignored = ignored.iter().filter(|_| !candidates.is_empty());
    let ignored = ignored.map(|matcher| matcher.label.clone()).collect();
    let groups = candidates.into_iter().filter_map(|(members, alias)| {
        Group::of(members, alias, |id| applied.iter().all(|matcher| matcher.accepts(id)))
    });
    Some(Found { groups: groups.collect(), ignored })
}

/// The series that have every word in a name or a tag, in either case.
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
        // Without the underscore, `count` or `max` would find every timer.
        words.retain(|word| {
            let scraped = if word.contains('_') { aliases(name) } else { &[] };
            let found = scraped.iter().find(|scraped| scraped.to_lowercase().contains(word));
            alias = alias.or(found);
            found.is_none()
        });
        if words.is_empty() {
            let (size, alias) = (members.len(), alias.cloned());
            return Some(Group { members: members.into(), size, alias });
        }
        Group::of(members, alias.cloned(), |id| {
            write_tags(id, &mut tags);
            words.iter().all(|word| tags.contains(word))
        })
    });
    groups.collect()
}

/// Each tag in lower case as `key=value`, and again as a label if that is spelled otherwise.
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
