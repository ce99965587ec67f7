//! The meters of one watch, which are removed from the registry when the watch is dropped.

use crate::{
    Builder, Counter, Error, Registry, Timer,
    meter::{LocalTimer, Meter},
    snapshot::stalls::Cause,
};

#[derive(Debug)]
pub(super) struct Meters {
    pub(super) registry: Registry,
    pub(super) name: String,
    pub(super) all: Vec<Meter>,
}

impl Meters {
    pub(super) fn timer(&mut self, builder: Builder<'_, Timer>) -> Result<LocalTimer, Error> {
        let timer = builder.tag("loop", self.name.clone()).register(&self.registry)?;
        if !timer.histogram.state.claim() {
            let reason =
                format!("belongs to another watch, so the loop `{}` cannot have it", self.name);
            return Err(Error::conflict(timer.id(), reason));
        }
        self.all.push(Meter::Timer(timer.clone()));
        Ok(timer.local())
    }

    /// Registers a counter for each of [`Cause::ALL`]. They all exist from the start, at zero, so
    /// that an alert sees the first stall as an increase.
    pub(super) fn causes(&mut self) -> Result<Vec<Counter>, Error> {
        let register = |cause: Cause| {
            let counter = Counter::builder("loop.stall.causes")
                .description("Stalls of the loop, by what took most of their time")
                .tag("loop", self.name.clone())
                .tag("cause", cause.as_str())
                .register(&self.registry)?;
            self.all.push(Meter::Counter(counter.clone()));
            Ok(counter)
        };
        Cause::ALL.into_iter().map(register).collect()
    }
}

impl Drop for Meters {
    fn drop(&mut self) {
        // Remove the meters in reverse order. Another watch can take the name only once the first
        // meter is gone, and by then all the others are gone too.
        self.registry.remove_all(self.all.drain(..).rev());
    }
}
