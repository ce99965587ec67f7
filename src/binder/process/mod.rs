//! A binder for the operating system's statistics about this process.

#[cfg(target_os = "linux")]
mod activity;
#[cfg(target_os = "linux")]
mod descriptors;
#[cfg(target_os = "linux")]
mod quota;

use crate::{Binder, Error, Gauge, Registry, cores};

/// A binder for the process's CPU time, memory, file descriptors, threads, start time, uptime, CPU
/// count, I/O, page faults and context switches. The meters use Prometheus's standard names where
/// those exist.
///
/// It needs the feature `process`.
///
/// The CPU count is the number of [`cores::allowed`] cores, or the cgroup's CPU quota if that is
/// lower. A quota can make the count a fraction.
///
/// Outside Linux, only the CPU count is available. Binding still succeeds there, and reports to the
/// registry's error handler that the other meters are missing.
///
/// ```
/// use shardmeter::{Binder, Registry, binder::Process};
///
/// Process::new().bind(&Registry::new())?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Process;

impl Process {
    /// Creates the binder.
    pub fn new() -> Self {
        Self
    }
}

impl Binder for Process {
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        let cpus = Gauge::builder("process.cpus").description("CPUs that the process may run on");
        cpus.register_fn(registry, usable_cpus)?;
        bind_platform(registry)
    }
}

fn usable_cpus() -> f64 {
    let cpus = cores::allowed().len() as f64;
    #[cfg(target_os = "linux")]
    let cpus = quota::of_this_process().map_or(cpus, |quota| quota.min(cpus));
    cpus
}

#[cfg(not(target_os = "linux"))]
fn bind_platform(registry: &Registry) -> Result<(), Error> {
    registry.report(&Error::other("the process's meters need Linux, all but its CPU count"));
    Ok(())
}

#[cfg(target_os = "linux")]
fn bind_platform(registry: &Registry) -> Result<(), Error> {
    use procfs::{
        Current, ProcResult, Uptime,
        process::{LimitValue, Process},
    };

    use crate::meter::FloatCounter;

    type Read = fn(&Process) -> ProcResult<f64>;

    fn seconds(ticks: u64) -> f64 {
        ticks as f64 / procfs::ticks_per_second() as f64
    }

    /// Converts "unlimited" to `u64::MAX`, the kernel's own value for it, because many backends
    /// refuse infinity.
    fn limit(value: LimitValue) -> f64 {
        (if let LimitValue::Value(limit) = value { limit } else { u64::MAX }) as f64
    }

    // Read the start time only once. The kernel's boot time shifts when the clock is set, and a
    // changed start time would look like a restart.
    let started = Process::myself()
        .and_then(|me| Ok(procfs::boot_time_secs()? as f64 + seconds(me.stat()?.starttime)))
        .map_err(|cause| Error::io("read /proc", std::io::Error::other(cause)))?;
    let start_time =
        Gauge::builder("process.start.time").description("When the process started, since 1970");
    start_time.unit("seconds").register_fn(registry, move || started)?;

    let reader = |read: Read| move || read(&Process::myself()?);
    let cpu = FloatCounter::builder("process.cpu").description("User and system CPU time");
    let cpu_time: Read = |me| me.stat().map(|stat| seconds(stat.utime + stat.stime));
    cpu.unit("seconds").register_try_fn(registry, reader(cpu_time))?;

    let gauges: [(&str, &str, &str, Read); 7] = [
        ("process.resident.memory", "bytes", "Memory in RAM", |me| {
            Ok((me.statm()?.resident * procfs::page_size()) as f64)
        }),
        ("process.virtual.memory", "bytes", "Address space in use", |me| {
            Ok(me.stat()?.vsize as f64)
        }),
        ("process.virtual.memory.max", "bytes", "The limit on address space", |me| {
            Ok(limit(me.limits()?.max_address_space.soft_limit))
        }),
        // Subtract the descriptor of `/proc/self` that `reader` holds open during the count.
        ("process.open.fds", "", "Open file descriptors", |_| {
            Ok(descriptors::count()?.saturating_sub(1) as f64)
        }),
        ("process.max.fds", "", "The limit on file descriptors", |me| {
            Ok(limit(me.limits()?.max_open_files.soft_limit))
        }),
        ("process.threads", "", "Threads", |me| Ok(me.stat()?.num_threads as f64)),
        ("process.uptime", "seconds", "Time since the process started", |me| {
            Ok((Uptime::current()?.uptime - seconds(me.stat()?.starttime)).max(0.0))
        }),
    ];
    for (name, unit, description, read) in gauges {
        Gauge::builder(name)
            .unit(unit)
            .description(description)
            .register_try_fn(registry, reader(read))?;
    }
    activity::register(registry);
    Ok(())
}
