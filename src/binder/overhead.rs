//! What the library itself costs the process.

use std::sync::atomic::Ordering::Relaxed;

use crate::{
    Binder, Error, Gauge, Registry, cores, distribution::MERGED_BYTES, meter::FloatCounter,
    os::memory::SHARD_BYTES,
};

/// Shows what this library costs the process, apart from the recording calls themselves.
///
/// | Meter | It shows |
/// |---|---|
/// | `shardmeter.cpu` | The CPU time of the library's threads, on Linux: collecting, exporting, serving and watching loops |
/// | `shardmeter.threads` | How many of those there are |
/// | `shardmeter.memory{part=shards}` | What threads record into. A large page counts whole, though it is resident only where it is written |
/// | `shardmeter.memory{part=series}` | An estimate for the ids, the tables and the latest snapshot |
/// | `shardmeter.memory{part=windows}` | Merged histograms, in recent windows and in the snapshots that are still held |
///
/// The figure for series is this registry's, and the others are the whole process's. The CPU time includes
/// your functions and exporters, but not a `collect()` on a thread of yours. The memory leaves out what exporters keep.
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
    /// The binder.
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
