//! The meters of one watch, which go when the watch does.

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

    /// A counter for each of [`Cause::ALL`]. They start at zero, so that an alert sees the first stall.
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
        // The first to be claimed goes last, and only then can another watch take the name.
        self.registry.remove_all(self.all.drain(..).rev());
    }
}
