//! What a protocol allows in an id, and spelling an id by that.

use std::borrow::Cow;

use super::Style;
use crate::id::spelling::alternatives;

/// The text that goes before a field's name is a series' *head*, and the rest its *tail*.
pub(in crate::export) trait Dialect {
    /// What errors call it.
    const NAME: &'static str;
    /// Whether samples can go under the meter's own name, which no field of theirs has.
    const SENDS_SAMPLES: bool = false;

    /// Makes text legal. It may make two texts one.
    fn clean<'a>(&self, role: Role, text: &'a str) -> Cow<'a, str>;

    /// Whether a series with this field cannot have a tag with this key.
    fn takes_key(_field: &str, _key: &str) -> bool {
        false
    }

    /// Writes a head and a tail, and returns where the tail starts. All is clean, and the keys ascend.
    fn write(&self, name: &str, tags: &[Tag<'_>], text: &mut String) -> usize;

    /// Writes what the receiver knows a field by.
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

/// Cuts text to a length, and puts an underscore for each character that is not legal at its offset.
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

/// For text that the receiver keeps for itself, or that may not start as it does.
pub(in crate::export) fn exported_if(is_needed: bool, text: Cow<'_, str>) -> Cow<'_, str> {
    if is_needed { format!("exported_{text}").into() } else { text }
}

pub(super) struct Speller<D> {
    pub(super) dialect: D,
    pub(super) style: Style,
    /// For every series that has no tag with the key, in any case.
    pub(super) common_tags: Vec<(String, String)>,
}

impl<D: Dialect> Speller<D> {
    pub(super) fn name(&self, name: &str) -> String {
        let name = crate::id::join_name([&*self.style.prefix, &self.style.naming.spell(name)]);
        self.dialect.clean(Role::Name, &name).into()
    }

    /// Fills `tags` with those to write. A meter's empty values are left out, as in Prometheus.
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
            key = exported_if(fields.iter().any(|field| D::takes_key(field, &key)), key);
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
