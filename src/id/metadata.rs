//! Defines the kind, description and unit that all series with the same name share.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use serde::{Deserialize, Serialize};

/// The kind of meter that a series belongs to. Each kind has its own variant of
/// [`Reading`](crate::snapshot::Reading).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// An integer total that only rises. It is recorded, or read from a function.
    Counter,
    /// A floating-point total that only rises. It is recorded, or read from a function.
    FloatCounter,
    /// An integer total that can rise and fall.
    UpDownCounter,
    /// A count of events, with its mean rate and moving average rates.
    RateMeter,
    /// A current value that is set, or read from a function. Time gauges and the rows of a
    /// multi-gauge have this kind too.
    Gauge,
    /// A current count, with its minimum and maximum over the last minute.
    ConcurrentGauge,
    /// Tasks that are still running.
    LongTaskTimer,
    /// Durations, recorded or read from a function.
    Timer,
    /// Sizes and other amounts.
    Summary,
    /// Information that is carried entirely by the tags.
    Info,
    /// Measurements that the user defines.
    Custom,
    /// The highest value of the recent window.
    PeakGauge,
}

impl Kind {
    /// The number of kinds. Every `kind as usize` is less than this.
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

/// The format for which another library has already spelled an imported name. A scrape keeps such a
/// name unchanged and writes bucket bounds as that format does, so that existing series keep their
/// identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Spelled {
    Prometheus,
    OpenMetrics,
}

/// The unit that a name had when it was first exported. The `Arc` is shared by every version of the
/// name's metadata, so a unit that is described later does not change it.
#[derive(Clone, Debug, Default)]
struct FirstExport(Arc<OnceLock<Option<Box<str>>>>);

/// Always equal, so that this field is ignored when `Metadata` values are compared.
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

    /// The kind of the series.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The help text.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// The unit, such as `bytes`. Timers and long task timers always have `seconds`.
    pub fn unit(&self) -> Option<&str> {
        self.unit.as_deref()
    }

    /// The unit to use in formats where the unit is part of a series' identity. The first call
    /// fixes the result, so that a later description does not rename the series.
    pub(crate) fn exported_unit(&self) -> Option<&str> {
        self.first_export.0.get_or_init(|| self.unit.clone()).as_deref()
    }

    /// Returns the reason why a meter of this kind and unit cannot share the name, or `None` if it
    /// can.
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

    /// Whether `description` or `unit` would supply a value that this metadata is missing.
    pub(crate) fn lacks(&self, description: Option<&str>, unit: Option<&str>) -> bool {
        let fills = |ours: Option<&str>, theirs: Option<&str>| {
            ours.is_none() && theirs.is_some_and(|text| !text.is_empty())
        };
        fills(self.description(), description) || fills(self.unit(), unit)
    }

    /// Returns a copy with a missing description or unit filled in, or `None` if nothing would
    /// change.
    pub(crate) fn completed(&self, description: Option<&str>, unit: Option<&str>) -> Option<Self> {
        self.lacks(description, unit).then(|| Self {
            first_export: self.first_export.clone(),
            spelled: self.spelled,
            ..Self::new(self.kind, self.description().or(description), self.unit().or(unit))
        })
    }
}

/// The number of nanoseconds in a meter's unit, or `None` if it is not a unit of time. If the meter
/// has no unit, the last word of its name is used instead.
pub(crate) fn nanos_in_unit(name: &str, unit: Option<&str>) -> Option<f64> {
    match unit.filter(|unit| !unit.is_empty()).or_else(|| name.rsplit(['.', '_']).next())? {
        "seconds" => Some(1e9),
        "milliseconds" => Some(1e6),
        "microseconds" => Some(1e3),
        "nanoseconds" => Some(1.0),
        _ => None,
    }
}
