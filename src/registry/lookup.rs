//! The `Registry` methods that find, list and describe meters.

use std::sync::Arc;

use super::{
    handle::Registry,
    store::{NameBuffer, Options},
};
use crate::{
    error::Error,
    id::{Id, IdChange, IdDraft, Metadata},
    meter::{Handle, Meter, Status},
};

impl Registry {
    /// Returns the meter with this id, if it exists and is of type `M`.
    ///
    /// Here and in every other method that takes an [`Id`], you can pass the id from either before
    /// or after filtering. A meter that has exactly the given id takes precedence.
    ///
    /// An expired meter is returned only if the limits and the filters have room for it. It then
    /// stays live only if it is written before the next collection.
    pub fn get<M: Handle>(&self, id: &Id) -> Option<M> {
        self.find(id).filter(|meter| self.store().readmit(meter)).and_then(M::take_from_meter)
    }

    /// Returns the meter with this id, and creates it if there is none. Like `Registry::counter`,
    /// this never fails: an error is reported, and the returned handle does nothing.
    pub fn get_or_create<M: Handle>(&self, id: &Id) -> M {
        let mut buffer = NameBuffer::new();
        match self.find(id).and_then(M::take_from_meter) {
            Some(known) if known.state().is_live() => known,
            Some(dormant) => {
                let options = Options { is_filtered: true, ..Options::default() };
                self.get_or_noop(&mut (&dormant.state().id).into(), &mut buffer, &options)
            }
            None => self.get_or_noop(&mut id.into(), &mut buffer, &Options::default()),
        }
    }

    /// The kind, description and unit of the meter with this id, if there is one.
    pub fn metadata(&self, id: &Id) -> Option<Arc<Metadata>> {
        self.find(id).map(|meter| meter.metadata())
    }

    /// Returns every meter, in no particular order. Use iterator methods to select by kind or id.
    ///
    /// The list is copied when you call this method, so no lock is held while you iterate.
    ///
    /// ```
    /// use shardmeter::{Registry, meter::Meter};
    ///
    /// let registry = Registry::new();
    /// registry.counter("orders", &[]);
    /// registry.gauge("depth", &[]);
    /// assert_eq!(registry.meters().filter(|meter| matches!(meter, Meter::Gauge(_))).count(), 1);
    /// ```
    pub fn meters(&self) -> impl ExactSizeIterator<Item = Meter> + use<> {
        self.listed(|meter| meter.state().status() == Status::Live).into_iter()
    }

    /// Returns the id of every meter, sorted.
    pub fn ids(&self) -> Vec<Id> {
        let mut ids: Vec<Id> = self.meters().map(|meter| meter.id().clone()).collect();
        ids.sort_unstable();
        ids
    }

    /// Returns every distinct meter name, sorted.
    pub fn names(&self) -> Vec<String> {
        let mut ids = self.ids();
        ids.dedup_by(|later, kept| later.name() == kept.name());
        ids.iter().map(|id| id.name().to_owned()).collect()
    }

    /// Sets the description and the unit of a name, where it does not have them yet. Returns
    /// `false`, and does nothing, if no meter has the name.
    ///
    /// Prometheus and OTLP keep using the unit that a name had when it was first exported.
    ///
    /// # Errors
    /// Fails if the name already has a different unit. The description is still applied.
    pub fn describe(
        &self,
        name: &str,
        description: Option<&str>,
        unit: Option<&str>,
    ) -> Result<bool, Error> {
        let name = self.filtered_name(name);
        let Some(shared) = self.store().table.read().name(&name).cloned() else { return Ok(false) };
        if shared.metadata.read().lacks(description, unit) {
            self.store().table.write().describe(&shared, description, unit);
        }
        let metadata = shared.metadata.read();
        metadata
            .objection(metadata.kind(), unit)
            .map_or(Ok(true), |why| Err(Error::conflict(name, why)))
    }

    /// Returns the name that the scope and the filters turn `name` into. In the root scope, a name
    /// that meters already have is returned unchanged.
    pub(super) fn filtered_name(&self, name: &str) -> String {
        if self.scope.is_root() && self.store().table.read().name(name).is_some() {
            return name.to_owned();
        }
        self.with_filtered(IdDraft::new(name), |id| id.name().to_owned()).unwrap_or_default()
    }

    pub(super) fn find(&self, id: &Id) -> Option<Meter> {
        let exact = self.store().table.read().get(id).cloned();
        exact
            .filter(|_| self.scope.contains(id))
            .or_else(|| Some(self.find_unfiltered(id.into())?.0))
    }

    pub(crate) fn find_unfiltered(&self, draft: IdDraft<'_>) -> Option<(Meter, IdChange)> {
        self.with_filtered(draft, |id| {
            Some((self.store().table.read().get(id)?.clone(), id.change()))
        })?
    }

    /// Applies the scope and the filters to `draft`, and calls `then` with the result. Returns
    /// `None` if a filter panics.
    pub(super) fn with_filtered<T>(
        &self,
        draft: IdDraft<'_>,
        then: impl FnOnce(&IdDraft<'_>) -> T,
    ) -> Option<T> {
        let mut buffer = NameBuffer::new();
        let mut draft = draft;
        self.scope.apply(&mut draft, &mut buffer);
        self.store().filters.map(&mut draft).inspect_err(|error| self.report(error)).ok()?;
        Some(then(&draft))
    }

    /// Returns the meters in this scope, including dormant ones, that pass `test`. `test` runs
    /// while the table is locked.
    pub(super) fn listed(&self, test: impl Fn(&Meter) -> bool) -> Vec<Meter> {
        let table = self.store().table.read();
        table
            .meters()
            .filter(|meter| test(meter) && self.scope.contains(meter.id()))
            .cloned()
            .collect()
    }
}
