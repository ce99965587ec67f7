//! A thread pool for gauges that are too slow to read during a collection.

mod job;

use std::{
    fmt::Display,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use self::job::Job;
use crate::{Error, Id, Registry, cores};

/// A small thread pool that updates expensive gauges, each at its own interval, so that they do not
/// delay the collector.
///
/// A gauge appears after its first successful update, and keeps its last value while updates fail.
/// So that you can alert on a stuck update, each gauge comes with the meters `slow.update.errors`,
/// `slow.update.last.success` and `slow.update.interval`, whose tag `gauge` identifies it.
///
/// Dropping the pool removes all of these meters, and does not wait for running updates.
///
/// ```
/// use std::time::Duration;
/// use shardmeter::{Registry, binder::SlowGauges};
///
/// let slow = SlowGauges::start(&Registry::new(), 2)?;
/// slow.add("spool.files", &[], Duration::from_secs(60), || {
///     std::fs::read_dir(".").map(|files| files.count() as f64)
/// })?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "updates stop when the pool is dropped"]
pub struct SlowGauges(Arc<Pool>);

#[derive(Debug)]
struct Pool {
    registry: Registry,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct State {
    /// The jobs that are not running. A worker takes a job out to run it, so a job never runs on
    /// two threads at once.
    waiting: Vec<Job>,
    meters: Vec<Id>,
    is_stopped: bool,
}

impl SlowGauges {
    /// Starts a pool of `threads` threads. An update that hangs ties up one of the threads.
    ///
    /// # Errors
    /// Fails if `threads` is zero, or if a thread cannot be started.
    pub fn start(registry: &Registry, threads: usize) -> Result<Self, Error> {
        if threads == 0 {
            return Err(Error::setting("the number of threads for slow gauges", "it is zero"));
        }
        let (state, changed) = Default::default();
        let slow = Self(Arc::new(Pool { registry: registry.clone(), state, changed }));
        if registry.is_disabled() {
            return Ok(slow);
        }
        for _ in 0..threads {
            let pool = slow.0.clone();
            cores::spawn("shardmeter-slow", move || pool.work())?;
        }
        Ok(slow)
    }

    /// Adds a gauge whose value comes from `update`.
    ///
    /// `update` runs immediately, and again `interval` after each run ends. An error or a panic is
    /// counted and reported. To set a description or a unit, use [`Registry::describe`].
    ///
    /// # Errors
    /// Fails if the interval is zero, or if the registry refuses the gauge.
    pub fn add<E: Display>(
        &self,
        name: &str,
        tags: &[(&str, &str)],
        interval: Duration,
        mut update: impl FnMut() -> Result<f64, E> + Send + 'static,
    ) -> Result<(), Error> {
        let update = Box::new(move || update().map_err(|error| error.to_string()));
        let (job, meters) =
            Job::register(&self.0.registry, &Id::new(name, tags), interval, update)?;
        self.0.change(|state| {
            state.meters.extend(meters);
            state.waiting.push(job);
        });
        Ok(())
    }
}

impl Drop for SlowGauges {
    fn drop(&mut self) {
        let stopped = State { is_stopped: true, ..State::default() };
        for id in self.0.change(|state| std::mem::replace(state, stopped)).meters {
            self.0.registry.remove(&id);
        }
    }
}

impl Pool {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.lock());
        self.changed.notify_all();
        result
    }

    fn work(&self) {
        while let Some(mut job) = self.next_due() {
            job.run(&self.registry);
            self.change(|state| state.waiting.push(job));
        }
    }

    /// Waits until a job is due, and returns the most overdue job. Returns `None` once the pool has
    /// been dropped.
    fn next_due(&self) -> Option<Job> {
        let mut state = self.lock();
        while !state.is_stopped {
            let first =
                state.waiting.iter().enumerate().filter_map(|(at, job)| Some((job.due?, at))).min();
            let wait =
                match first.map(|(due, at)| (due.saturating_duration_since(Instant::now()), at)) {
                    Some((Duration::ZERO, at)) => return Some(state.waiting.swap_remove(at)),
                    Some((wait, _)) => wait,
                    None => Duration::MAX,
                };
            state =
                self.changed.wait_timeout(state, wait).unwrap_or_else(PoisonError::into_inner).0;
        }
        None
    }
}
