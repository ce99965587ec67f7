//! The stored form of a snapshot, which `docs/formats.md` describes.
//!
//! The stored form has its own types, so that the in-memory types can change without changing the
//! format. It uses no serde feature that needs a self-describing format. Deserializing checks every
//! invariant that the rest of the crate relies on, and allocates only in proportion to the input.

#[cfg(feature = "compact")]
pub(crate) mod changes;
mod float;
mod histogram;
mod outliers;
mod stalls;
mod tasks;
mod versions;

use std::{borrow::Cow, time::Duration};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _};

use self::{
    float::Float,
    histogram::{StoredDistribution, StoredImport},
    outliers::StoredSlowest,
    stalls::StoredWatch,
    tasks::StoredTasks,
    versions::{FORMAT_VERSION, known_version},
};
use super::{
    Ages, Concurrency, Entry, Exemplar, Rates, Reading, Row, RunningTasks, Series, Snapshot,
    Statistic,
};
use crate::id::{Id, IdDraft, Metadata, Spelled};

#[derive(Serialize, Deserialize)]
struct StoredSnapshot<S> {
    #[serde(deserialize_with = "known_version")]
    version: u32,
    taken_unix_nanos: u64,
    interval_start_unix_nanos: Option<u64>,
    series: S,
    #[serde(default)]
    watches: Vec<StoredWatch>,
}

#[derive(Serialize, Deserialize)]
struct StoredSeries<'a, S = Option<StoredSlowest>, G = Option<Spelled>> {
    name: Cow<'a, str>,
    tags: Vec<(Cow<'a, str>, Cow<'a, str>)>,
    description: Option<Cow<'a, str>>,
    unit: Option<Cow<'a, str>>,
    created_unix_nanos: u64,
    reading: StoredReading,
    exemplars: Vec<StoredExemplar<'a>>,
    #[serde(default)]
    slowest: S,
    #[serde(default)]
    spelled: G,
}

#[derive(Serialize, Deserialize)]
struct StoredExemplar<'a> {
    trace_id: Cow<'a, str>,
    value: Float,
    recorded_unix_nanos: u64,
}

/// Binary formats number the variants, so new variants must go last.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum StoredReading {
    Counter(u64),
    FloatCounter(Float),
    UpDownCounter(i64),
    RateMeter { count: u64, rates: [Float; 4] },
    Gauge(Float),
    ConcurrentGauge { current: i64, min: i64, max: i64 },
    LongTaskTimer { active: u64, total: Duration, longest: Duration },
    Timer(Box<StoredDistribution<Duration>>),
    Summary(Box<StoredDistribution<f64>>),
    Info,
    Custom(Vec<(Statistic, Float)>),
    SignedSummary(Box<StoredDistribution<f64, i32>>),
    PeakGauge(Option<Float>),
    ImportedSummary(Box<StoredImport>),
    LongTaskTimerWithAges(Box<StoredTasks>),
}

impl Snapshot {
    /// The version of the stored form that this release writes. It can read this version and all
    /// earlier versions.
    pub const FORMAT_VERSION: u32 = FORMAT_VERSION;
}

impl Serialize for Snapshot {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct OneByOne<'a>(&'a Snapshot);

        impl Serialize for OneByOne<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_seq(self.0.iter().map(StoredSeries::from))
            }
        }

        let stored = StoredSnapshot {
            version: FORMAT_VERSION,
            taken_unix_nanos: self.taken,
            interval_start_unix_nanos: self.interval_start,
            series: OneByOne(self),
            watches: stalls::store(&self.stalls),
        };
        stored.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Snapshot {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        restore(versions::read(deserializer)?).map_err(D::Error::custom)
    }
}

impl<'a> From<Series<'a>> for StoredSeries<'a> {
    fn from(series: Series<'a>) -> Self {
        let exemplars = series.exemplars().iter().map(|exemplar| StoredExemplar {
            trace_id: exemplar.trace_id().into(),
            value: Float(exemplar.value()),
            recorded_unix_nanos: exemplar.recorded,
        });
        Self {
            name: series.id().name().into(),
            tags: series.id().tags().map(|(key, value)| (key.into(), value.into())).collect(),
            description: series.metadata().description().map(Cow::from),
            unit: series.metadata().unit().map(Cow::from),
            created_unix_nanos: series.entry.created,
            reading: series.reading().into(),
            exemplars: exemplars.collect(),
            slowest: StoredSlowest::of(series.reading()),
            spelled: series.metadata().spelled,
        }
    }
}

fn restore(stored: versions::Latest) -> Result<Snapshot, String> {
    let (taken, interval_start) = (stored.taken_unix_nanos, stored.interval_start_unix_nanos);
    let stalls = stalls::restore(stored.watches)?.into();
    let mut snapshot = Snapshot { taken, interval_start, stalls, ..Snapshot::default() };
    let mut rows = Vec::new();
    for series in stored.series {
        let (row, exemplars) = series.restore()?;
        if !exemplars.is_empty() {
            snapshot.exemplars.insert(row.0.id.clone(), exemplars.into());
        }
        rows.push(row);
    }
    with_checked_rows(&snapshot, rows)
}

impl StoredSeries<'_> {
    fn restore(self) -> Result<(Row, Vec<Exemplar>), String> {
        let mut draft = IdDraft::new(self.name);
        draft.set_tags(self.tags);
        let fault = |reason: &str| format!("`{draft}` {reason}");
        if has_empty_name_or_key(&draft) {
            return Err(fault("has an empty name or tag key"));
        }
        let (reading, exemplars) =
            restore_values(self.reading, &self.exemplars, self.slowest).map_err(fault)?;
        let mut metadata =
            Metadata::new(reading.kind(), self.description.as_deref(), self.unit.as_deref());
        metadata.spelled = self.spelled;
        let (id, metadata, created) = (Id::from(&draft), metadata.into(), self.created_unix_nanos);
        Ok(((Entry { id, metadata, created }, reading), exemplars))
    }
}

fn has_empty_name_or_key(draft: &IdDraft<'_>) -> bool {
    draft.name().is_empty() || draft.tag("").is_some()
}

/// Restores the parts of a series that change from one snapshot to the next.
fn restore_values(
    reading: StoredReading,
    exemplars: &[StoredExemplar<'_>],
    slowest: Option<StoredSlowest>,
) -> Result<(Reading, Vec<Exemplar>), &'static str> {
    let reading = Reading::try_from(reading)?;
    let reading = match slowest {
        Some(slowest) => slowest.add_to(reading)?,
        None => reading,
    };
    let exemplars = exemplars
        .iter()
        .map(|one| Exemplar::new(&one.trace_id, one.value.0, one.recorded_unix_nanos));
    Ok((reading, exemplars.collect::<Option<_>>().ok_or("has an invalid exemplar")?))
}

fn with_checked_rows(snapshot: &Snapshot, mut rows: Vec<Row>) -> Result<Snapshot, String> {
    rows.sort_by(|left, right| left.0.id.cmp(&right.0.id));
    for pair in rows.windows(2) {
        let (first, second) = (&pair[0].0, &pair[1].0);
        if first.id == second.id {
            return Err(format!("`{}` comes twice", IdDraft::from(&first.id)));
        }
        if first.id.name() == second.id.name() && first.metadata.kind() != second.metadata.kind() {
            return Err(format!("`{}` has two kinds", IdDraft::new(first.id.name())));
        }
    }
    Ok(snapshot.with_rows(rows))
}

impl From<&Reading> for StoredReading {
    fn from(reading: &Reading) -> Self {
        match reading {
            Reading::Counter(count) => Self::Counter(*count),
            Reading::FloatCounter(total) => Self::FloatCounter(Float(*total)),
            Reading::UpDownCounter(value) => Self::UpDownCounter(*value),
            Reading::RateMeter(rates) => {
                Self::RateMeter { count: rates.count(), rates: rates.all().map(Float) }
            }
            Reading::Gauge(value) => Self::Gauge(Float(*value)),
            Reading::ConcurrentGauge(gauge) => Self::ConcurrentGauge {
                current: gauge.current(),
                min: gauge.min(),
                max: gauge.max(),
            },
            Reading::LongTaskTimer(tasks) if tasks.has_ages() => {
                Self::LongTaskTimerWithAges(Box::new(tasks.into()))
            }
            Reading::LongTaskTimer(tasks) => Self::LongTaskTimer {
                active: tasks.active(),
                total: tasks.total(),
                longest: tasks.longest().unwrap_or_default(),
            },
            Reading::Timer(samples) => Self::Timer(Box::new(samples.into())),
            Reading::Summary(samples) => match StoredImport::of(samples) {
                Some(imported) => Self::ImportedSummary(Box::new(imported)),
                None if samples.is_signed() => Self::SignedSummary(Box::new(samples.into())),
                None => Self::Summary(Box::new(samples.into())),
            },
            Reading::PeakGauge(peak) => Self::PeakGauge(peak.map(Float)),
            Reading::Info => Self::Info,
            Reading::Custom(all) => {
                Self::Custom(all.iter().map(|(what, value)| (what, Float(value))).collect())
            }
        }
    }
}

impl TryFrom<StoredReading> for Reading {
    type Error = &'static str;

    fn try_from(stored: StoredReading) -> Result<Self, &'static str> {
        Ok(match stored {
            StoredReading::Counter(count) => Self::Counter(count),
            StoredReading::FloatCounter(Float(total @ 0.0..=f64::MAX)) => Self::FloatCounter(total),
            StoredReading::FloatCounter(_) => {
                return Err("has a total that is negative or not finite");
            }
            StoredReading::UpDownCounter(value) => Self::UpDownCounter(value),
            StoredReading::RateMeter { count, rates } => {
                Self::RateMeter(Rates::new(count, rates.map(|rate| rate.0)))
            }
            StoredReading::Gauge(value) => Self::Gauge(value.0),
            StoredReading::ConcurrentGauge { current, min, max } => {
                Self::ConcurrentGauge(Concurrency::new(current, min, max))
            }
            StoredReading::LongTaskTimer { active, total, longest } => {
                Self::LongTaskTimer(RunningTasks::new(active, total, longest, Ages::default()))
            }
            StoredReading::LongTaskTimerWithAges(tasks) => Self::LongTaskTimer(tasks.restore()?),
            StoredReading::Timer(samples) => Self::Timer(samples.restore()?),
            StoredReading::Summary(samples) => Self::Summary(samples.restore()?),
            StoredReading::SignedSummary(samples) => Self::Summary(samples.restore()?),
            StoredReading::ImportedSummary(samples) => Self::Summary(samples.restore()?),
            StoredReading::PeakGauge(peak) => {
                Self::PeakGauge(peak.map(|peak| peak.0).filter(|peak| !peak.is_nan()))
            }
            StoredReading::Info => Self::Info,
            StoredReading::Custom(all) => {
                Self::Custom(all.into_iter().map(|(what, value)| (what, value.0)).collect())
            }
        })
    }
}
