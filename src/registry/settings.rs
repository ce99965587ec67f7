//! The settings that a meter gets, and reports of those that it cannot get.

use std::mem;

use super::{Inner, admission::filter_failed, options::Options};
use crate::{
    distribution::DistributionSettings,
    error::{Error, contain_panic},
    id::{IdDraft, Kind},
    meter::{Meter, Setup},
    snapshot::Notices,
};

impl Inner {
    /// What the filters make of a builder's settings for a timer or a summary.
    pub(super) fn configure(
        &self,
        id: &IdDraft<'_>,
        kind: Kind,
        options: &Options<'_>,
    ) -> Result<DistributionSettings, Error> {
        let mut settings = options.settings.clone();
        if self.filters.is_empty() {
            return Ok(settings);
        }
        let known = || self.table.read().name(id.name())?.metadata.lock().unit().map(Box::from);
        settings.subject.unit = known().or(options.unit.as_deref().map(Box::from));
        let each = || self.filters.iter().for_each(|one| one.configure(id, kind, &mut settings));
        contain_panic(each).map_err(|cause| filter_failed(id, cause))?;
        if mem::take(&mut settings.subject).has_misfit_buckets && !settings.has_bounds() {
            let reason = match kind {
                Kind::Timer => "a filter gives numbers, and a timer takes `Duration`s",
                _ => "a filter gives `Duration`s, and the summary has no unit of time",
            };
            self.report_unmet("buckets", id, reason);
        }
        Ok(settings)
    }

    /// For a meter that exists already, and so keeps the settings that it has.
    pub(super) fn report_late_settings(
        &self,
        known: &Meter,
        id: &IdDraft<'_>,
        asked: &Options<'_>,
    ) {
        let unmet_by = |settings: &DistributionSettings| {
            known.recorded()?.first_unmet(&Setup {
                settings,
                scale: asked.scale,
                layouts: &self.layouts,
            })
        };
        let unmet = match known.recorded_kind() {
            _ if asked.per_core && !known.state().per_core => Some("per_core"),
            // A filter may have overruled the first builder as it would this one.
            Some(kind) if kind.is_distribution() => unmet_by(&asked.settings)
                .and_then(|_| unmet_by(&self.configure(id, kind, asked).ok()?)),
            _ => unmet_by(&asked.settings),
        };
        if let Some(setting) = unmet {
            self.report_unmet(
                setting,
                id,
                "a meter was registered earlier without it, and stays so",
            );
        }
    }

    /// Once for a name, however many series it has.
    fn report_unmet(&self, setting: &str, id: &IdDraft<'_>, reason: &str) {
        let setting = format!("{setting} of `{}`", id.name());
        self.reporter.report_once(&Error::setting(setting, reason));
    }
}
