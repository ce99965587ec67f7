//! What a builder asks of a meter.

use std::borrow::Cow;

use crate::{distribution::DistributionSettings, id::Spelled};

/// The tag of a meter that has one series for each core.
pub(super) const CORE_TAG: &str = "core";

/// All that a builder sets besides the id.
#[derive(Clone, Debug, Default)]
pub(super) struct Options<'a> {
    pub(super) description: Option<Cow<'a, str>>,
    pub(super) unit: Option<Cow<'a, str>>,
    pub(super) settings: DistributionSettings,
    pub(super) scale: Option<f64>,
    pub(super) per_core: bool,
    pub(super) replace: bool,
    pub(super) spelled: Option<Spelled>,
    /// The library's own meters must appear even in a full registry.
    pub(super) ignore_series_limits: bool,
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
