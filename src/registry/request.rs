//! Checking a request for a meter, alone and against what is registered.

use super::{
    Inner,
    limits::invalid,
    options::{CORE_TAG, Options},
    report::ERRORS_NAME,
};
use crate::{
    error::Error,
    id::{IdDraft, Kind, Metadata},
    meter::Meter,
};

/// A meter that is being asked for.
pub(super) struct Request<'r, 'o> {
    pub(super) kind: Kind,
    pub(super) is_function: bool,
    /// The source of an imported series. Filters may map several of its ids to one.
    pub(super) source: Option<u64>,
    pub(super) options: &'r Options<'o>,
}

impl Request<'_, '_> {
    pub(super) fn is_distribution(&self) -> bool {
        self.kind.is_distribution() && !self.is_function
    }

    pub(super) fn check_shares(
        &self,
        draft: &IdDraft<'_>,
        metadata: &Metadata,
    ) -> Result<(), Error> {
        // A facade's meter records whatever its description says, and the facade reports that.
        let unit = self.options.unit.as_deref().filter(|_| !self.options.settings.is_bridged);
        let objection = metadata.objection(self.kind, unit);
        objection.map_or(Ok(()), |objection| Err(Error::conflict(draft, objection)))
    }
}

impl Inner {
    pub(super) fn check_request(
        &self,
        draft: &IdDraft<'_>,
        request: &Request<'_, '_>,
    ) -> Result<(), Error> {
        self.limits.check_id(draft)?;
        if request.options.per_core && draft.tag(CORE_TAG).is_some() {
            return Err(invalid(draft, "a per-core meter sets the tag `core` itself"));
        }
        if draft.name() == ERRORS_NAME {
            return Err(invalid(draft, "the library keeps that name for itself"));
        }
        Ok(())
    }

    /// Finds at once what would fail for every member of a family.
    pub(super) fn check_family(
        &self,
        id: &IdDraft<'_>,
        kind: Kind,
        options: &Options<'_>,
    ) -> Result<(), Error> {
        let request = Request { kind, is_function: false, source: None, options };
        self.check_request(id, &request)?;
        let table = self.table.read();
        table.name(id.name()).map_or(Ok(()), |name| request.check_shares(id, &name.metadata.lock()))
    }

    /// The meter that has the id already, if it can serve the request.
    pub(super) fn reuse(
        &self,
        known: Meter,
        draft: &IdDraft<'_>,
        request: &Request<'_, '_>,
    ) -> Result<Meter, Error> {
        let (description, unit) = request.options.texts();
        let metadata = known.metadata();
        request.check_shares(draft, &metadata)?;
        let source = if let Meter::Function(known) = &known { known.source() } else { None };
        match (matches!(known, Meter::Function(_)), request.is_function) {
            _ if source.is_some() && source == request.source => {}
            _ if source.is_some() => {
                return Err(Error::conflict(draft, "is already imported from another library"));
            }
            (true, false) => return Err(Error::conflict(draft, "is already read from a function")),
            (false, true) => {
                return Err(Error::conflict(draft, "is already recorded through a handle"));
            }
            (true, true) if request.kind != Kind::Info => {
                return Err(Error::conflict(
                    draft,
                    "already has a function, which stays; see `replace()`",
                ));
            }
            _ => {}
        }
        if metadata.completed(description, unit).is_some() {
            self.table.write().describe(&known.state().name, description, unit);
        }
        if request.options.has_settings() && !request.options.settings.is_bridged {
            self.report_late_settings(&known, draft, request.options);
        }
        Ok(known)
    }
}
