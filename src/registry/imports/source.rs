//! One other library's registry.

use std::collections::{BTreeMap, btree_map::Entry};

use super::series::Import;
use crate::{
    error::{Error, contain_panic},
    id::{Id, IdDraft},
    meter::{FunctionMeter, Imported, ImportedValue, Input, Meter, Observation},
    registry::{
        functions::Functions,
        store::{NameBuffer, Options, Request, Scope, Store},
    },
    snapshot::ErrorSink,
};

pub(crate) struct Source {
    /// It is in no table, and its id is the library's name.
    pub(crate) function: FunctionMeter,
    scope: Scope,
    /// By the time at which each meter was created.
    imports: BTreeMap<u64, Import>,
}

impl Source {
    /// Leaves a source for the next collection to adopt. Marking the result as removed ends the source.
    #[cfg(any(feature = "opentelemetry", feature = "prometheus", feature = "prometheus-client"))]
    pub(crate) fn add(
        store: &Store,
        scope: &Scope,
        library: &str,
        probe: crate::meter::Probe,
    ) -> Result<FunctionMeter, Error> {
        use crate::{
            clock::unix_nanos,
            id::{Kind, Metadata},
            meter::{Name, SeriesState},
        };

        let name = Name::new(Metadata::new(Kind::Custom, None, None), &store.clock);
        let (id, mut table) = (Id::new(library, &[]), store.table.write());
        let created = table.unique_time(&(&id).into(), unix_nanos(store.clock.system_time()))?;
        let state = SeriesState::new(id.clone(), name, created, false);
        let function = FunctionMeter::new(state, id, probe.into());
        table.pending.sources.push((function.clone(), scope.clone()));
        Ok(function)
    }

    pub(crate) fn new(function: FunctionMeter, scope: Scope) -> Self {
        Self { function, scope, imports: BTreeMap::new() }
    }

    pub(crate) fn has_ended(&self, store: &Store) -> bool {
        self.function.state().is_removed() || store.table.read().is_closed
    }

    pub(crate) fn end(self, store: &Store) {
        self.imports.values().for_each(|import| import.remove(store));
        if let Err(cause) = contain_panic(|| drop(self)) {
            store.reporter.report(&Error::callback("dropping another library's registry", cause));
        }
    }

    /// Passes the values that the library has just given on to their meters.
    pub(crate) fn feed(&mut self, store: &Store, functions: &Functions) {
        match self.function.take_observation().unwrap_or_else(|| functions.too_late()) {
            Observation::Imported(all) => self.import(all, store),
            Observation::Failed(cause) => {
                let reading = format!("reading the metrics of `{}`", self.function.id());
                store.reporter.report(&Error::callback(reading, cause));
            }
            _ => self.function.end(),
        }
    }

    fn import(&mut self, mut all: Vec<Imported>, store: &Store) {
        let mut fresh = BTreeMap::new();
        for (at, name) in all.iter_mut().enumerate() {
            if let Some(omission) = name.omission {
                store.reporter.report_once(&Error::conflict(&name.name, omission));
            }
            for (id, value) in name.series.drain(..) {
                match fresh.entry(id) {
                    Entry::Vacant(place) => _ = place.insert((at, value)),
                    Entry::Occupied(first) => {
                        let fault = format!(
                            "comes twice from `{}`, and only the first is kept",
                            self.function.id()
                        );
                        store.reporter.report_once(&Error::conflict(first.key(), fault));
                    }
                }
            }
        }
        // Those that leave go first, to free their places and their names.
        self.imports.retain(|_, import| import.follow(&mut fresh, store));
        let mut refused_name = None;
        for (id, (at, value)) in fresh {
            match self.register(&id, &all[at], &value, store) {
                Ok(Some(meter)) => {
                    let import = self
                        .imports
                        .entry(meter.state().created)
                        .or_insert_with(|| Import::new(meter));
                    import.add(id, value, store);
                }
                // A name may have more series than the reporter can remember.
                Err(error) if refused_name.replace(at) != Some(at) => {
                    store.reporter.report_once(&error)
                }
                _ => {}
            }
        }
        let now = store.clock.uptime();
        self.imports.values_mut().for_each(|import| import.publish(now));
    }

    /// `None` if a filter denies it.
    fn register(
        &self,
        id: &Id,
        name: &Imported,
        value: &ImportedValue,
        store: &Store,
    ) -> Result<Option<FunctionMeter>, Error> {
        let (description, unit) = (Some((&name.description).into()), Some((&name.unit).into()));
        let options = &Options { description, unit, spelled: name.spelled, ..Options::default() };
        let function = Some(Input::FedBy(self.function.state().created));
        let mut buffer = NameBuffer::new();
        let (mut id, mut request) =
            (IdDraft::from(id), Request { kind: value.kind(), options, function });
        match store.resolve(&self.scope, &mut id, &mut buffer, &mut request).into_result(&id)? {
            Some(Meter::Function(meter)) => Ok(Some(meter)),
            _ => Ok(None),
        }
    }
}
