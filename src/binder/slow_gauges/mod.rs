//! Gauges that are too slow to read during a collection.

mod job;

use std::{
    fmt::Display,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use self::job::Job;
use crate::{Error, Id, Registry, cores};

/// A small pool that updates expensive gauges, each on its own interval, off the collector's thread.
///
/// A gauge appears with its first success, and keeps its value while updates fail. Beside it, tagged
/// `gauge`, are `slow.update.errors`, `slow.update.last.success` and `slow.update.interval`, so that a
/// stuck update can be alerted on. Dropping the pool removes them all, and waits for no update.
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
    /// A job that is running is not here, so it never runs twice at once.
    waiting: Vec<Job>,
    meters: Vec<Id>,
    is_stopped: bool,
}

impl SlowGauges {
    /// Starts the threads. An update that hangs takes one of them.
    ///
    /// # Errors
    /// If `threads` is zero, or one cannot be started.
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

    /// Adds a gauge. `update` runs at once, and then `interval` after each run ends. An error or a
    /// panic is counted and reported. For a description or a unit, see [`Registry::describe`].
    ///
    /// # Errors
    /// If the interval is zero, or the registry refuses the gauge.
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

    /// Waits for the job that is most overdue. `None` once the pool is dropped.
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
