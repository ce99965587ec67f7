//! Filters that cap cardinality. They remember what they let in, and nothing that they refused.

use super::{Cap, Decision, Filter, IdDraft};
use crate::id::{Identity, hash_text};

struct MaxSeries {
    prefix: String,
    cap: Cap,
}

/// Refuses new series once `max` of those whose name starts with `prefix` exist.
pub fn max_series(prefix: &str, max: usize) -> Box<dyn Filter> {
    let cap = Cap::new(format!("max_series(\"{prefix}\")"), max);
    Box::new(MaxSeries { prefix: prefix.to_owned(), cap })
}

impl Filter for MaxSeries {
    fn accept(&self, id: &IdDraft<'_>) -> Decision<'_> {
        match self.__cap(Some(id)) {
            Some(cap) if !cap.take(id.hashed()) => cap.refusal(),
            _ => Decision::Neutral,
        }
    }

    fn release(&self, id: &IdDraft<'_>) {
        self.__cap(Some(id)).inspect(|cap| cap.give_back(id.hashed()));
    }

    fn __cap(&self, id: Option<&IdDraft<'_>>) -> Option<&Cap> {
        id.is_none_or(|id| id.name().starts_with(&self.prefix)).then_some(&self.cap)
    }
}

/// The filter that [`max_tag_values`] makes.
#[derive(Debug)]
pub struct MaxTagValues {
    prefix: String,
    key: String,
    overflow: Option<String>,
    cap: Cap,
}

/// Refuses new values of the tag `key` once meters under `prefix` have `max` of them between them.
/// A value gives its place back when its last series is removed or expires.
pub fn max_tag_values(prefix: &str, key: &str, max: usize) -> MaxTagValues {
    let cap = Cap::new(format!("max_tag_values(\"{prefix}\", \"{key}\")"), max);
    MaxTagValues { prefix: prefix.into(), key: key.into(), overflow: None, cap }
}

impl MaxTagValues {
    /// Records further values under this one instead of refusing them, so that totals stay right.
    #[must_use]
    pub fn fold_into(self, overflow_value: &str) -> Self {
        Self { overflow: Some(overflow_value.to_owned()), ..self }
    }

    fn counted_value<'a>(&self, id: &'a IdDraft<'_>) -> Option<&'a str> {
        let value = id.tag(&self.key).filter(|_| id.name().starts_with(&self.prefix));
        value.filter(|&value| Some(value) != self.overflow.as_deref())
    }
}

impl Filter for MaxTagValues {
    fn accept(&self, id: &IdDraft<'_>) -> Decision<'_> {
        let has_place = self.counted_value(id).is_none_or(|value| self.cap.take(hash_text(value)));
        match &self.overflow {
            _ if has_place => Decision::Neutral,
            Some(value) => Decision::Retag { key: &self.key, value },
            None => self.cap.refusal(),
        }
    }

    fn release(&self, id: &IdDraft<'_>) {
        self.counted_value(id).inspect(|value| self.cap.give_back(hash_text(value)));
    }

    fn __cap(&self, id: Option<&IdDraft<'_>>) -> Option<&Cap> {
        id.is_none_or(|id| self.counted_value(id).is_some()).then_some(&self.cap)
    }
}
