//! Describes what each protocol allows in names and tags, and spells ids to fit those rules.

use std::borrow::Cow;

use super::Style;
use crate::id::spelling::alternatives;

/// One protocol's rules for writing an id.
///
/// A series' id is written in two pieces. The *head* goes before a field's name, and the *tail*
/// goes after it. In Graphite's `db.query.count;table=users`, the head is `db.query`, the field is
/// `count`, and the tail is `;table=users`.
pub(in crate::export) trait Dialect {
    /// The protocol's name in error messages.
    const NAME: &'static str;
    /// Whether the protocol can send a distribution's samples under the meter's own name. No field
    /// of a distribution has that name, so it must be checked for clashes separately.
    const SENDS_SAMPLES: bool = false;

    /// Makes a name, a tag key or a tag value legal. Different inputs may give the same output.
    fn clean<'a>(&self, role: Role, text: &'a str) -> Cow<'a, str>;

    /// Whether a tag key is reserved in a series that has this field. Such a key gets the prefix
    /// `exported_`.
    fn reserves_key(_field: &str, _key: &str) -> bool {
        false
    }

    /// Appends a series' head and tail to `text`, and returns the offset at which the tail starts.
    /// The name and the tags have been through `clean`, and the tags are sorted by key.
    fn write(&self, name: &str, tags: &[Tag<'_>], text: &mut String) -> usize;

    /// Writes a field's *identity*: text that is equal for two fields if the receiver would treat
    /// them as the same series.
    fn identify(&self, head: &str, field: &str, tail: &str, identity: &mut String) {
        push_path(identity, head, field);
        identity.push_str(tail);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::export) enum Role {
    Name,
    Key,
    Value,
}

pub(in crate::export) type Tag<'a> = (Cow<'a, str>, Cow<'a, str>);

#[inline(always)]
pub(in crate::export) fn push_path(text: &mut String, head: &str, field: &str) {
    text.push_str(head);
    if !field.is_empty() {
        text.push('.');
        text.push_str(field);
    }
}

/// Truncates `text` to `most_bytes`, and replaces each illegal character with an underscore.
/// `is_legal` receives each character with its byte offset.
pub(in crate::export) fn legal(
    text: &str,
    most_bytes: usize,
    is_legal: impl Fn(usize, char) -> bool,
) -> Cow<'_, str> {
    let text = cut(text, most_bytes);
    match text {
        "" => "_".into(),
        _ if text.char_indices().all(|(at, c)| is_legal(at, c)) => text.into(),
        _ => text.char_indices().map(|(at, c)| if is_legal(at, c) { c } else { '_' }).collect(),
    }
}

pub(in crate::export) fn cut(text: &str, most_bytes: usize) -> &str {
    let end = (0..=most_bytes.min(text.len())).rfind(|&end| text.is_char_boundary(end));
    &text[..end.unwrap_or(0)]
}

/// Adds the prefix `exported_` if `is_needed`. This is for text that the receiver reserves, or
/// whose first character the receiver does not allow.
pub(in crate::export) fn exported_if(is_needed: bool, text: Cow<'_, str>) -> Cow<'_, str> {
    if is_needed { format!("exported_{text}").into() } else { text }
}

pub(super) struct Speller<D> {
    pub(super) dialect: D,
    pub(super) style: Style,
    /// Tags to add to every series, except where the series has its own tag with the same key. The
    /// comparison ignores ASCII case.
    pub(super) common_tags: Vec<(String, String)>,
}

impl<D: Dialect> Speller<D> {
    pub(super) fn name(&self, name: &str) -> String {
        let name = crate::id::join_name([&*self.style.prefix, &self.style.naming.spell(name)]);
        self.dialect.clean(Role::Name, &name).into()
    }

    /// Replaces the contents of `tags` with the tags to write for one series. The meter's own tags
    /// are left out if their value is empty, as in Prometheus.
    pub(super) fn tags<'a>(
        &'a self,
        given: impl Iterator<Item = (&'a str, &'a str)>,
        fields: &[String],
        tags: &mut Vec<Tag<'a>>,
    ) {
        let has = |tags: &[Tag<'_>], key: &str| tags.iter().any(|tag| tag.0 == key);
        tags.clear();
        for (given_key, value) in given.filter(|tag| !tag.1.is_empty()) {
            let mut key = match self.style.naming.spell(given_key) {
                Cow::Borrowed(key) => self.dialect.clean(Role::Key, key),
                Cow::Owned(key) => self.dialect.clean(Role::Key, &key).into_owned().into(),
            };
            key = exported_if(fields.iter().any(|field| D::reserves_key(field, &key)), key);
            if has(tags, &key) {
                let free = alternatives(&key, given_key).find(|other| !has(tags, other));
                key = free.unwrap_or_default().into();
            }
            tags.push((key, self.dialect.clean(Role::Value, value)));
        }
        let own = tags.len();
        for (key, value) in &self.common_tags {
            let key = self.dialect.clean(Role::Key, key);
            if !tags[..own].iter().any(|tag| tag.0.eq_ignore_ascii_case(&key)) {
                tags.push((
                    key,
                    if value.is_empty() {
                        "".into()
                    } else {
                        self.dialect.clean(Role::Value, value)
                    },
                ));
            }
        }
        tags.sort_unstable();
    }
}
