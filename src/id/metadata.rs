//! What all series of one name share.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use serde::{Deserialize, Serialize};

/// What a series measures. Each kind has its own variant of [`Reading`](crate::snapshot::Reading).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A whole total that only rises, recorded or read from a function.
    Counter,
    /// A fractional total that only rises, recorded or read from a function.
    FloatCounter,
    /// A whole total that rises and falls.
    UpDownCounter,
    /// A count with its mean and moving rates.
    RateMeter,
    /// A current value: set, or read from a function. Time gauges and rows are gauges too.
    Gauge,
    /// A current count with its least and greatest of the last minute.
    ConcurrentGauge,
    /// Tasks that are still running.
    LongTaskTimer,
    /// Durations, recorded or read from a function.
    Timer,
    /// Sizes and other amounts.
    Summary,
    /// Facts that are all in the tags.
    Info,
    /// Measurements of the user's choice.
    Custom,
    /// The highest value of the recent window.
    PeakGauge,
}

impl Kind {
    /// Each kind, as a `usize`, is below this.
    pub(crate) const COUNT: usize = Self::PeakGauge as usize + 1;

    pub(crate) fn is_distribution(self) -> bool {
        matches!(self, Self::Timer | Self::Summary)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Counter => "counter",
            Self::FloatCounter => "float counter",
            Self::UpDownCounter => "up-down counter",
            Self::RateMeter => "rate meter",
            Self::Gauge => "gauge",
            Self::ConcurrentGauge => "concurrent gauge",
            Self::LongTaskTimer => "long task timer",
            Self::Timer => "timer",
            Self::Summary => "summary",
            Self::Info => "info meter",
            Self::Custom => "custom meter",
            Self::PeakGauge => "peak gauge",
        })
    }
}

/// The kind, description and unit that all series of one name share.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Metadata {
    kind: Kind,
    description: Option<Box<str>>,
    unit: Option<Box<str>>,
    first_export: FirstExport,
    pub(crate) spelled: Option<Spelled>,
}

/// The format that another library has already spelled a name for. A scrape keeps the name, and writes
/// bounds as that format does, so that the series stay the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Spelled {
    Prometheus,
    OpenMetrics,
}

/// The unit that a name had when it was first exported. All versions of its metadata share it.
#[derive(Clone, Debug, Default)]
struct FirstExport(Arc<OnceLock<Option<Box<str>>>>);

/// It is no part of the metadata's value.
impl PartialEq for FirstExport {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for FirstExport {}

impl Metadata {
    pub(crate) fn new(kind: Kind, description: Option<&str>, unit: Option<&str>) -> Self {
        let unit =
            if matches!(kind, Kind::Timer | Kind::LongTaskTimer) { Some("seconds") } else { unit };
        let given = |text: Option<&str>| text.filter(|text| !text.is_empty()).map(Box::from);
        let first_export = FirstExport::default();
        Self {
            kind,
            description: given(description),
            unit: given(unit),
            first_export,
            spelled: None,
        }
    }

    /// What the series measure.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The help text.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// The unit, such as `bytes`. Timers of every sort have `seconds`.
    pub fn unit(&self) -> Option<&str> {
        self.unit.as_deref()
    }

    /// The unit for formats in which it is part of a series' identity. The first call fixes it.
    pub(crate) fn exported_unit(&self) -> Option<&str> {
        self.first_export.0.get_or_init(|| self.unit.clone()).as_deref()
    }

    /// Why a meter of this kind and unit cannot share the name, if it cannot.
    pub(crate) fn objection(&self, kind: Kind, unit: Option<&str>) -> Option<String> {
        match (self.unit(), unit) {
            _ if kind != self.kind => Some(format!(
                "cannot be of kind {kind}: its name belongs to the kind {}",
                self.kind
            )),
            (Some(ours), Some(theirs)) if ours != theirs && !theirs.is_empty() => {
                Some(format!("cannot have the unit `{theirs}`: its name has the unit `{ours}`"))
            }
            _ => None,
        }
    }

    /// Whether either of these would fill a gap.
    pub(crate) fn lacks(&self, description: Option<&str>, unit: Option<&str>) -> bool {
        let fills = |ours: Option<&str>, theirs: Option<&str>| {
            ours.is_none() && theirs.is_some_and(|text| !text.is_empty())
        };
        fills(self.description(), description) || fills(self.unit(), unit)
    }

    /// This metadata with its gaps filled, if that changes it.
    pub(crate) fn completed(&self, description: Option<&str>, unit: Option<&str>) -> Option<Self> {
        self.lacks(description, unit).then(|| Self {
            first_export: self.first_export.clone(),
            spelled: self.spelled,
            ..Self::new(self.kind, self.description().or(description), self.unit().or(unit))
        })
    }
}

/// How long a meter's unit is, if it is one of time. With no unit, the end of its name may say.
pub(crate) fn nanos_in_unit(name: &str, unit: Option<&str>) -> Option<f64> {
    match unit.filter(|unit| !unit.is_empty()).or_else(|| name.rsplit(['.', '_']).next())? {
        "seconds" => Some(1e9),
        "milliseconds" => Some(1e6),
        "microseconds" => Some(1e3),
        "nanoseconds" => Some(1.0),
        _ => None,
    }
}
