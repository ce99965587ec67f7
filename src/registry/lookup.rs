//! Finding and listing meters without creating them.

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
    /// The meter with this id, if there is one and it is an `M`.
    ///
    /// Here and wherever an [`Id`] is taken, it may be the one from before filters or the one from
    /// after. A meter that has exactly this id comes first. One that has expired is found only if
    /// the limits and the filters have room for it. It then keeps that room if it is written before the
    /// next collection.
    pub fn get<M: Handle>(&self, id: &Id) -> Option<M> {
        self.find(id).filter(|meter| self.store().readmit(meter)).and_then(M::take_from_meter)
    }

    /// The meter with this id, or else a new one, as from a short form.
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

    /// Every meter, in no particular order. Use iterator methods to pick by kind or by id.
    ///
    /// They are the meters of this instant, and no lock is held while you visit them.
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

    /// Every id, sorted.
    pub fn ids(&self) -> Vec<Id> {
        let mut ids: Vec<Id> = self.meters().map(|meter| meter.id().clone()).collect();
        ids.sort_unstable();
        ids
    }

    /// Every name, sorted.
    pub fn names(&self) -> Vec<String> {
        let mut ids = self.ids();
        ids.dedup_by(|later, kept| later.name() == kept.name());
        ids.iter().map(|id| id.name().to_owned()).collect()
    }

    /// Gives a name that is in use the description or the unit that it lacks. Says whether it is in
    /// use. Prometheus and OTLP keep to the unit that a name had when it was first exported.
    ///
    /// # Errors
    /// If the name has another unit. The description is taken all the same.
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

    /// The name that meters registered as `name` have, or `name` itself if meters have just that.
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

    /// Calls `then` with the id that the scope and the filters make of a draft.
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

    /// The meters in scope, dormant ones too, that pass a test which runs under the lock.
    pub(super) fn listed(&self, test: impl Fn(&Meter) -> bool) -> Vec<Meter> {
        let table = self.store().table.read();
        table
            .meters()
            .filter(|meter| test(meter) && self.scope.contains(meter.id()))
            .cloned()
            .collect()
    }
}
