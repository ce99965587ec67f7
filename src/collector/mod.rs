//! Collecting on a schedule.
//!
//! A [`Collector`] is a thread that takes a snapshot at each interval. It passes the snapshots to the
//! [exporters](crate::export) that it was given, and to each [`Subscription`].

pub(crate) mod exporter;
mod feed;
mod schedule;
mod subscribers;
mod thread_loop;
mod worker;

use std::{
    fmt, mem,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
pub(crate) use exporter::{Export, ExportError, Temporality};
pub use subscribers::Subscription;

use self::{schedule::Schedule, subscribers::Subscribers, thread_loop::Loop, worker::Worker};
use crate::{
    clock::after,
    cores,
    error::Error,
    os::fork::Generation,
    registry::{Registry, Timekeeper},
    snapshot::Snapshot,
};

/// A thread that collects a registry on a schedule, for subscribers and exporters.
///
/// Stopping it or dropping it publishes one last snapshot, and flushes the exporters. In a child of
/// `fork` the collector's threads do not exist, so stopping or dropping it there does nothing.
///
/// ```
/// use std::time::Duration;
/// use shardmeter::{Collector, Registry};
///
/// let registry = Registry::new();
/// let collector = Collector::builder(&registry).every(Duration::from_millis(100)).start()?;
/// registry.counter("ticks", &[]).inc();
/// assert_eq!(collector.stop()?.find("ticks").counter()?, 1);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[must_use = "the collector stops when it is dropped"]
pub struct Collector {
    registry: Registry,
    subscribers: Arc<Subscribers>,
    stop_timeout: Duration,
    running: Option<Running>,
    generation: Generation,
    _timekeeper: Timekeeper,
}

struct Running {
    /// A message asks for a collection now. Dropping this sender stops the thread.
    flushes: Sender<Sender<()>>,
    last_snapshot: Receiver<Arc<Snapshot>>,
    thread: JoinHandle<()>,
    workers: Vec<Worker>,
}

/// The settings of a [`Collector`].
#[derive(Debug)]
#[must_use = "nothing runs until `start` is called"]
pub struct CollectorBuilder {
    registry: Registry,
    interval: Duration,
    core: Option<usize>,
    stop_timeout: Duration,
    exports: Vec<Export>,
}

impl CollectorBuilder {
    /// How often to collect. The default is a second. The schedule does not drift, and a collection
    /// that overruns skips the turns that it missed.
    pub fn every(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// Pins the collector's thread to a core, as [`cores::pin`] does. The meters that are functions are
    /// called on that core too. By default both run on the [`cores::housekeeping`] cores, even if the
    /// thread that starts the collector is pinned.
    pub fn pin_to(self, core: usize) -> Self {
        Self { core: Some(core), ..self }
    }

    /// How long a stop or a flush waits for its collection and the exporters. The default is 5
    /// seconds.
    pub fn stop_timeout(self, stop_timeout: Duration) -> Self {
        Self { stop_timeout, ..self }
    }

    /// Adds an [`Exporter`](crate::export::Exporter), or an [`Export`], which is an exporter with
    /// settings. Each exporter gets a thread of its own.
    pub fn export(mut self, export: impl Into<Export>) -> Self {
        self.exports.push(export.into());
        self
    }

    /// Starts the threads.
    ///
    /// # Errors
    /// If an interval is zero, the core is refused, a thread cannot be started, or
    /// `SHARDMETER_HOUSEKEEPING` is malformed.
    pub fn start(self) -> Result<Collector, Error> {
        cores::check_variable()?;
        let now = Instant::now();
        let schedule = Schedule::new("the collector's interval", self.interval, now)?;
        let (mut workers, mut wakers) = (Vec::new(), Vec::new());
        for export in self.exports {
            let name = unique_name(export.exporter.name(), &workers);
            let interval = export.interval.unwrap_or(self.interval);
            let schedule =
                Schedule::new(format_args!("the interval of the exporter {name}"), interval, now)?;
            let (worker, waker) = Worker::start(&self.registry, name, export)?;
            workers.push(worker);
            wakers.push((schedule, waker));
        }

        let (registry, subscribers) = (self.registry, Arc::new(Subscribers::default()));
        let collection = Loop::new(&registry, subscribers.clone());
        let ((flushes, asked), (finish, last_snapshot), (confirm, pinned)) =
            (bounded(0), bounded(1), bounded(1));
        let thread = cores::spawn("shardmeter", move || {
            let pin = cores::assign(self.core);
            let may_run = pin.is_ok();
            if confirm.send(pin).is_ok() && may_run {
                let _ = finish.send(collection.run(schedule, wakers, &asked));
            }
        })?;
        pinned.recv().unwrap_or(Ok(()))?;
        let running = Some(Running { flushes, last_snapshot, thread, workers });
        let (stop_timeout, generation) = (self.stop_timeout, Generation::default());
        let _timekeeper = registry.timekeeper();
        Ok(Collector { registry, subscribers, stop_timeout, running, generation, _timekeeper })
    }
}

fn unique_name(name: &str, workers: &[Worker]) -> String {
    let mut candidates =
        (1..).map(|nth| if nth == 1 { name.to_owned() } else { format!("{name}-{nth}") });
    candidates
        .find(|candidate| workers.iter().all(|worker| worker.name != *candidate))
        .unwrap_or_default()
}

impl Collector {
    /// Returns a builder for a collector of this registry.
    pub fn builder(registry: &Registry) -> CollectorBuilder {
        CollectorBuilder {
            registry: registry.clone(),
            interval: Duration::from_secs(1),
            core: None,
            stop_timeout: Duration::from_secs(5),
            exports: Vec::new(),
        }
    }

    /// Returns a channel that receives each later snapshot, and closes after the last one.
    ///
    /// The channel holds four snapshots. A slow subscriber misses the oldest, and never delays the
    /// collector. Snapshots are cumulative, so missing a snapshot loses no sample.
    pub fn subscribe(&self) -> Subscription {
        if self.generation.is_past() {
            Subscribers::default().add()
        } else {
            self.subscribers.add()
        }
    }

    /// Collects now, and waits until the subscribers and every exporter have that snapshot. The
    /// collector keeps running.
    ///
    /// # Errors
    /// It fails as [`stop`](Self::stop) does. The counts that an exporter did not deliver go out with
    /// its next export. It also fails in a child of `fork`, and when it is called from a meter's function,
    /// a listener or an exporter, since the flush would have to wait for its own caller.
    pub fn flush(&self) -> Result<(), Error> {
        let running = self.running.as_ref().filter(|_| !self.generation.is_past());
        let Some(Running { flushes, thread, workers, .. }) = running else {
            return Err(Error::other(
                "this collector stayed in the parent of a fork; start another",
            ));
        };
        let mut own_threads =
            workers.iter().map(|worker| worker.thread).chain([thread.thread().id()]);
        if own_threads.any(|own| own == thread::current().id())
            || self.registry.is_collecting_here()
        {
            return Err(Error::other("a collection or an export cannot wait for its own flush"));
        }
        let (deadline, (flush, done)) = (after(Instant::now(), self.stop_timeout), bounded(0));
        let is_collected = flushes.send_deadline(flush, deadline).is_ok()
            && done.recv_deadline(deadline) == Err(RecvTimeoutError::Disconnected);
        outcome(is_collected.then_some(()), Worker::flush_all(workers, false, deadline))
    }

    /// Collects one last time, flushes the exporters, and returns that snapshot.
    ///
    /// # Errors
    /// If an exporter failed to flush, or did not finish within the stop timeout. The error names
    /// each such exporter. [`Registry::snapshot`] still has the last snapshot.
    pub fn stop(mut self) -> Result<Arc<Snapshot>, Error> {
        self.finish()
    }

    fn finish(&mut self) -> Result<Arc<Snapshot>, Error> {
        mem::forget(self.running.take_if(|_| self.generation.is_past()));
        let Some(Running { flushes, last_snapshot, thread, workers }) = self.running.take() else {
            return Ok(self.registry.snapshot());
        };
        let deadline = after(Instant::now(), self.stop_timeout);
        drop(flushes);
        // A callback that drops the collector is part of a collection, which cannot wait for itself.
        let is_own_thread =
            thread.thread().id() == thread::current().id() || self.registry.is_collecting_here();
        let last = if is_own_thread {
            Ok(self.registry.snapshot())
        } else {
            last_snapshot.recv_deadline(deadline)
        };
        if last.is_ok() && !is_own_thread {
            let _ = thread.join();
        }
        let failures = Worker::flush_all(&workers, true, deadline);
        outcome(last.ok(), failures)
    }
}

fn outcome<T>(collected: Option<T>, failures: Vec<(String, String)>) -> Result<T, Error> {
    if !failures.is_empty() {
        return Err(Error::Export { failures });
    }
    collected
        .ok_or_else(|| Error::callback("the collection", "it did not end within the stop timeout"))
}

impl Drop for Collector {
    fn drop(&mut self) {
        if let Err(error) = self.finish() {
            self.registry.report(&error);
        }
    }
}

impl fmt::Debug for Collector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Collector").field("registry", &self.registry).finish_non_exhaustive()
    }
}
