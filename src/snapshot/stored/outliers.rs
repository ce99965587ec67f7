//! The stored form of the slowest samples.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    distribution::{Distribution, MAX_SLOWEST, Measure, Outlier, Outliers},
    snapshot::Reading,
};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredSlowest {
    keeps: u32,
    samples: Vec<StoredOutlier>,
}

#[derive(Serialize, Deserialize)]
struct StoredOutlier {
    value: f64,
    recorded_unix_nanos: u64,
    context: Option<u64>,
    core: Option<usize>,
    thread: Option<Arc<str>>,
}

impl StoredSlowest {
    pub(super) fn of(reading: &Reading) -> Option<Self> {
        let outliers = match reading {
            Reading::Timer(samples) => samples.outliers(),
            Reading::Summary(samples) => samples.outliers(),
            _ => None,
        }?;
        let store = |Outlier { value, recorded, context, core, thread }| StoredOutlier {
            value,
            recorded_unix_nanos: recorded,
            context,
            core,
            thread,
        };
        Some(Self {
            keeps: outliers.wanted as u32,
            samples: outliers.shown.iter().cloned().map(store).collect(),
        })
    }

    pub(super) fn add_to(self, reading: Reading) -> Result<Reading, &'static str> {
        match reading {
            Reading::Timer(samples) => self.restore(samples).map(Reading::Timer),
            Reading::Summary(samples) => self.restore(samples).map(Reading::Summary),
            _ => Err("has slowest samples, and is no timer or summary"),
        }
    }

    fn restore<V: Measure>(self, all: Distribution<V>) -> Result<Distribution<V>, &'static str> {
        let (keeps, least) = (self.keeps as usize, if all.is_signed() { f64::MIN } else { 0.0 });
        if !(self.samples.len().max(1)..=MAX_SLOWEST).contains(&keeps) {
            return Err("keeps an impossible number of slowest samples");
        }
        if !self.samples.iter().all(|one| (least..=f64::MAX).contains(&one.value)) {
            return Err("has a slowest sample that is negative or not finite");
        }
        let restore = |StoredOutlier { value, recorded_unix_nanos, context, core, thread }| {
            Outlier { value, recorded: recorded_unix_nanos, context, core, thread }
        };
        let outliers = Outliers::among(keeps, self.samples.into_iter().map(restore));
        Ok(all.with_outliers(Some(Arc::new(outliers))))
    }
}
