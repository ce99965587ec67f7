//! The long task timer, which measures tasks while they are still running.

use std::{collections::BTreeMap, time::Duration};

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup, Shared},
    local::to_local,
};
use crate::{
    distribution::{Arithmetic, DistributionSettings, InvalidSetting, PassTime, nearest_rank},
    error::Error,
    shard::Cores,
    snapshot::{Ages, Reading, RunningTasks},
    sync::Mutex,
};

/// A meter that shows tasks while they run: how many there are, their total time so far, and the
/// time of the longest.
///
/// A [`Timer`](super::Timer) records nothing until a task ends, so it cannot show a task that is
/// stuck. All threads share one set of running tasks, so starting or ending a task takes a lock
/// briefly.
///
/// If you give the timer quantiles or buckets, it also shows the distribution of its tasks' ages. A
/// collection then holds the lock while it iterates over the tasks.
///
/// ```
/// use std::time::Duration;
/// use shardmeter::{Registry, meter::LongTaskTimer};
///
/// let registry = Registry::new();
/// let uploads = LongTaskTimer::builder("uploads").quantiles([0.5]).buckets([Duration::from_secs(600)]);
/// let _upload = uploads.register(&registry)?.start();
/// let running = registry.collect().find("uploads").long_task_timer()?;
/// assert!(running.buckets().eq([(Duration::from_secs(600), 1)]));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct LongTaskTimer {
    pub(super) shared: Shared<Tasks>,
}

pub(super) struct Tasks {
    pub(super) state: SeriesState,
    running: Mutex<Running>,
    quantiles: Vec<f64>,
    bounds: Vec<Duration>,
}

/// The running tasks, stored so that reading their count, total time and longest time does not
/// iterate over them.
#[derive(Default)]
struct Running {
    /// How many tasks started at each time.
    starts: BTreeMap<Duration, u64>,
    active: u64,
    sum_of_starts: Duration,
}

impl LongTaskTimer {
    /// Starts a task, which counts as running until the returned `LongTask` is dropped or stopped,
    /// on any thread.
    #[inline]
    pub fn start(&self) -> LongTask {
        LongTask((!self.shared.state.name.clock.is_stopped()).then(|| self.start_task()))
    }

    fn start_task(&self) -> Task {
        let started = self.now();
        let mut running = self.shared.running.lock();
        *running.starts.entry(started).or_default() += 1;
        running.active += 1;
        running.sum_of_starts += started;
        Task { timer: self.clone(), started }
    }

    /// Runs `work` as a task. As with [`Timer::time`](super::Timer::time), a closure that returns a
    /// future is reported as an error. For async work, hold a task from [`start`](Self::start)
    /// across the `await`.
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        self.shared.state.check_timed_result::<T>();
        let _task = self.start();
        work()
    }

    fn now(&self) -> Duration {
        self.shared.state.name.clock.uptime()
    }
}

impl Running {
    /// Each age with its number of tasks, youngest first.
    fn ages(&self, now: Duration) -> impl Iterator<Item = (Duration, u64)> {
        self.starts.iter().rev().map(move |(&start, &tasks)| (now.minus(start), tasks))
    }

    fn at_quantiles(&self, ascending: &[f64], now: Duration) -> Vec<(f64, Option<Duration>)> {
        let (mut ages, mut passed, mut age) = (self.ages(now), 0, None);
        let each = ascending.iter().map(|&quantile| {
            while passed < nearest_rank(quantile, self.active).max(1)
                && let Some((older, tasks)) = ages.next()
            {
                (passed, age) = (passed + tasks, Some(older));
            }
            (quantile, age)
        });
        each.collect()
    }

    fn at_bounds(&self, ascending: &[Duration], now: Duration) -> Vec<(Duration, u64)> {
        let (mut ages, mut within) = (self.ages(now).peekable(), 0);
        let each = ascending.iter().map(|&bound| {
            while let Some((_, tasks)) = ages.next_if(|age| age.0 <= bound) {
                within += tasks;
            }
            (bound, within)
        });
        each.collect()
    }
}

impl MeterKind for LongTaskTimer {
    fn check(settings: &DistributionSettings) -> Result<(), InvalidSetting> {
        settings.check::<Duration>()
    }

    fn create(state: SeriesState, Setup { settings, .. }: &Setup<'_>) -> Result<Self, Error> {
        let quantiles =
            settings.quantiles.as_ref().map_or(Vec::new(), |_| settings.published_quantiles());
        let tasks =
            Tasks { state, running: Mutex::default(), quantiles, bounds: settings.bounds() };
        Ok(Self { shared: Shared::new(tasks) })
    }

    fn first_unmet(&self, asked: &Setup<'_>) -> Option<&'static str> {
        let Tasks { bounds, quantiles, .. } = &*self.shared;
        let lacks_bound = asked.settings.bounds().iter().any(|bound| !bounds.contains(bound));
        let lacks_quantile =
            asked.settings.quantiles.iter().flatten().any(|one| !quantiles.contains(one));
        lacks_bound.then_some("buckets").or(lacks_quantile.then_some("quantiles"))
    }

    fn read(&self, _: Cores, _: &mut ReaderState, _: &mut Pass<'_>) -> Reading {
        let running = self.shared.running.lock();
        let now = self.now();
        let longest =
            running.starts.keys().next().map_or(Duration::ZERO, |&first| now.minus(first));
        let total = now.times(running.active).minus(running.sum_of_starts).max(longest);
        let ages = Ages {
            quantiles: running.at_quantiles(&self.shared.quantiles, now),
            buckets: running.at_bounds(&self.shared.bounds, now),
        };
        Reading::LongTaskTimer(RunningTasks::new(running.active, total, longest, ages))
    }

    fn activity(&self, _: u64, _: PassTime) -> Option<u64> {
        None
    }

    fn step(&self) -> Option<Duration> {
        None
    }

    fn has_lacked_memory(&self) -> bool {
        false
    }
}

/// A running task of a [`LongTaskTimer`].
#[derive(Debug)]
#[must_use = "the task ends as soon as it is dropped"]
pub struct LongTask(
    /// `None` if the registry is disabled.
    Option<Task>,
);

#[derive(Debug)]
struct Task {
    timer: LongTaskTimer,
    started: Duration,
}

impl LongTask {
    /// How long the task has been running.
    pub fn elapsed(&self) -> Duration {
        self.0.as_ref().map_or(Duration::ZERO, |task| task.timer.now().minus(task.started))
    }

    /// Ends the task, and returns how long it ran.
    pub fn stop(self) -> Duration {
        self.elapsed()
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        let mut running = self.timer.shared.running.lock();
        if let Some(together @ 2..) = running.starts.remove(&self.started) {
            running.starts.insert(self.started, together - 1);
        }
        running.active -= 1;
        running.sum_of_starts -= self.started;
    }
}

to_local!(LongTaskTimer);
identified!(LongTaskTimer.shared.state);
