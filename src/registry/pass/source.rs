//! Another library's registry, read at each collection.
//!
//! It is called as a function is, with the same deadline. Each series that it gives is then a meter of
//! ours, so filters, limits and conflicts treat it as any other.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::{Arc, Weak},
};

use super::import::Import;
use crate::{
    clock::unix_nanos,
    error::{Error, contain_panic},
    id::{Id, IdDraft, Kind, Metadata},
    meter::{FunctionMeter, Imported, ImportedValue, Input, Name, Observation, Probe, SeriesState},
    registry::{
        Inner, Registry,
        news::NewSource,
        options::Options,
        scope::{NameBuffer, Scope},
    },
    snapshot::Notices,
};

pub(super) struct Source {
    /// It is in no table, and its id is the library's name.
    pub(super) function: FunctionMeter,
    registry: Weak<Inner>,
    scope: Option<Arc<Scope>>,
    /// By the time at which each meter was created.
    imports: BTreeMap<u64, Import>,
}

impl Registry {
    /// Marking the result as removed ends the source.
    #[cfg_attr(
        not(any(
            feature = "opentelemetry",
            feature = "prometheus",
            feature = "prometheus-client"
        )),
        expect(dead_code)
    )]
    pub(crate) fn add_source(&self, library: &str, probe: Probe) -> Result<FunctionMeter, Error> {
        let (id, clock) = (Id::new(library, &[]), &self.inner.clock);
        let name = Name::new(Metadata::new(Kind::Custom, None, None), clock);
        let mut table = self.inner.table.write();
        if table.is_closed {
            return Err(Error::Closed { id: library.to_owned() });
        }
        let state = SeriesState::new(
            id.clone(),
            name,
            table.unique_time(unix_nanos(clock.system_time())),
            false,
        );
        let function = FunctionMeter::new(state, id, probe.into());
        let (registry, scope) = (Arc::downgrade(&self.inner), self.scope.clone());
        table.news.sources.push(NewSource { function: function.clone(), registry, scope });
        Ok(function)
    }
}

impl Source {
    pub(super) fn new(NewSource { function, registry, scope }: NewSource) -> Self {
        Self { function, registry, scope, imports: BTreeMap::new() }
    }

    pub(super) fn has_ended(&self, inner: &Inner) -> bool {
        self.function.state().is_removed() || inner.table.read().is_closed
    }

    pub(super) fn end(self, inner: &Inner) {
        self.imports.values().for_each(|import| import.remove(inner));
        if let Err(cause) = contain_panic(|| drop(self)) {
            inner.reporter.report(&Error::callback("dropping another library's registry", cause));
        }
    }

    /// Passes what it has just been read to say on to its meters.
    pub(super) fn feed(&mut self, inner: &Inner) {
        match self.function.take_observation().unwrap_or_else(|| inner.too_late()) {
            Observation::Imported(all) => self.import(all, inner),
            Observation::Failed(cause) => {
                let reading = format!("reading the metrics of `{}`", self.function.id());
                inner.reporter.report(&Error::callback(reading, cause));
            }
            _ => self.function.end(),
        }
    }

    fn import(&mut self, mut all: Vec<Imported>, inner: &Inner) {
        let mut fresh = BTreeMap::new();
        for (at, name) in all.iter_mut().enumerate() {
            if let Some(omission) = name.omission {
                inner.reporter.report_once(&Error::conflict(&name.name, omission));
            }
            for (id, value) in name.series.drain(..) {
                match fresh.entry(id) {
                    Entry::Vacant(place) => _ = place.insert((at, value)),
                    Entry::Occupied(first) => {
                        let fault = format!(
                            "comes twice from `{}`, and only the first is kept",
                            self.function.id()
                        );
                        inner.reporter.report_once(&Error::conflict(first.key(), fault));
                    }
                }
            }
        }
        // Those that leave go first, to free their places and their names.
        self.imports.retain(|_, import| import.follow(&mut fresh, inner));
        let mut refused_name = None;
        for (id, (at, value)) in fresh {
            match self.register(&id, &all[at], &value) {
                Ok(Some(meter)) => {
                    let import = self
                        .imports
                        .entry(meter.state().created)
                        .or_insert_with(|| Import::new(meter));
                    import.add(id, value, inner);
                }
                // A name may have more series than the reporter can remember.
                Err(error) if refused_name.replace(at) != Some(at) => {
                    inner.reporter.report_once(&error)
                }
                _ => {}
            }
        }
        let now = inner.clock.uptime();
        self.imports.values_mut().for_each(|import| import.publish(now));
    }

    /// `None` if a filter denies it.
    fn register(
        &self,
        id: &Id,
        name: &Imported,
        value: &ImportedValue,
    ) -> Result<Option<FunctionMeter>, Error> {
        let Some(inner) = self.registry.upgrade() else { return Ok(None) };
        let (registry, mut buffer) =
            (Registry { inner, scope: self.scope.clone() }, NameBuffer::new());
        let (description, unit) = (Some((&name.description).into()), Some((&name.unit).into()));
        let options = Options { description, unit, spelled: name.spelled, ..Options::default() };
        let input = (value.kind(), Input::FedBy(self.function.state().created));
        let meter =
            registry.register_function(&mut IdDraft::from(id), &mut buffer, &options, input)?;
        Ok(Some(meter).filter(|meter| !meter.state().is_removed()))
    }
}
