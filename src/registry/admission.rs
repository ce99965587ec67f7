//! Taking an id through the filters. They are user code, so no lock is held.

use std::sync::atomic::Ordering::Relaxed;

use super::Inner;
use crate::{
    error::{Error, contain_panic},
    filter::Decision,
    id::{Id, IdDraft},
    meter::SeriesState,
};

/// What the filters made of an id that has no meter.
pub(super) enum Admission<'a> {
    Granted(Passes<'a>),
    Denied,
    Retag(&'a str, &'a str),
}

/// The places that filters hold for an id. They go back unless a series takes them.
pub(super) struct Passes<'a> {
    inner: &'a Inner,
    count: usize,
}

impl Passes<'_> {
    pub(super) fn give_to(&self, state: &SeriesState) {
        state.filters_passed.store(self.count as u32, Relaxed);
    }

    pub(super) fn give_back(&self, id: &IdDraft<'_>) {
        self.inner.release(id, self.count);
    }
}

impl Inner {
    #[inline]
    pub(super) fn map<'a>(&'a self, draft: &mut IdDraft<'a>) -> Result<(), Error> {
        if self.filters.is_empty() {
            return Ok(());
        }
        let mapped = contain_panic(|| self.filters.iter().for_each(|filter| filter.map(draft)));
        mapped.map_err(|cause| filter_failed(draft, cause))
    }

    pub(super) fn admit<'a>(&'a self, draft: &IdDraft<'_>) -> Result<Admission<'a>, Error> {
        let mut passes = Passes { inner: self, count: 0 };
        for filter in &self.filters {
            let refusal = match contain_panic(|| filter.accept(draft)) {
                Ok(passed @ (Decision::Neutral | Decision::Accept)) => {
                    passes.count += 1;
                    if passed == Decision::Accept { break } else { continue }
                }
                Ok(Decision::Deny) => Ok(Admission::Denied),
                Ok(Decision::Retag { key, value }) => Ok(Admission::Retag(key, value)),
                Ok(Decision::OverLimit { limit, max }) => Err(Error::limit(draft, limit, max)),
                Err(cause) => Err(filter_failed(draft, cause)),
            };
            if self.idle_expiry.is_some()
                && matches!(refusal, Ok(Admission::Retag(..)) | Err(Error::Limit { .. }))
                && filter.__cap(draft).is_none()
            {
                self.was_refused.store(true, Relaxed);
            }
            passes.give_back(draft);
            return refusal;
        }
        Ok(Admission::Granted(passes))
    }

    pub(super) fn release(&self, id: &IdDraft<'_>, filters_passed: usize) {
        for filter in &self.filters[..filters_passed] {
            if let Err(cause) = contain_panic(|| filter.release(id)) {
                self.reporter.report(&filter_failed(id, cause));
            }
        }
    }

    /// What filters make of the id of a row that is not registered. `None` if they deny it.
    /// Such a row holds no place in a filter that counts series.
    pub(super) fn row_id(&self, draft: IdDraft<'_>) -> Result<Option<Id>, Error> {
        let mut draft = draft;
        self.map(&mut draft)?;
        self.limits.check_id(&draft)?;
        match self.admit(&draft)? {
            Admission::Granted(passes) => passes.give_back(&draft),
            Admission::Retag(key, value) => draft.set_tag(key, value),
            Admission::Denied => return Ok(None),
        }
        Ok(Some(Id::from(&draft)))
    }
}

pub(super) fn filter_failed(draft: &IdDraft<'_>, cause: String) -> Error {
    Error::callback(format_args!("a filter, on `{draft}`,"), cause)
}
