//! The stored form of a long task timer that has quantiles or buckets.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::histogram::{are_quantiles, require};
use crate::snapshot::{Ages, RunningTasks};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredTasks {
    active: u64,
    total: Duration,
    longest: Duration,
    quantiles: Vec<(f64, Option<Duration>)>,
    buckets: Vec<(Duration, u64)>,
}

impl From<&RunningTasks> for StoredTasks {
    fn from(tasks: &RunningTasks) -> Self {
        Self {
            active: tasks.active(),
            total: tasks.total(),
            longest: tasks.longest().unwrap_or_default(),
            quantiles: tasks.quantiles().collect(),
            buckets: tasks.buckets().collect(),
        }
    }
}

impl StoredTasks {
    pub(super) fn restore(self) -> Result<RunningTasks, &'static str> {
        let Self { active, total, longest, quantiles, buckets } = self;
        require(are_quantiles(quantiles.iter().map(|one| one.0)), "has invalid quantiles")?;
        require(buckets.is_sorted_by(|a, b| a.0 < b.0), "has invalid bounds")?;
        let are_cumulative = buckets.iter().map(|bucket| bucket.1).chain([active]).is_sorted();
        require(are_cumulative, "has invalid counts at its bounds")?;
        Ok(RunningTasks::new(active, total, longest, Ages { quantiles, buckets }))
    }
}
