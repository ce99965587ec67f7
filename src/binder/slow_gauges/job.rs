//! Runs the update of one slow gauge, and registers the meters that show the update's health.

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use crate::{
    Counter, Error, Id, Registry,
    meter::{FunctionMeter, GaugeRow, MultiGauge, TimeGauge},
};

type Update = Box<dyn FnMut() -> Result<f64, String> + Send>;

pub(super) struct Job {
    id: Id,
    update: Update,
    interval: Duration,
    /// When the next update is due, or `None` if that time would overflow `Instant`.
    pub(super) due: Option<Instant>,
    results: Results,
}

#[derive(Clone, Default)]
struct Results(Arc<Mutex<Latest>>);

#[derive(Default)]
struct Latest {
    value: Option<f64>,
    /// The time of the last successful update since the Unix epoch, or zero if there was none.
    success: Duration,
    errors: u64,
}

impl Results {
    fn with<T>(&self, visit: impl FnOnce(&mut Latest) -> T) -> T {
        visit(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn reader<T>(&self, read: fn(&mut Latest) -> T) -> impl FnMut() -> T + use<T> {
        let results = self.clone();
        move || results.with(read)
    }
}

impl Job {
    /// Creates a job and registers its meters. Returns the job and the ids of the meters. If any
    /// meter is refused, the meters registered before it are removed again.
    pub(super) fn register(
        registry: &Registry,
        id: &Id,
        interval: Duration,
        update: Update,
    ) -> Result<(Self, Vec<Id>), Error> {
        if interval.is_zero() {
            return Err(Error::setting(format_args!("interval of `{id}`"), "it is zero"));
        }
        let job = Self {
            id: id.clone(),
            update,
            interval,
            due: Some(Instant::now()),
            results: Results::default(),
        };
        let mut meters = Vec::new();
        match job.register_meters(registry, |meter| meters.push(meter.id().clone())) {
            Ok(()) => Ok((job, meters)),
            Err(error) => {
                meters.iter().for_each(|id| _ = registry.remove(id));
                Err(error)
            }
        }
    }

    fn register_meters(
        &self,
        registry: &Registry,
        mut keep: impl FnMut(FunctionMeter),
    ) -> Result<(), Error> {
        let (results, interval, label) = (&self.results, self.interval, self.id.to_string());
        let rows = results
            .reader(|latest| latest.value.iter().map(|&value| GaugeRow::new(&[], value)).collect());
        keep(MultiGauge::builder(self.id.name()).tags(self.id.tags()).register_fn(registry, rows)?);

        let errors = Counter::builder("slow.update.errors").description("Updates that failed");
        keep(
            errors
                .tag("gauge", &label)
                .register_fn(registry, results.reader(|latest| latest.errors))?,
        );
        let success = TimeGauge::builder("slow.update.last.success")
            .description("When an update last succeeded, since 1970, or 0");
        keep(
            success
                .tag("gauge", &label)
                .register_fn(registry, results.reader(|latest| latest.success))?,
        );
        let pause =
            TimeGauge::builder("slow.update.interval").description("The time between updates");
        keep(pause.tag("gauge", &label).register_fn(registry, move || interval)?);
        Ok(())
    }

    pub(super) fn run(&mut self, registry: &Registry) {
        let updated = catch_unwind(AssertUnwindSafe(&mut self.update));
        match updated.unwrap_or_else(|_| Err("it panicked".to_owned())) {
            Ok(value) => {
                let now = registry.clock().system_time().duration_since(SystemTime::UNIX_EPOCH);
                self.results.with(|latest| {
                    (latest.value, latest.success) = (Some(value), now.unwrap_or_default())
                });
            }
            Err(cause) => {
                self.results.with(|latest| latest.errors += 1);
                registry
                    .report(&Error::callback(format_args!("the update of `{}`", self.id), cause));
            }
        }
        self.due = Instant::now().checked_add(self.interval);
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Job").field(&self.id).finish()
    }
}
