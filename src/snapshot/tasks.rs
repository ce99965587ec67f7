//! The reading of a long task timer.

use std::time::Duration;

use crate::distribution::Arithmetic;

/// The tasks of a long task timer that have not ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RunningTasks(Box<(u64, Duration, Duration, Ages)>);

/// The distribution of the tasks' ages, for a timer that has quantiles or buckets. Both lists are
/// in ascending order.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Ages {
    pub(crate) quantiles: Vec<(f64, Option<Duration>)>,
    pub(crate) buckets: Vec<(Duration, u64)>,
}

/// No quantile is NaN.
impl Eq for Ages {}

impl RunningTasks {
    pub(crate) fn new(active: u64, total: Duration, longest: Duration, ages: Ages) -> Self {
        Self(Box::new((active, total, longest, ages)))
    }

    /// The number of running tasks.
    pub fn active(&self) -> u64 {
        self.0.0
    }

    /// The sum of the times for which the tasks have been running.
    pub fn total(&self) -> Duration {
        self.0.1
    }

    /// How long the oldest task has been running, or `None` if no task is running.
    pub fn longest(&self) -> Option<Duration> {
        (self.active() > 0).then_some(self.0.2)
    }

    /// Each quantile that the timer was given, with the exact age of the task at that rank. The age
    /// is `None` if no task is running. It is also `None` in a sum of series, if more than one of
    /// those series has tasks.
    pub fn quantiles(&self) -> impl ExactSizeIterator<Item = (f64, Option<Duration>)> {
        self.0.3.quantiles.iter().copied()
    }

    /// Each bound that the timer was given, with the number of tasks that are at most that old.
    pub fn buckets(&self) -> impl ExactSizeIterator<Item = (Duration, u64)> {
        self.0.3.buckets.iter().copied()
    }

    pub(crate) fn has_ages(&self) -> bool {
        self.quantiles().len() + self.buckets().len() > 0
    }

    pub(super) fn plus(&self, other: &Self) -> Self {
        let quantiles = match (self.active(), other.active()) {
            (_, 0) => self.quantiles().collect(),
            (0, _) => other.quantiles().collect(),
            _ => self.quantiles().map(|(quantile, _)| (quantile, None)).collect(),
        };
        let theirs = &other.0.3.buckets;
        let in_both = self.buckets().filter_map(|(bound, ours)| {
            let at = theirs.binary_search_by_key(&bound, |bucket| bucket.0).ok()?;
            Some((bound, ours.saturating_add(theirs[at].1)))
        });
        Self::new(
            self.active().saturating_add(other.active()),
            self.total().plus(other.total()),
            self.longest().max(other.longest()).unwrap_or_default(),
            Ages { quantiles, buckets: in_both.collect() },
        )
    }
}
