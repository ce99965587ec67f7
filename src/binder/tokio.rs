//! A binder for the metrics of a tokio runtime.

use tokio::runtime::{Handle, RuntimeMetrics};

use crate::{Binder, Error, Gauge, Registry};

/// Binds the stable metrics of a tokio runtime, each with the tag `runtime`.
///
/// It needs the feature `tokio`.
///
/// | Meter | It shows |
/// |---|---|
/// | `tokio.workers` | The number of worker threads |
/// | `tokio.tasks.alive` | The tasks that have been spawned and have not ended |
/// | `tokio.queue.depth` | The tasks in the global queue, which no worker has taken yet |
/// | `tokio.busy` | The time that each `worker` has spent working |
/// | `tokio.parks` | How often each `worker` has run out of work |
///
/// The meters stay registered after the runtime shuts down. If you create many runtimes, remove
/// their meters yourself.
///
/// ```
/// use shardmeter::{Binder, Registry, binder::Tokio};
///
/// let runtime = tokio::runtime::Builder::new_current_thread().build()?;
/// Tokio::new("main", runtime.handle()).bind(&Registry::new())?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Tokio {
    name: String,
    metrics: RuntimeMetrics,
}

impl Tokio {
    /// Creates a binder for `runtime`, with `name` as the value of the tag `runtime`. From inside
    /// the runtime, pass `&Handle::current()`.
    pub fn new(name: impl Into<String>, runtime: &Handle) -> Self {
        Self { name: name.into(), metrics: runtime.metrics() }
    }

    #[cfg(target_has_atomic = "64")]
    fn bind_worker(&self, registry: &Registry, worker: usize) -> Result<(), Error> {
        use crate::{Counter, meter::FloatCounter};

        let (tags, metrics) =
            ([("runtime", &*self.name), ("worker", &worker.to_string())], self.metrics.clone());
        let busy = FloatCounter::builder("tokio.busy")
            .unit("seconds")
            .description("Time that a worker was busy");
        busy.tags(tags).register_fn(registry, move || {
            metrics.worker_total_busy_duration(worker).as_secs_f64()
        })?;
        let (parks, metrics) = (
            Counter::builder("tokio.parks").description("Times that a worker ran out of work"),
            self.metrics.clone(),
        );
        parks.tags(tags).register_fn(registry, move || metrics.worker_park_count(worker)).map(drop)
    }
}

impl Binder for Tokio {
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        type Read = fn(&RuntimeMetrics) -> usize;
        let gauges: [(&str, &str, Read); 3] = [
            ("tokio.workers", "Worker threads of a runtime", RuntimeMetrics::num_workers),
            ("tokio.tasks.alive", "Tasks that have not ended", RuntimeMetrics::num_alive_tasks),
            ("tokio.queue.depth", "Tasks in the global queue", RuntimeMetrics::global_queue_depth),
        ];
        for (name, description, read) in gauges {
            let (gauge, metrics) =
                (Gauge::builder(name).description(description), self.metrics.clone());
            gauge
                .tag("runtime", &self.name)
                .register_fn(registry, move || read(&metrics) as f64)?;
        }
        #[cfg(target_has_atomic = "64")]
        (0..self.metrics.num_workers())
            .try_for_each(|worker| self.bind_worker(registry, worker))?;
        Ok(())
    }
}
