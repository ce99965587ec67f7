//! What a registry refuses.

use crate::{error::Error, id::IdDraft};

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) max_series: usize,
    pub(super) max_distributions: usize,
    pub(super) max_tags: usize,
    pub(super) max_name_bytes: usize,
    pub(super) max_tag_value_bytes: usize,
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

/// How many series count against the limits.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Live {
    pub(super) series: usize,
    pub(super) distributions: usize,
}

impl Limits {
    pub(super) fn check_id(&self, id: &IdDraft<'_>) -> Result<(), Error> {
        at_most(id, id.name().len(), "max_name_bytes", self.max_name_bytes)?;
        at_most(id, id.tags().len(), "max_tags", self.max_tags)?;
        for (key, value) in id.tags() {
            at_most(id, key.len(), "max_name_bytes", self.max_name_bytes)?;
            at_most(id, value.len(), "max_tag_value_bytes", self.max_tag_value_bytes)?;
        }
        match (id.name(), id.tag("")) {
            ("", _) => Err(invalid(id, "its name is empty")),
            (_, Some(_)) => Err(invalid(id, "a tag key is empty")),
            _ => Ok(()),
        }
    }

    pub(super) fn check_room(
        &self,
        id: &IdDraft<'_>,
        live: Live,
        is_distribution: bool,
    ) -> Result<(), Error> {
        at_most(id, live.series + 1, "max_series", self.max_series)?;
        match is_distribution {
            true => {
                at_most(id, live.distributions + 1, "max_distributions", self.max_distributions)
            }
            false => Ok(()),
        }
    }
}

fn at_most(id: &IdDraft<'_>, size: usize, limit: &str, max: usize) -> Result<(), Error> {
    if size <= max { Ok(()) } else { Err(Error::limit(id, limit, max)) }
}

pub(super) fn invalid(id: &IdDraft<'_>, reason: &'static str) -> Error {
    Error::InvalidId { id: id.to_string(), reason: reason.to_owned() }
}
