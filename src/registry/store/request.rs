//! What a caller asks of a meter, and the checks of that against what is registered.

use std::borrow::Cow;

use super::{
    limits::{Limits, Refusal},
    report::ERRORS_NAME,
};
use crate::{
    distribution::DistributionSettings,
    error::Error,
    id::{IdDraft, Kind, Metadata, Spelled},
    meter::{Input, Meter},
};

/// The tag of a meter that has one series for each core.
pub(crate) const CORE_TAG: &str = "core";

/// All that a builder sets besides the id.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options<'a> {
    pub(crate) description: Option<Cow<'a, str>>,
    pub(crate) unit: Option<Cow<'a, str>>,
    pub(crate) settings: DistributionSettings,
    /// The quantiles of a facade, which must be able to ask with no allocation.
    pub(crate) default_quantiles: Option<&'static [f64]>,
    pub(crate) scale: Option<f64>,
    pub(crate) per_core: bool,
    pub(crate) replace: bool,
    pub(crate) spelled: Option<Spelled>,
    /// The id is that of a series, so the scope and the filters must not change it a second time.
    pub(crate) is_filtered: bool,
    /// The library's own meters must appear even in a full registry.
    pub(crate) ignore_series_limits: bool,
}

impl Options<'_> {
    #[inline]
    pub(super) fn has_settings(&self) -> bool {
        self.per_core || self.scale.is_some() || self.settings != DistributionSettings::default()
    }

    /// The description and the unit.
    #[inline]
    pub(super) fn texts(&self) -> (Option<&str>, Option<&str>) {
        (self.description.as_deref(), self.unit.as_deref())
    }
}

pub(crate) struct Request<'a> {
    pub(crate) kind: Kind,
    pub(crate) options: &'a Options<'a>,
    /// Where a function's values come from, or `None` for a handle. A new series takes it. A refused one
    /// stays here, so that its user code is not dropped under the lock.
    pub(crate) function: Option<Input>,
}

impl<'a> Request<'a> {
    pub(crate) fn for_handle(kind: Kind, options: &'a Options<'a>) -> Self {
        Self { kind, options, function: None }
    }

    pub(super) fn is_distribution(&self) -> bool {
        self.kind.is_distribution() && self.function.is_none()
    }

    /// Checks an id that has no series.
    pub(crate) fn check_id(
        &self,
        id: &IdDraft<'_>,
        limits: &Limits,
    ) -> Result<(), Refusal<'static>> {
        limits.check_id(id)?;
        if self.options.per_core && id.tag(CORE_TAG).is_some() {
            return Err(Error::invalid_id(id, "a per-core meter sets the tag `core` itself").into());
        }
        if id.name() == ERRORS_NAME {
            return Err(Error::invalid_id(id, "the library keeps that name for itself").into());
        }
        Ok(())
    }

    /// Checks that the kind and the unit agree with those of a name that is in use.
    pub(crate) fn check_name(&self, id: &IdDraft<'_>, metadata: &Metadata) -> Result<(), Error> {
        let objection = metadata.objection(self.kind, self.binding_unit());
        objection.map_or(Ok(()), |objection| Err(Error::conflict(id, objection)))
    }

    /// A facade's meter records whatever its description says, and the facade reports a wrong unit itself.
    fn binding_unit(&self) -> Option<&str> {
        self.options.unit.as_deref().filter(|_| !self.options.settings.is_bridged)
    }

    /// Checks that the series that has the id can serve this request.
    #[inline]
    pub(super) fn check_reuse(&self, known: &Meter, id: &IdDraft<'_>) -> Result<(), Error> {
        if known.recorded_kind() != Some(self.kind) || self.binding_unit().is_some() {
            self.check_name(id, &known.state().name.metadata.read())?;
        }
        let conflict = match (known, &self.function) {
            // Filters may map several of one library's ids to one series.
            (Meter::Function(old), Some(new))
                if old.source().is_some() && old.source() == new.source() =>
            {
                return Ok(());
            }
            (Meter::Function(old), _) if old.source().is_some() => {
                "is already imported from another library"
            }
            (Meter::Function(_), None) => "is already read from a function",
            (Meter::Function(_), Some(_)) if self.kind == Kind::Info => return Ok(()),
            (Meter::Function(_), Some(_)) => "already has a function, which stays; see `replace()`",
            (_, Some(_)) => "is already recorded through a handle",
            (_, None) => return Ok(()),
        };
        Err(Error::conflict(id, conflict))
    }
}
