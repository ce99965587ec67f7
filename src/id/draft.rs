//! An id on its way to the registry: borrowed, and on the stack.

use std::{borrow::Cow, fmt};

use arrayvec::ArrayVec;

use super::Identity;

/// The default limit on tags. Only ids past it use the heap.
const STACK_TAGS: usize = 32;

type Tag<'a> = (Cow<'a, str>, Cow<'a, str>);

/// An id that is being registered, as a [`Filter`](crate::filter::Filter) sees and changes it.
///
/// It borrows its text, so that asking for a series, or being refused one, allocates nothing.
#[derive(Clone)]
pub struct IdDraft<'a> {
    name: Cow<'a, str>,
    /// Sorted by key, with no key twice. They move to `spilled` when they no longer fit.
    on_stack: ArrayVec<Tag<'a>, STACK_TAGS>,
    spilled: Vec<Tag<'a>>,
    change: IdChange,
}

/// What filters have done to an id, as far as that can lead many ids to one series.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum IdChange {
    /// At most they have added tags.
    None,
    /// They have renamed it, or have replaced or removed a tag.
    Rewritten,
    /// A filter had no place for it, and has retagged it.
    Folded,
}

impl<'a> IdDraft<'a> {
    /// A draft with no tags.
    #[inline]
    pub fn new(name: impl Into<Cow<'a, str>>) -> Self {
        // A filter may put a new draft in place of the one that it was given.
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

    /// The value of one tag.
    pub fn tag(&self, key: &str) -> Option<&str> {
        self.position(key).ok().map(|at| &*self.sorted()[at].1)
    }

    /// Adds a tag, or replaces the one with this key.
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
        // One sort, since inserting each of a huge list would take quadratic time to refuse.
        self.spilled.extend(tags.map(|(key, value)| (key.into(), value.into())));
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
        // Keys mostly differ in their first byte, where this beats a call to `memcmp`.
        self.sorted().binary_search_by(|tag| tag.0.bytes().cmp(key.bytes()))
    }
}

impl Identity for IdDraft<'_> {
    #[inline]
    fn parts(&self) -> (&str, impl Iterator<Item = (&str, &str)>) {
        (self.name(), self.tags())
    }
}

/// A draft has passed no limit yet, so long parts are cut short.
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
