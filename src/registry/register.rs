//! Get-or-create. Filters and listeners run before and after the table is locked, never during.

use super::{
    Event, Inner, Registry,
    admission::{Admission, Passes, filter_failed},
    options::Options,
    request::Request,
    scope::NameBuffer,
    table::Table,
};
use crate::{
    clock::unix_nanos,
    error::Error,
    id::{Id, IdDraft, Identity, Kind, Metadata, Spelled},
    meter::{FunctionMeter, Handle, Input, Meter, Name, SeriesState, Setup},
    snapshot::Notices,
};

impl Registry {
    /// `None` if a filter denies the id.
    #[inline]
    pub(super) fn register<'a, M: Handle>(
        &'a self,
        draft: &mut IdDraft<'a>,
        buffer: &'a mut NameBuffer,
        options: &Options<'_>,
    ) -> Result<Option<M>, Error> {
        self.scope_and_map(draft, buffer)?;
        if options.texts() == (None, None)
            && !options.has_settings()
            && let Some(known) = self.inner.table.read().get(draft).and_then(M::from_meter)
        {
            return Ok(Some(known.clone()));
        }
        self.register_slowly(draft, options)
    }

    #[inline]
    pub(super) fn scope_and_map<'a>(
        &'a self,
        draft: &mut IdDraft<'a>,
        buffer: &'a mut NameBuffer,
    ) -> Result<(), Error> {
        self.apply_scope(draft, buffer);
        self.inner.announce_failure(self.inner.map(draft))
    }

    /// For an id that has been mapped, and probably has no meter yet.
    #[inline(never)]
    pub(super) fn register_slowly<'a, M: Handle>(
        &'a self,
        draft: &mut IdDraft<'a>,
        options: &Options<'_>,
    ) -> Result<Option<M>, Error> {
        if M::KIND == Kind::Timer {
            self.inner.clock.stopwatch();
        }
        if self.inner.idle_expiry.is_some() {
            self.inner.resume_timekeeping();
        }
        let request = Request { kind: M::KIND, is_function: false, source: None, options };
        let create = &mut |state, setup: &Setup<'_>| Meter::create(M::KIND, state, setup);
        let meter =
            self.inner.announce_failure(self.inner.get_or_create(draft, &request, create))?;
        Ok(meter.and_then(M::take_from_meter))
    }

    pub(super) fn register_function<'a>(
        &'a self,
        draft: &mut IdDraft<'a>,
        buffer: &'a mut NameBuffer,
        options: &Options<'_>,
        (kind, input): (Kind, Input),
    ) -> Result<FunctionMeter, Error> {
        self.apply_scope(draft, buffer);
        let request = Request { kind, is_function: true, source: input.source(), options };
        // Kept here until it is used, so that a refused one is not dropped under the lock.
        let mut parts = Some((Id::from(&*draft), input));
        let mut create = |state, _: &Setup<'_>| {
            let (unfiltered, input) = parts.take().expect("one meter is made for each request");
            Ok(Meter::Function(FunctionMeter::new(state, unfiltered, input)))
        };
        let meter = self
            .inner
            .map(draft)
            .and_then(|()| self.inner.get_or_create(draft, &request, &mut create));
        Ok(match self.inner.announce_failure(meter)? {
            Some(Meter::Function(meter)) => meter,
            _ => FunctionMeter::new(self.inner.unlisted(kind), Id::new("", &[]), Input::FedBy(0)),
        })
    }
}

type Create<'a> = dyn FnMut(SeriesState, &Setup<'_>) -> Result<Meter, Error> + 'a;

impl Inner {
    fn get_or_create<'a>(
        &'a self,
        draft: &mut IdDraft<'a>,
        request: &Request<'_, '_>,
        create: &mut Create<'_>,
    ) -> Result<Option<Meter>, Error> {
        // Each filter may retag once; more than that is a loop.
        for _ in 0..=self.filters.len() {
            let hash = draft.hashed();
            let mut known = self.table.read().get_hashed(hash, draft).cloned();
            let is_stale = |known: &mut Meter| matches!(known, Meter::Function(old) if old.has_outlived_its_subject());
            known.take_if(is_stale).inspect(|stale| _ = self.remove(stale));
            if let Some(known) = known.filter(|_| !request.options.replace) {
                return self.reuse(known, draft, request).map(Some);
            }
            self.check_request(draft, request)?;
            match self.admit(draft)? {
                Admission::Denied => return Ok(None),
                Admission::Retag(key, value) => draft.set_tag(key, value),
                Admission::Granted(passes) => {
                    let created = self.create((hash, draft), request, &passes, create);
                    if !matches!(created, Ok(Ok(_))) {
                        passes.give_back(draft);
                    }
                    return created?.or_else(|raced| self.reuse(raced, draft, request)).map(Some);
                }
            }
        }
        Err(filter_failed(draft, "it keeps retagging the id".into()))
    }

    /// The new meter, or as the inner error, the one that another thread has just made.
    fn create(
        &self,
        (hash, draft): (u64, &IdDraft<'_>),
        request: &Request<'_, '_>,
        passes: &Passes<'_>,
        create: &mut Create<'_>,
    ) -> Result<Result<Meter, Meter>, Error> {
        let is_limited = !request.options.ignore_series_limits;
        let settings = match request.is_distribution() {
            true => self.configure(draft, request.kind, request.options)?,
            false => request.options.settings.clone(),
        };
        let scale = request.options.scale;
        let setup = Setup { settings: &settings, scale, layouts: &self.layouts };

        // Declared before the lock, so that they are dropped after it.
        let (mut garbage, replaced);
        let mut table = self.table.write();
        replaced = table.get_hashed(hash, draft).cloned();
        match &replaced {
            Some(Meter::Function(_)) if request.options.replace => {}
            Some(raced) => return Ok(Err(raced.clone())),
            None if is_limited => table.check_room(draft, request.is_distribution())?,
            None => {}
        }
        let (state, completed, spelled) = self.new_state(&mut table, draft, request)?;
        passes.give_to(&state);
        let meter = create(state, &setup)?;
        garbage = Vec::new();
        let replaced = replaced.as_ref().filter(|old| table.remove(old, &mut garbage));
        table.insert(hash, &meter);
        if let Some(completed) = completed {
            table.set_metadata(&meter.state().name, completed);
        }
        drop(table);

        if let Some(step) = meter.recorded().and_then(|kind| kind.step()) {
            self.collection.timekeeping.add_step(step, &self.clock);
        }
        if spelled.is_some() != request.options.spelled.is_some() {
            let reason = "is both imported and this program's own, so scrapes spell it as its first series had it";
            self.reporter.report_once(&Error::conflict(draft.name(), reason));
        }
        replaced.inspect(|old| self.announce_removal(old));
        self.reporter.notify(Event::Added(&meter));
        Ok(Ok(meter))
    }

    /// With the metadata that its name is to have from now on, if that changes, and how the name is spelled.
    fn new_state(
        &self,
        table: &mut Table,
        draft: &IdDraft<'_>,
        request: &Request<'_, '_>,
    ) -> Result<(SeriesState, Option<Metadata>, Option<Spelled>), Error> {
        if table.is_closed {
            return Err(Error::Closed { id: draft.to_string() });
        }
        let (description, unit) = request.options.texts();
        let (name, completed, spelled) = match table.name(draft.name()) {
            Some(name) => {
                let metadata = name.metadata.lock();
                request.check_shares(draft, &metadata)?;
                (name.clone(), metadata.completed(description, unit), metadata.spelled)
            }
            None => {
                let mut metadata = Metadata::new(request.kind, description, unit);
                metadata.spelled = request.options.spelled;
                (Name::new(metadata, &self.clock), None, request.options.spelled)
            }
        };
        let created = table.unique_time(unix_nanos(self.clock.system_time()));
        let state = SeriesState::new(Id::from(draft), name, created, request.options.per_core);
        Ok((state, completed, spelled))
    }

    #[inline]
    pub(super) fn announce_failure<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|error| self.reporter.notify(Event::Failed(error)))
    }
}
