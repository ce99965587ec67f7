//! Filters that cap cardinality. They keep state only for the series that they accept, so refused
//! ids use no memory.

use super::{Cap, Decision, Filter, IdDraft};
use crate::id::{Identity, hash_text};

struct MaxSeries {
    prefix: String,
    cap: Cap,
}

/// Limits the number of series whose name starts with `prefix`. While `max` such series exist, new
/// ones are refused.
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

/// A filter that limits the number of values of one tag. Create it with [`max_tag_values`].
#[derive(Debug)]
pub struct MaxTagValues {
    prefix: String,
    key: String,
    overflow: Option<String>,
    cap: Cap,
}

/// Limits the tag `key` to `max` distinct values, counted across all meters whose name starts with
/// `prefix`. By default, a series with a further value is refused.
///
/// A value stops counting against the limit when its last series is removed or expires.
pub fn max_tag_values(prefix: &str, key: &str, max: usize) -> MaxTagValues {
    let cap = Cap::new(format!("max_tag_values(\"{prefix}\", \"{key}\")"), max);
    MaxTagValues { prefix: prefix.into(), key: key.into(), overflow: None, cap }
}

impl MaxTagValues {
    /// Replaces values over the limit with `overflow_value` instead of refusing them, so that
    /// totals stay correct. `overflow_value` does not count against the limit.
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
