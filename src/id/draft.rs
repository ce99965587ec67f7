//! Defines `IdDraft`, the mutable form of an id that is used during registration and lookup.

use std::{borrow::Cow, fmt};

use arrayvec::ArrayVec;

use super::Identity;

/// The number of tags that a draft holds on the stack, which equals the default limit on tags. Only
/// ids with more tags use the heap.
const STACK_TAGS: usize = 32;

type Tag<'a> = (Cow<'a, str>, Cow<'a, str>);

/// An id that is being registered, as a [`Filter`](crate::filter::Filter) sees and changes it.
///
/// A draft borrows its text, so looking up an existing series, or being refused a new one, does not
/// allocate.
#[derive(Clone)]
pub struct IdDraft<'a> {
    name: Cow<'a, str>,
    /// The tags, sorted by key, with no duplicate keys. When they no longer fit, they all move to
    /// `spilled`.
    on_stack: ArrayVec<Tag<'a>, STACK_TAGS>,
    spilled: Vec<Tag<'a>>,
    change: IdChange,
}

/// How filters have changed an id. This tells callers whether many different ids may map to the
/// same series.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum IdChange {
    /// The filters have left the id unchanged, or have only added tags.
    None,
    /// A filter has renamed the id, or has replaced or removed a tag.
    Rewritten,
    /// A filter has redirected the id with `Decision::Retag`, as a full cardinality cap does.
    Folded,
}

impl<'a> IdDraft<'a> {
    /// Creates a draft with this name and no tags.
    #[inline]
    pub fn new(name: impl Into<Cow<'a, str>>) -> Self {
        // A filter may replace the draft that it was given with a new one, which is a rewrite.
        let change = IdChange::Rewritten;
        Self { name: name.into(), on_stack: ArrayVec::new(), spilled: Vec::new(), change }
    }

    #[inline]
    pub(crate) fn with_tags(name: &'a str, tags: &[(&'a str, &'a str)]) -> Self {
        let mut draft = Self::new(name);
        draft.set_tags(tags.iter().copied());
        draft
    }

    /// The meter's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Renames the meter.
    pub fn set_name(&mut self, name: impl Into<Cow<'a, str>>) {
        (self.name, self.change) = (name.into(), IdChange::Rewritten);
    }

    /// The tags as keys and values, sorted by key.
    pub fn tags(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        self.sorted().iter().map(|(key, value)| (&**key, &**value))
    }

    /// The value of the tag `key`, if the id has that tag.
    pub fn tag(&self, key: &str) -> Option<&str> {
        self.position(key).ok().map(|at| &*self.sorted()[at].1)
    }

    /// Adds a tag, or replaces the value of the tag that has this key.
    #[inline]
    pub fn set_tag(&mut self, key: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>) {
        let tag = (key.into(), value.into());
        match (self.position(&tag.0), self.spilled.is_empty()) {
            (Ok(at), true) => (self.on_stack[at], self.change) = (tag, IdChange::Rewritten),
            (Ok(at), false) => (self.spilled[at], self.change) = (tag, IdChange::Rewritten),
            (Err(at), true) if at == self.on_stack.len() && at < STACK_TAGS => {
                self.on_stack.push(tag)
            }
            (Err(at), true) if !self.on_stack.is_full() => self.on_stack.insert(at, tag),
            (Err(at), _) => {
                self.spilled.extend(self.on_stack.drain(..));
                self.spilled.insert(at, tag);
            }
        }
    }

    /// Removes a tag, and returns its value.
    pub fn remove_tag(&mut self, key: &str) -> Option<Cow<'a, str>> {
        let at = self.position(key).ok()?;
        let on_stack = self.spilled.is_empty();
        self.change = IdChange::Rewritten;
        Some(if on_stack { self.on_stack.remove(at).1 } else { self.spilled.remove(at).1 })
    }

    pub(crate) fn change(&self) -> IdChange {
        self.change
    }

    pub(crate) fn set_change(&mut self, change: IdChange) {
        self.change = change;
    }

    #[inline]
    pub(crate) fn set_tags<K, V>(&mut self, tags: impl IntoIterator<Item = (K, V)>)
    where
        K: Into<Cow<'a, str>>,
        V: Into<Cow<'a, str>>,
    {
        let mut tags = tags.into_iter();
        while self.spilled.is_empty() {
            let Some((key, value)) = tags.next() else { return };
            self.set_tag(key, value);
        }
        // Sort once, because inserting each tag in order would take quadratic time for a huge list
        // that is then refused anyway.
        self.spilled.extend(tags.map(|(key, value)| (key.into(), value.into())));
        self.sort_spilled();
    }

    /// This is a function of its own so that each caller of `set_tags` does not compile another sort.
    #[cold]
    fn sort_spilled(&mut self) {
        // The reversal makes the last of any duplicate keys win.
        self.spilled.reverse();
        self.spilled.sort_by(|left, right| left.0.cmp(&right.0));
        self.spilled.dedup_by(|later, kept| later.0 == kept.0);
    }

    #[inline]
    fn sorted(&self) -> &[Tag<'a>] {
        if self.spilled.is_empty() { &self.on_stack } else { &self.spilled }
    }

    #[inline]
    fn position(&self, key: &str) -> Result<usize, usize> {
        // Most keys differ in their first byte, so comparing bytewise beats calling `memcmp`.
        self.sorted().binary_search_by(|tag| tag.0.bytes().cmp(key.bytes()))
    }
}

impl Identity for IdDraft<'_> {
    #[inline]
    fn parts(&self) -> (&str, impl Iterator<Item = (&str, &str)>) {
        (self.name(), self.tags())
    }
}

/// Long parts are truncated, because a draft has not been checked against any limit yet.
impl fmt::Display for IdDraft<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, 80, 8)
    }
}

impl fmt::Debug for IdDraft<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IdDraft({self})")
    }
}
