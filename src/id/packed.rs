//! Defines `Id`, which packs a name and its tags into one shared string.
//!
//! The string holds the name, then each tag's key and value in key order. Each part is prefixed
//! with its length as a varint. A varint byte has six bits of the length, lowest first, and a
//! seventh bit that means "more bytes follow". Every such byte is ASCII, so the whole is a valid
//! `str`.

use std::{cmp::Ordering, fmt, iter, sync::Arc};

use super::{IdDraft, Identity};

const LENGTH_BITS: u32 = 6;
const MORE: u8 = 1 << LENGTH_BITS;

/// The identity of a series: a name, and tags sorted by key. Cloning an id is cheap.
///
/// Ids are ordered by name, then by tags.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Id(Arc<str>);

impl Id {
    /// The length of the packed string in bytes.
    pub(crate) fn packed_len(&self) -> usize {
        self.0.len()
    }

    /// Creates an id, for example to look up a meter. If two tags have the same key, the last wins.
    pub fn new(name: &str, tags: &[(&str, &str)]) -> Self {
        Self::from(&IdDraft::with_tags(name, tags))
    }

    /// The meter's name.
    #[inline]
    pub fn name(&self) -> &str {
        take_part(&mut &*self.0).unwrap_or_default()
    }

    /// The tags as keys and values, sorted by key.
    #[inline]
    pub fn tags(&self) -> impl Iterator<Item = (&str, &str)> {
        self.parts().1
    }

    /// The value of the tag `key`, if the id has that tag.
    pub fn tag(&self, key: &str) -> Option<&str> {
        self.tags().find(|tag| tag.0 == key).map(|tag| tag.1)
    }
}

#[inline]
fn take_part<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let bytes = rest.as_bytes();
    let mut byte = *bytes.first()?;
    let (mut length, mut used) = (usize::from(byte % MORE), 1);
    while byte >= MORE {
        byte = bytes[used];
        length |= usize::from(byte % MORE) << (LENGTH_BITS as usize * used);
        used += 1;
    }
    let (part, after) = rest[used..].split_at(length);
    *rest = after;
    Some(part)
}

fn push_part(text: &mut String, part: &str) {
    let mut length = part.len();
    while length >= usize::from(MORE) {
        text.push(char::from((length as u8 % MORE) | MORE));
        length >>= LENGTH_BITS;
    }
    text.push(char::from(length as u8));
    text.push_str(part);
}

impl From<&IdDraft<'_>> for Id {
    fn from(draft: &IdDraft<'_>) -> Self {
        let mut text = String::with_capacity(128);
        push_part(&mut text, draft.name());
        for (key, value) in draft.tags() {
            push_part(&mut text, key);
            push_part(&mut text, value);
        }
        Self(text.into())
    }
}

impl<'a> From<&'a Id> for IdDraft<'a> {
    #[inline(always)]
    fn from(id: &'a Id) -> Self {
        let mut draft = Self::new(id.name());
        draft.set_tags(id.tags());
        draft
    }
}

impl Identity for Id {
    #[inline]
    fn parts(&self) -> (&str, impl Iterator<Item = (&str, &str)>) {
        let mut rest = &*self.0;
        let name = take_part(&mut rest).unwrap_or_default();
        (name, iter::from_fn(move || Some((take_part(&mut rest)?, take_part(&mut rest)?))))
    }
}

impl Ord for Id {
    fn cmp(&self, other: &Self) -> Ordering {
        if Arc::ptr_eq(&self.0, &other.0) {
            return Ordering::Equal;
        }
        let ((name, tags), (other_name, other_tags)) = (self.parts(), other.parts());
        name.cmp(other_name).then_with(|| tags.cmp(other_tags))
    }
}

impl PartialOrd for Id {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, usize::MAX, usize::MAX)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Id({self})")
    }
}
