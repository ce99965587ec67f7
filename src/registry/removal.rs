//! Removing meters.

use super::{handle::Registry, store::Scope};
use crate::{id::Id, meter::Meter};

impl Registry {
    /// Removes the meter with this id, and says whether there was one.
    ///
    /// Its handles go on working, into a series that nothing reads. Registering the id again starts
    /// from zero. Where filters map several ids to one, any of them removes that series.
    /// Exporters still get what was recorded before the removal, except a cumulative one if the id
    /// is registered again before its next export.
    pub fn remove(&self, id: &Id) -> bool {
        self.find(id).is_some_and(|meter| self.store().remove(&meter))
    }

    /// Removes every meter with this name, from before or after filters, and says how many.
    pub fn remove_name(&self, name: &str) -> usize {
        let name = self.filtered_name(name);
        self.remove_all(self.listed(|meter| meter.id().name() == name))
    }

    /// Removes every meter that `test` picks, and says how many.
    pub fn remove_if(&self, test: impl FnMut(&Meter) -> bool) -> usize {
        self.remove_all(self.listed(|_| true).into_iter().filter(test))
    }

    /// Removes every meter.
    pub fn clear(&self) {
        self.remove_if(|_| true);
    }

    /// Removes every meter, drops their functions, and refuses new ones with [`Error::Closed`].
    ///
    /// A function that holds a clone of its registry keeps both alive until this is called.
    ///
    /// [`Error::Closed`]: crate::Error::Closed
    pub fn close(&self) {
        self.store().table.write().is_closed = true;
        Self { collection: self.collection.clone(), scope: Scope::default() }.clear();
        self.collect();
    }

    /// Removes these very meters, and no later ones with their ids.
    pub(crate) fn remove_all(&self, meters: impl IntoIterator<Item = Meter>) -> usize {
        meters.into_iter().filter(|meter| self.store().remove(meter)).count()
    }
}
