//! The `Registry` methods that remove meters.

use super::{handle::Registry, store::Scope};
use crate::{id::Id, meter::Meter};

impl Registry {
    /// Removes the meter with this id, and returns whether there was such a meter.
    ///
    /// Existing handles keep working, but nothing reads what they record. Registering the id again
    /// creates a new series that starts from zero. If filters map several ids to one series, any of
    /// those ids removes the series.
    ///
    /// Exporters still receive what was recorded before the removal. The exception is a cumulative
    /// exporter, if the id is registered again before its next export.
    pub fn remove(&self, id: &Id) -> bool {
        self.find(id).is_some_and(|meter| self.store().remove(&meter))
    }

    /// Removes every meter with this name, and returns how many were removed. The name can be the
    /// one from either before or after filtering.
    pub fn remove_name(&self, name: &str) -> usize {
        let name = self.filtered_name(name);
        self.remove_all(self.listed(|meter| meter.id().name() == name))
    }

    /// Removes every meter for which `test` returns `true`, and returns how many were removed.
    pub fn remove_if(&self, test: impl FnMut(&Meter) -> bool) -> usize {
        self.remove_all(self.listed(|_| true).into_iter().filter(test))
    }

    /// Removes every meter.
    pub fn clear(&self) {
        self.remove_if(|_| true);
    }

    /// Removes every meter and drops the registered functions. Later registrations fail with
    /// [`Error::Closed`].
    ///
    /// A function that captures a clone of its registry forms a reference cycle, which keeps both
    /// alive until this method is called.
    ///
    /// [`Error::Closed`]: crate::Error::Closed
    pub fn close(&self) {
        self.store().table.write().is_closed = true;
        Self { collection: self.collection.clone(), scope: Scope::default() }.clear();
        self.collect();
    }

    /// Removes exactly these meters, and not newer meters that have the same ids. Returns how many
    /// of them were live.
    pub(crate) fn remove_all(&self, meters: impl IntoIterator<Item = Meter>) -> usize {
        meters.into_iter().filter(|meter| self.store().remove(meter)).count()
    }
}
