//! Get-or-create: the one path from an id to its series.

use std::mem;

use super::{
    Event, Store,
    filters::{Admission, filter_failed},
    limits::Refusal,
    request::{Options, Request},
    scope::{NameBuffer, Scope},
};
use crate::{
    clock::unix_nanos,
    distribution::DistributionSettings,
    error::Error,
    filter::Filter,
    id::{Id, IdChange, IdDraft, Identity, Kind},
    meter::{FunctionMeter, Meter, Setup, Status},
    snapshot::ErrorSink,
};

/// What became of a request. A series that comes back from expiry is *found*.
#[repr(usize)] // As for `Meter`, a whole word makes it quicker to move.
pub(crate) enum Answer<'a> {
    Found(Meter, IdChange),
    Created(Meter, IdChange),
    /// A filter has switched the id off, which is no error.
    Denied,
    Refused(Refusal<'a>),
}

/// What the table said of an id that it could not serve as it was.
struct Lookup {
    hash: u64,
    /// A dormant series, or a function that is to be replaced.
    known: Option<Meter>,
    is_live: bool,
    room: Result<(), Refusal<'static>>,
}

impl Answer<'_> {
    /// `None` if the id was denied.
    pub(crate) fn into_result(self, id: &IdDraft<'_>) -> Result<Option<Meter>, Error> {
        match self {
            Self::Found(meter, _) | Self::Created(meter, _) => Ok(Some(meter)),
            Self::Denied => Ok(None),
            Self::Refused(refusal) => Err(refusal.into_error(id)),
        }
    }
}

impl Store {
    /// Scopes an id, maps it once, looks it up, and if it has no live series, admits it and inserts one.
    /// It leaves `id` as the filters made it.
    #[inline(always)]
    pub(crate) fn resolve<'a>(
        &'a self,
        scope: &'a Scope,
        id: &mut IdDraft<'a>,
        buffer: &'a mut NameBuffer,
        request: &mut Request<'_>,
    ) -> Answer<'a> {
        let (mut unfiltered, mut mapped) = (None, Ok(()));
        if !request.options.is_filtered {
            scope.apply(id, buffer);
            unfiltered = request.function.as_ref().map(|_| Id::from(&*id));
            mapped = self.filters.map(id).map_err(Refusal::from);
        }
        if let Err(refusal) = mapped {
            return self.refuse(refusal, id);
        }
        match self.find_or_admit(id, unfiltered, request) {
            Ok(answer) => answer,
            Err(refusal) => self.refuse(refusal, id),
        }
    }

    fn refuse<'a>(&self, refusal: Refusal<'a>, id: &IdDraft<'_>) -> Answer<'a> {
        if !self.reporter.has_listeners() {
            return Answer::Refused(refusal);
        }
        let error = refusal.into_error(id);
        self.reporter.notify(Event::Failed(&error));
        Answer::Refused(error.into())
    }

    /// This tries again after a filter has retagged the id, or another thread has changed the id's series.
    /// It is inlined, so that a short form pays nothing for the options that it does not have.
    #[inline(always)]
    fn find_or_admit<'a>(
        &'a self,
        id: &mut IdDraft<'a>,
        unfiltered: Option<Id>,
        request: &mut Request<'_>,
    ) -> Result<Answer<'a>, Refusal<'a>> {
        let mut retags = 0;
        loop {
            let (hash, table) = (id.hashed(), self.table.read());
            let (known, room) = (table.get_hashed(hash, id).cloned(), table.room_for(request));
            let is_live = known.as_ref().is_some_and(|known| known.state().is_live());
            drop(table);
            match &known {
                Some(stale @ Meter::Function(function)) if function.has_outlived_its_subject() => {
                    self.remove(stale);
                    continue;
                }
                Some(Meter::Function(_)) if request.options.replace => {}
                Some(known) => request.check_reuse(known, id)?,
                None => request.check_id(id, &self.limits)?,
            }
            let lookup = match known {
                Some(known) if is_live && !request.options.replace => {
                    self.reuse(&known, id, request.options);
                    return Ok(Answer::Found(known, id.change()));
                }
                known => Lookup { hash, known, is_live, room },
            };
            if let Some(answer) = self.admit(id, lookup, &unfiltered, request, &mut retags)? {
                return Ok(answer);
            }
        }
    }

    /// Asks the filters and the limits, and inserts the series. `None` if the id must be looked up again.
    #[inline(never)]
    fn admit<'a>(
        &'a self,
        id: &mut IdDraft<'a>,
        Lookup { hash, known, is_live, room }: Lookup,
        unfiltered: &Option<Id>,
        request: &mut Request<'_>,
        retags: &mut usize,
    ) -> Result<Option<Answer<'a>>, Refusal<'a>> {
        let places = match self.filters.admit(id, retags)? {
            Admission::Granted { places } => places,
            Admission::Denied => return Ok(Some(Answer::Denied)),
            Admission::Retagged { by } => {
                known.inspect(|dormant| self.report_kept_level(dormant, by));
                return Ok(None);
            }
        };
        // A function that replaces another takes no more room.
        let inserted =
            room.or_else(|full| if is_live { Ok(()) } else { Err(full) }).and_then(|()| {
                self.insert((hash, id), known.as_ref(), unfiltered.clone(), request, places)
            });
        if !matches!(inserted, Ok(Some(_))) {
            self.filters.release(id, places);
        }
        Ok(inserted?.map(|meter| {
            if known.is_none() || is_live {
                return Answer::Created(meter, id.change());
            }
            self.reuse(&meter, id, request.options);
            Answer::Found(meter, id.change())
        }))
    }

    /// Gives an admitted id a live series, which takes over the `places` in the filters. That is `known`
    /// if it is dormant, and otherwise a new one. `None` if the id no longer leads to `known`.
    fn insert(
        &self,
        (hash, id): (u64, &IdDraft<'_>),
        known: Option<&Meter>,
        unfiltered: Option<Id>,
        request: &mut Request<'_>,
        places: u32,
    ) -> Result<Option<Meter>, Refusal<'static>> {
        let (options, kind) = (request.options, request.kind);
        let is_configured = known.is_none() && request.is_distribution();
        let configured = is_configured.then(|| self.configure(id, kind, options)).transpose()?;
        let settings = configured.as_ref().unwrap_or(&options.settings);
        let setup = Setup { settings, scale: options.scale, layouts: &self.layouts };
        let now = unix_nanos(self.clock.system_time());

        // Declared before the lock, so that it is dropped after it.
        let mut garbage = Vec::new();
        let mut table = self.table.write();
        let created = |meter: &Meter| meter.state().created;
        if table.get_hashed(hash, id).map(created) != known.map(created) {
            return Ok(None);
        }
        let replaced = match known {
            Some(old @ Meter::Function(_)) => Some(old),
            Some(raced) if raced.state().status() == Status::Live => return Ok(None),
            _ => table.room_for(request).map(|()| None)?,
        };
        let meter = match known.filter(|_| replaced.is_none()) {
            Some(dormant) => {
                // Like a new series, it gets a whole idle period in which to be written.
                dormant.state().note_activity();
                dormant.clone()
            }
            None => {
                let state = table.new_state(id, request, now, &self.clock)?;
                match unfiltered.zip(request.function.take()) {
                    Some((id, input)) => Meter::Function(FunctionMeter::new(state, id, input)),
                    None => Meter::create(kind, state, &setup)?,
                }
            }
        };
        let freed = replaced.and_then(|old| table.remove(old, &mut garbage));
        match meter.state().status() {
            Status::Dormant => table.wake(&meter, places),
            _ => table.insert(hash, &meter, places, options),
        }
        drop(table);

        if known.is_none() && meter.metadata().spelled.is_some() != options.spelled.is_some() {
            let reason = "is both imported and this program's own, so scrapes spell it as its first series had it";
            self.reporter.report_once(&Error::conflict(id.name(), reason));
        }
        freed.inspect(|&places| self.give_back(&meter, places));
        self.deliver_events(meter.id());
        Ok(Some(meter))
    }

    /// What the filters make of a builder's settings for a timer or a summary.
    fn configure(
        &self,
        id: &IdDraft<'_>,
        kind: Kind,
        options: &Options<'_>,
    ) -> Result<DistributionSettings, Error> {
        let mut settings = options.settings.clone();
        settings.quantiles = settings.quantiles.or(options.default_quantiles.map(Vec::from));
        let known = || self.table.read().name(id.name())?.metadata.read().unit().map(Box::from);
        settings.subject.unit = known().or(options.unit.as_deref().map(Box::from));
        let configured = self.filters.configure(id, kind, &mut settings);
        configured.map_err(|cause| filter_failed(id, cause))?;
        if mem::take(&mut settings.subject).has_wrong_bucket_type && !settings.has_bounds() {
            let reason = match kind {
                Kind::Timer => "a filter gives numbers, and a timer takes `Duration`s",
                _ => "a filter gives `Duration`s, and the summary has no unit of time",
            };
            self.report_unmet("buckets", id, reason);
        }
        Ok(settings)
    }

    /// Applies a request to a series that exists. Its name takes any text that it lacks. The series keeps
    /// its settings, so others that are asked for are reported.
    #[inline(always)]
    fn reuse(&self, known: &Meter, id: &IdDraft<'_>, asked: &Options<'_>) {
        let (name, (description, unit)) = (&known.state().name, asked.texts());
        if (description, unit) != (None, None) && name.metadata.read().lacks(description, unit) {
            self.table.write().describe(name, description, unit);
        }
        // An overflow series stands for many ids, and was not asked for by its own.
        if asked.has_settings() && !asked.settings.is_bridged && id.change() != IdChange::Folded {
            self.report_late_settings(known, id, asked);
        }
    }

    fn report_late_settings(&self, known: &Meter, id: &IdDraft<'_>, asked: &Options<'_>) {
        let unmet_by = |settings: &DistributionSettings| {
            let setup = Setup { settings, scale: asked.scale, layouts: &self.layouts };
            known.recorded()?.first_unmet(&setup)
        };
        let unmet = match known.recorded_kind() {
            _ if asked.per_core && !known.state().per_core => Some("per_core"),
            // A filter may have overruled the first builder as it would this one.
            Some(kind) if kind.is_distribution() => unmet_by(&asked.settings)
                .and_then(|_| unmet_by(&self.configure(id, kind, asked).ok()?)),
            _ => unmet_by(&asked.settings),
        };
        let reason = "a meter was registered earlier without it, and stays so";
        unmet.inspect(|setting| self.report_unmet(setting, id, reason));
    }

    /// It is reported once for a name, however many series that has.
    fn report_unmet(&self, setting: &str, id: &IdDraft<'_>, reason: &str) {
        let setting = format!("{setting} of `{}`", id.name());
        self.reporter.report_once(&Error::setting(setting, reason));
    }

    /// Reports that folding has bypassed the value that a dormant series keeps. Other folds are no error.
    #[cold]
    fn report_kept_level(&self, dormant: &Meter, folded_by: &dyn Filter) {
        let id = dormant.id();
        match folded_by.__cap(Some(&id.into())) {
            _ if !dormant.has_lasting_value() => {}
            Some(cap) => self.reporter.report_limit(|| Error::limit(id, &cap.name, cap.max)),
            None => {
                let reason = "has expired and keeps its level, but a filter has no place for it";
                self.reporter.report(&Error::conflict(id, reason));
            }
        }
    }
}
