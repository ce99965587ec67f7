//! Handles that do nothing, for ids that were refused.

use super::{Inner, Registry};
use crate::{
    distribution::DistributionSettings,
    error::Error,
    id::{Id, Kind, Metadata},
    meter::{Handle, Meter, Name, SeriesState, Setup, Status},
};

impl Registry {
    /// The handle, or else one that does nothing, after reporting the error if there is one.
    #[inline]
    pub(super) fn or_noop<M: Handle>(&self, registered: Result<Option<M>, Error>) -> M {
        match registered {
            Ok(Some(meter)) => meter,
            refused => self.noop(refused.err()),
        }
    }

    #[cold]
    fn noop<M: Handle>(&self, error: Option<Error>) -> M {
        error.inspect(|error| self.report(error));
        if M::KIND == Kind::Timer {
            self.inner.clock.stopwatch();
        }
        let mut noops = self.inner.noops.lock();
        noops.iter().find_map(M::from_meter).cloned().unwrap_or_else(|| {
            let settings = &DistributionSettings { totals_only: true, ..Default::default() };
            let setup = Setup { settings, scale: None, layouts: &self.inner.layouts };
            let noop = Meter::create(M::KIND, self.inner.unlisted(M::KIND), &setup);
            let noop = noop.expect("these settings are valid");
            noops.push(noop.clone());
            M::take_from_meter(noop).expect("it is of that kind")
        })
    }
}

impl Inner {
    /// The state of a meter that no collection will read.
    pub(super) fn unlisted(&self, kind: Kind) -> SeriesState {
        let name = Name::new(Metadata::new(kind, None, None), &self.clock);
        let state = SeriesState::new(Id::new("", &[]), name, 0, false);
        state.set_status(Status::Removed);
        state
    }
}
