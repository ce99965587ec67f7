//! Taking an id through the filters. They are user code, so their panics are contained.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use super::{
    limits::{Limits, Refusal},
    report::Reporter,
};
use crate::{
    distribution::DistributionSettings,
    error::{Error, contain_panic},
    filter::{Cap, Decision, Filter},
    id::{Id, IdChange, IdDraft, Kind},
};

pub(crate) struct FilterChain {
    filters: Vec<Box<dyn Filter>>,
    reporter: Arc<Reporter>,
    /// Whether a user's own filter has lately had no place for a series.
    has_refused: AtomicBool,
}

/// What the filters say of an id that has no live series.
pub(super) enum Admission<'a> {
    /// So many filters, from the first, now hold a place for the id. The caller must give those places
    /// to a series, or [release](FilterChain::release) them.
    Granted {
        places: u32,
    },
    Denied,
    /// A filter has changed a tag of the id, which must be looked up and admitted anew.
    Retagged {
        by: &'a dyn Filter,
    },
}

impl FilterChain {
    pub(crate) fn new(filters: Vec<Box<dyn Filter>>, reporter: Arc<Reporter>) -> Self {
        Self { filters, reporter, has_refused: AtomicBool::new(false) }
    }

    /// Runs every `map`. From here on, [`IdDraft::change`] tells what the filters have done to the id.
    #[inline]
    pub(crate) fn map<'a>(&'a self, id: &mut IdDraft<'a>) -> Result<(), Error> {
        id.set_change(IdChange::None);
        let mapped = contain_panic(|| self.filters.iter().for_each(|filter| filter.map(id)));
        mapped.map_err(|cause| filter_failed(id, cause))
    }

    /// Asks each filter in turn until one decides. `retags` counts the times that this id has been retagged.
    pub(super) fn admit<'a>(
        &'a self,
        id: &mut IdDraft<'a>,
        retags: &mut usize,
    ) -> Result<Admission<'a>, Refusal<'a>> {
        for (places, filter) in (0..).zip(&self.filters) {
            let decision = contain_panic(|| filter.accept(id));
            match decision {
                Ok(Decision::Neutral) => continue,
                Ok(Decision::Accept) => return Ok(Admission::Granted { places: places + 1 }),
                Ok(Decision::Retag { .. } | Decision::OverLimit { .. })
                    if !self.has_refused.load(Relaxed) && filter.__cap(Some(id)).is_none() =>
                {
                    self.has_refused.store(true, Relaxed);
                }
                _ => {}
            }
            self.release(id, places);
            return match decision.map_err(|cause| filter_failed(id, cause))? {
                Decision::OverLimit { limit, max } => Err(Refusal::OverLimit { limit, max }),
                // Each filter may retag once. More than that is a loop.
                Decision::Retag { .. } if *retags == self.filters.len() => {
                    Err(filter_failed(id, "it keeps retagging the id".into()).into())
                }
                Decision::Retag { key, value } => {
                    id.set_tag(key, value);
                    id.set_change(IdChange::Folded);
                    *retags += 1;
                    Ok(Admission::Retagged { by: &**filter })
                }
                Decision::Deny | Decision::Accept | Decision::Neutral => Ok(Admission::Denied),
            };
        }
        Ok(Admission::Granted { places: self.filters.len() as u32 })
    }

    pub(super) fn release(&self, id: &IdDraft<'_>, places: u32) {
        for filter in &self.filters[..places as usize] {
            if let Err(cause) = contain_panic(|| filter.release(id)) {
                self.reporter.report(&filter_failed(id, cause));
            }
        }
    }

    /// Runs every `configure`. The error is the message of a panic.
    pub(super) fn configure(
        &self,
        id: &IdDraft<'_>,
        kind: Kind,
        settings: &mut DistributionSettings,
    ) -> Result<(), String> {
        contain_panic(|| self.filters.iter().for_each(|one| one.configure(id, kind, settings)))
    }

    /// The id of a row, which is admitted as a series is but then holds no place. `None` if it is denied.
    pub(crate) fn admit_row(&self, id: IdDraft<'_>, limits: &Limits) -> Result<Option<Id>, Error> {
        let (mut id, mut retags) = (id, 0);
        self.map(&mut id)?;
        loop {
            let admitted = limits.check_id(&id).and_then(|()| self.admit(&mut id, &mut retags));
            match admitted.map_err(|refusal| refusal.into_error(&id))? {
                Admission::Granted { places } => {
                    self.release(&id, places);
                    return Ok(Some(Id::from(&id)));
                }
                Admission::Denied => return Ok(None),
                Admission::Retagged { .. } => {}
            }
        }
    }

    /// The library's own caps.
    pub(crate) fn caps(&self) -> impl Iterator<Item = &Cap> {
        self.filters.iter().filter_map(|filter| filter.__cap(None))
    }

    /// Whether an id counts against one of the library's own caps that is full.
    pub(crate) fn is_capped(&self, id: &IdDraft<'_>) -> bool {
        self.filters.iter().filter_map(|filter| filter.__cap(Some(id))).any(|cap| cap.is_full())
    }

    /// Whether a user's own filter has had no place for some series since the last call.
    pub(crate) fn take_refusal(&self) -> bool {
        self.has_refused.swap(false, Relaxed)
    }
}

pub(super) fn filter_failed(id: &IdDraft<'_>, cause: String) -> Error {
    Error::callback(format_args!("a filter, on `{id}`,"), cause)
}
