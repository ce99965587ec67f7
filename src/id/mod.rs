//! What identifies and describes a series.
//!
//! An [`Id`] is a name with its tags. All series of one name share their [`Metadata`], which is the
//! [`Kind`] of meter, the unit and the description.

pub(crate) mod draft;
mod metadata;
mod packed;
mod pair;
pub(crate) mod spelling;
#[cfg(any(feature = "opentelemetry", feature = "otlp"))]
pub(crate) mod ucum;

use std::{
    fmt,
    hash::{BuildHasher, Hasher},
    sync::LazyLock,
};

pub(crate) use draft::{IdChange, IdDraft};
use foldhash::fast::RandomState;
pub use metadata::{Kind, Metadata};
pub(crate) use metadata::{Spelled, nanos_in_unit};
pub use packed::Id;
pub use pair::TagPair;

/// Joins the parts of a name with dots, skipping empty ones.
///
/// ```
/// assert_eq!(shardmeter::id::join_name(["db", "", "reads"]), "db.reads");
/// ```
pub fn join_name<S: AsRef<str>>(parts: impl IntoIterator<Item = S>) -> String {
    let mut name = String::new();
    for part in parts.into_iter().filter(|part| !part.as_ref().is_empty()) {
        if !name.is_empty() {
            name.push('.');
        }
        name.push_str(part.as_ref());
    }
    name
}

static HASHING: LazyLock<RandomState> = LazyLock::new(RandomState::default);

#[inline]
pub(crate) fn hash_text(text: &str) -> u64 {
    HASHING.hash_one(text)
}

/// What an [`Id`] and an [`IdDraft`] have in common, so that either can search a table of ids.
pub(crate) trait Identity: fmt::Display {
    fn parts(&self) -> (&str, impl Iterator<Item = (&str, &str)>);

    #[inline]
    fn hashed(&self) -> u64 {
        let ((name, tags), mut hasher) = (self.parts(), HASHING.build_hasher());
        // Each write mixes in its own length, so moving a byte to the next part changes the hash.
        hasher.write(name.as_bytes());
        for (key, value) in tags {
            hasher.write(key.as_bytes());
            hasher.write(value.as_bytes());
        }
        hasher.finish()
    }

    fn is(&self, id: &Id) -> bool {
        let ((name, tags), (other_name, other_tags)) = (self.parts(), id.parts());
        name == other_name && tags.eq(other_tags)
    }

    /// Writes `name{key=value, ...}`, cutting each part to `max_chars`.
    fn write(&self, f: &mut fmt::Formatter<'_>, max_chars: usize, max_tags: usize) -> fmt::Result {
        let cut = |f: &mut fmt::Formatter<'_>, text: &str| {
            let is_long = text.len() > max_chars;
            match is_long.then(|| text.char_indices().nth(max_chars)).flatten() {
                Some((end, _)) => write!(f, "{}...", &text[..end]),
                None => f.write_str(text),
            }
        };
        let (name, mut tags) = self.parts();
        cut(f, name)?;
        let mut separator = "{";
        for (key, value) in tags.by_ref().take(max_tags) {
            f.write_str(std::mem::replace(&mut separator, ", "))?;
            cut(f, key)?;
            f.write_str("=")?;
            cut(f, value)?;
        }
        match (tags.next(), separator) {
            (Some(_), _) => f.write_str(", ...}"),
            (None, "{") => Ok(()),
            (None, _) => f.write_str("}"),
        }
    }
}
