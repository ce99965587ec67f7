//! A binder for the CPU time, threads and memory that the library itself uses.

use std::sync::atomic::Ordering::Relaxed;

use crate::{
    Binder, Error, Gauge, Registry, cores, distribution::MERGED_BYTES, meter::FloatCounter,
    os::memory::SHARD_BYTES,
};

/// A binder that shows what this library costs the process, apart from the recording calls.
///
/// | Meter | It shows |
/// |---|---|
/// | `shardmeter.cpu` | The CPU time of the library's threads (Linux only) |
/// | `shardmeter.threads` | The number of the library's threads |
/// | `shardmeter.memory{part=shards}` | The memory that threads record into |
/// | `shardmeter.memory{part=series}` | An estimate for ids, tables and the latest snapshot |
/// | `shardmeter.memory{part=windows}` | Merged histograms in recent windows and live snapshots |
///
/// The library's threads collect, export, serve and watch loops. Their CPU time includes your
/// functions and exporters, but not a `collect()` that you call on your own thread.
///
/// `part=series` covers only this registry, and the other meters cover the whole process.
/// `part=shards` counts a large page in full, although only the parts that have been written are
/// resident. The memory that exporters keep is not counted.
///
/// ```
/// use shardmeter::{Binder, Registry, binder::Overhead};
///
/// let registry = Registry::new();
/// Overhead::new().bind(&registry)?;
/// assert!(registry.collect().find("shardmeter.memory").merged().gauge()? > 0.0);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is shown until it is bound"]
pub struct Overhead(());

impl Overhead {
    /// Creates the binder.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Binder for Overhead {
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        if cfg!(target_os = "linux") {
            FloatCounter::builder("shardmeter.cpu")
                .description("CPU time of the threads of shardmeter")
                .unit("seconds")
                .register_fn(registry, || cores::own_cpu_nanos() as f64 / 1e9)?;
        }
        Gauge::builder("shardmeter.threads")
            .description("Threads that shardmeter runs")
            .register_fn(registry, || cores::own_thread_count() as f64)?;

        let memory = |part: &'static str| {
            let gauge = Gauge::builder("shardmeter.memory").tag("part", part).unit("bytes");
            gauge.description("Memory that shardmeter holds")
        };
        let series_bytes = registry.series_bytes();
        memory("series").register_fn(registry, move || series_bytes() as f64)?;
        memory("shards").register_fn(registry, || SHARD_BYTES.load(Relaxed) as f64)?;
        memory("windows").register_fn(registry, || MERGED_BYTES.load(Relaxed) as f64)?;
        Ok(())
    }
}
