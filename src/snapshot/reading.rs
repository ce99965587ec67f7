//! The value of one series, for each kind of meter.

use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::RunningTasks;
use crate::{
    distribution::{Arithmetic, Distribution},
    id::Kind,
};

/// The value of one series. Each variant is named after its [`Kind`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`Kind` describes each")]
pub enum Reading {
    Counter(u64),
    FloatCounter(f64),
    UpDownCounter(i64),
    RateMeter(Rates),
    Gauge(f64),
    ConcurrentGauge(Concurrency),
    LongTaskTimer(RunningTasks),
    Timer(Distribution<Duration>),
    Summary(Distribution<f64>),
    Info,
    Custom(Measurements),
    PeakGauge(Option<f64>),
}

/// A rate meter's count, and its rates in events per second.
// Boxed, like the other large readings, so that a `Reading` stays two words.
#[derive(Clone, Debug, PartialEq)]
pub struct Rates(Box<(u64, [f64; 4])>);

impl Rates {
    /// `rates` holds the mean rate, and then the moving rates over 1, 5 and 15 minutes.
    pub(crate) fn new(count: u64, rates: [f64; 4]) -> Self {
        Self(Box::new((count, rates)))
    }

    pub(crate) fn all(&self) -> [f64; 4] {
        self.0.1
    }

    /// The number of events.
    pub fn count(&self) -> u64 {
        self.0.0
    }

    /// The rate since the meter was registered.
    pub fn mean(&self) -> f64 {
        self.all()[0]
    }

    /// The exponentially weighted rate over a minute.
    pub fn one_minute(&self) -> f64 {
        self.all()[1]
    }

    /// The exponentially weighted rate over five minutes.
    pub fn five_minutes(&self) -> f64 {
        self.all()[2]
    }

    /// The exponentially weighted rate over fifteen minutes.
    pub fn fifteen_minutes(&self) -> f64 {
        self.all()[3]
    }
}

/// A concurrent gauge's count, with its extremes in the last completed minute.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Concurrency(Box<[i64; 3]>);

impl Concurrency {
    pub(crate) fn new(current: i64, min: i64, max: i64) -> Self {
        Self(Box::new([current, min, max]))
    }

    /// The count at the time of the collection.
    pub fn current(&self) -> i64 {
        self.0[0]
    }

    /// The least count in the last completed minute.
    pub fn min(&self) -> i64 {
        self.0[1]
    }

    /// The greatest count in the last completed minute.
    pub fn max(&self) -> i64 {
        self.0[2]
    }
}

/// What one measurement means. These are Micrometer's statistics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub enum Statistic {
    /// A number of events.
    Count,
    /// A sum of amounts.
    Total,
    /// A sum of times, in seconds.
    TotalTime,
    /// A greatest value.
    Max,
    /// A current value.
    Value,
    /// A number of running tasks.
    ActiveTasks,
    /// The time of running tasks so far, in seconds.
    Duration,
}

impl Statistic {
    /// The name in lower case, which exporters use as a tag value.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Total => "total",
            Self::TotalTime => "total_time",
            Self::Max => "max",
            Self::Value => "value",
            Self::ActiveTasks => "active_tasks",
            Self::Duration => "duration",
        }
    }
}

/// A list of values, with at most one for each `Statistic`.
///
/// Collecting an iterator into this type combines values that have the same statistic. `Max` keeps
/// the greatest value, and the other statistics add up.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measurements(Arc<Vec<(Statistic, f64)>>);

impl Measurements {
    /// Each statistic with its value, in the order of [`Statistic`].
    pub fn iter(&self) -> impl Iterator<Item = (Statistic, f64)> {
        self.0.iter().copied()
    }
}

impl FromIterator<(Statistic, f64)> for Measurements {
    fn from_iter<I: IntoIterator<Item = (Statistic, f64)>>(measurements: I) -> Self {
        let mut combined: Vec<(Statistic, f64)> = Vec::new();
        for (statistic, value) in measurements {
            match combined.binary_search_by_key(&statistic, |known| known.0) {
                Ok(at) if statistic == Statistic::Max => combined[at].1 = combined[at].1.max(value),
                Ok(at) => combined[at].1 += value,
                Err(at) => combined.insert(at, (statistic, value)),
            }
        }
        Self(Arc::new(combined))
    }
}

impl Reading {
    /// The kind of meter that produced this reading.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Counter(_) => Kind::Counter,
            Self::FloatCounter(_) => Kind::FloatCounter,
            Self::UpDownCounter(_) => Kind::UpDownCounter,
            Self::RateMeter(_) => Kind::RateMeter,
            Self::Gauge(_) => Kind::Gauge,
            Self::ConcurrentGauge(_) => Kind::ConcurrentGauge,
            Self::LongTaskTimer(_) => Kind::LongTaskTimer,
            Self::Timer(_) => Kind::Timer,
            Self::Summary(_) => Kind::Summary,
            Self::Info => Kind::Info,
            Self::Custom(_) => Kind::Custom,
            Self::PeakGauge(_) => Kind::PeakGauge,
        }
    }

    /// The reading as plain numbers, whatever its kind. For a timer or a summary, `Max` is the
    /// maximum of the recent window.
    pub fn measurements(&self) -> Measurements {
        use Statistic::{ActiveTasks, Count, Duration, Max, Total, TotalTime, Value};
        fn of_samples<V: super::Measure>(all: &Distribution<V>, total: Statistic) -> Measurements {
            let max = all.recent_max().map(|max| (Max, max));
            [(Count, all.count() as f64), (total, all.total().base())]
                .into_iter()
                .chain(max)
                .collect()
        }
        let of = |measurements: &[(Statistic, f64)]| measurements.iter().copied().collect();
        match self {
            Self::Counter(count) => of(&[(Count, *count as f64)]),
            Self::FloatCounter(total) => of(&[(Count, *total)]),
            Self::UpDownCounter(value) => of(&[(Value, *value as f64)]),
            Self::RateMeter(rates) => of(&[(Count, rates.count() as f64)]),
            Self::Gauge(value) => of(&[(Value, *value)]),
            Self::ConcurrentGauge(gauge) => {
                of(&[(Value, gauge.current() as f64), (Max, gauge.max() as f64)])
            }
            Self::LongTaskTimer(tasks) => {
                of(&[(ActiveTasks, tasks.active() as f64), (Duration, tasks.total().base())])
            }
            Self::Timer(samples) => of_samples(samples, TotalTime),
            Self::Summary(samples) => of_samples(samples, Total),
            Self::Info => of(&[(Value, 1.0)]),
            Self::Custom(measurements) => measurements.clone(),
            Self::PeakGauge(peak) => of(&[(Max, peak.unwrap_or(f64::NAN))]),
        }
    }
}
