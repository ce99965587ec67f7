//! What a registry refuses.

use std::fmt::Write;

use crate::{error::Error, id::IdDraft};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) max_series: usize,
    pub(crate) max_distributions: usize,
    pub(crate) max_tags: usize,
    pub(crate) max_name_bytes: usize,
    pub(crate) max_tag_value_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_series: 1_000_000,
            max_distributions: 50_000,
            max_tags: 32,
            max_name_bytes: 512,
            max_tag_value_bytes: 4096,
        }
    }
}

impl Limits {
    pub(super) fn check_id(&self, id: &IdDraft<'_>) -> Result<(), Refusal<'static>> {
        at_most(id.name().len(), "max_name_bytes", self.max_name_bytes)?;
        at_most(id.tags().len(), "max_tags", self.max_tags)?;
        for (key, value) in id.tags() {
            at_most(key.len(), "max_name_bytes", self.max_name_bytes)?;
            at_most(value.len(), "max_tag_value_bytes", self.max_tag_value_bytes)?;
        }
        // The keys are sorted, so an empty one comes first.
        match (id.name(), id.tags().next()) {
            ("", _) => Err(Error::invalid_id(id, "its name is empty").into()),
            (_, Some(("", _))) => Err(Error::invalid_id(id, "a tag key is empty").into()),
            _ => Ok(()),
        }
    }
}

pub(super) fn at_most(size: usize, limit: &str, max: usize) -> Result<(), Refusal<'_>> {
    if size <= max { Ok(()) } else { Err(Refusal::OverLimit { limit, max }) }
}

/// Why an id gets no series. A limit can refuse every call, so its error is made only for those who read it.
pub(crate) enum Refusal<'a> {
    OverLimit { limit: &'a str, max: usize },
    Other(Box<Error>),
}

impl Refusal<'_> {
    pub(crate) fn into_error(self, id: &IdDraft<'_>) -> Error {
        match self {
            Self::OverLimit { limit, max } => {
                // Growing the text piece by piece would take longer than the rest of a refusal.
                let mut text = String::with_capacity(128);
                let _ = write!(text, "{id}");
                Error::Limit { id: text, limit: limit.to_owned(), max }
            }
            Self::Other(error) => *error,
        }
    }
}

impl From<Error> for Refusal<'_> {
    fn from(error: Error) -> Self {
        Self::Other(Box::new(error))
    }
}
