//! The name prefix and the tags that a view of a registry adds.

use std::{borrow::Cow, fmt::Write};

use arrayvec::ArrayString;

use crate::id::{Id, IdDraft, join_name};

/// Room for a prefixed name within the default limit, so that asking for it does not allocate.
pub(crate) type NameBuffer = ArrayString<512>;

/// An id whose name is the prefix. The default adds nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scope(Option<Id>);

impl Scope {
    pub(crate) fn nested(&self, prefix: &str, tags: &[(&str, &str)]) -> Self {
        let mut id = IdDraft::new(join_name([self.0.as_ref().map_or("", Id::name), prefix]));
        id.set_tags(self.0.iter().flat_map(Id::tags).chain(tags.iter().copied()));
        Self(Some(Id::from(&id)))
    }

    pub(crate) fn is_root(&self) -> bool {
        self.0.is_none()
    }

    #[cfg(feature = "macros")]
    pub(crate) fn sets(&self, key: &str) -> bool {
        self.0.as_ref().is_some_and(|scope| scope.tag(key).is_some())
    }

    pub(crate) fn contains(&self, id: &Id) -> bool {
        self.0.as_ref().is_none_or(|scope| {
            let rest = id.name().strip_prefix(scope.name());
            (scope.name().is_empty() || rest.is_some_and(|rest| rest.starts_with('.')))
                && scope.tags().all(|(key, value)| id.tag(key) == Some(value))
        })
    }

    #[inline]
    pub(crate) fn apply<'a>(&'a self, id: &mut IdDraft<'a>, buffer: &'a mut NameBuffer) {
        let Some(scope) = &self.0 else { return };
        let (prefix, name) = (scope.name(), id.name());
        // An empty name stays empty, to be refused.
        if !prefix.is_empty() && !name.is_empty() {
            id.set_name(match write!(buffer, "{prefix}.{name}") {
                Ok(()) => Cow::Borrowed(buffer.as_str()),
                Err(_) => Cow::Owned(join_name([prefix, name])),
            });
        }
        for (key, value) in scope.tags() {
            if id.tag(key).is_none() {
                id.set_tag(key, value);
            }
        }
    }
}
