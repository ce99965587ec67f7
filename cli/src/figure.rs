//! Extracts figures from a reading. A figure is one number, such as the count or the p99, in the
//! meter's base unit.

use std::{fmt, str::FromStr};

use shardmeter::{
    Kind,
    snapshot::{Distribution, Measure, Reading, format_amount},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    /// The number of events or samples.
    Count,
    /// The current value of a meter that does not accumulate, such as a gauge.
    Value,
    Total,
    Mean,
    Min,
    Percentile(f64),
    Max,
}

pub const P50: Figure = Figure::Percentile(50.0);
pub const P90: Figure = Figure::Percentile(90.0);
pub const P99: Figure = Figure::Percentile(99.0);
pub const P999: Figure = Figure::Percentile(99.9);

const NAMED: [(&str, Figure); 6] = [
    ("count", Figure::Count),
    ("value", Figure::Value),
    ("total", Figure::Total),
    ("mean", Figure::Mean),
    ("min", Figure::Min),
    ("max", Figure::Max),
];

impl Figure {
    pub fn of(self, reading: &Reading) -> Option<f64> {
        match (self, reading) {
            (Self::Count, Reading::FloatCounter(total)) => Some(*total),
            (Self::Count, _) => whole_count(reading).map(|count| count as f64),
            (Self::Value, Reading::Gauge(value)) => Some(*value),
            (Self::Value, Reading::PeakGauge(peak)) => *peak,
            (Self::Value, _) if is_total(reading.kind()) => None,
            (Self::Value, _) => reading.measurements().iter().next().map(|first| first.1),
            (_, Reading::Timer(samples)) => {
                self.of_samples(samples).map(|time| time.as_nanos() as f64 / 1e9)
            }
            (_, Reading::Summary(samples)) => self.of_samples(samples),
            _ => None,
        }
    }

    fn of_samples<V: Measure>(self, samples: &Distribution<V>) -> Option<V> {
        match self {
            Self::Total => Some(samples.total()),
            Self::Mean => samples.mean(),
            Self::Min => samples.min(),
            // Round the quantile, because 99.9 / 100 is just over 0.999 and would pick the next
            // sample.
            Self::Percentile(percent) => samples.quantile((percent * 1e10).round() / 1e12),
            Self::Max => samples.max(),
            Self::Count | Self::Value => None,
        }
    }

    /// Returns `~` if this figure is estimated from the bounds of the reading's buckets, and
    /// otherwise an empty string.
    pub fn mark(self, reading: &Reading) -> &'static str {
        if matches!(self, Self::Percentile(_))
            && is_estimated(reading)
            && self.of(reading).is_some()
        {
            "~"
        } else {
            ""
        }
    }

    /// The unit of this figure. A count of samples or tasks has no unit, even if the meter has one.
    pub fn unit(self, kind: Kind, meters_unit: Option<&str>) -> Option<&str> {
        let is_tally = matches!(self, Self::Count | Self::Value)
            && (has_samples(kind) || kind == Kind::LongTaskTimer);
        meters_unit.filter(|_| !is_tally)
    }

    /// The figure that best summarizes a meter of this kind.
    pub fn main(kind: Kind) -> Self {
        if is_total(kind) { Self::Count } else { Self::Value }
    }
}

pub fn is_estimated(reading: &Reading) -> bool {
    match reading {
        Reading::Timer(samples) => samples.has_estimated_quantiles(),
        Reading::Summary(samples) => samples.has_estimated_quantiles(),
        _ => false,
    }
}

pub fn whole_count(reading: &Reading) -> Option<u64> {
    match reading {
        Reading::Counter(count) => Some(*count),
        Reading::RateMeter(rates) => Some(rates.count()),
        Reading::Timer(samples) => Some(samples.count()),
        Reading::Summary(samples) => Some(samples.count()),
        _ => None,
    }
}

pub fn has_samples(kind: Kind) -> bool {
    matches!(kind, Kind::Timer | Kind::Summary)
}

/// Whether a meter of this kind accumulates, and so has a rate.
pub fn is_total(kind: Kind) -> bool {
    has_samples(kind) || matches!(kind, Kind::Counter | Kind::FloatCounter | Kind::RateMeter)
}

/// Formats `value` for a table cell or an axis label. To save room, the unit is shown only if it is
/// seconds or bytes, where it also gives the scale.
pub fn amount(value: Option<f64>, unit: Option<&str>) -> String {
    let unit = unit.filter(|unit| ["seconds", "bytes"].contains(unit));
    value.map_or("-".to_owned(), |value| format_amount(value, unit))
}

impl FromStr for Figure {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = NAMED.iter().find(|named| named.0 == text).map(|named| named.1);
        let number = text.strip_prefix('p').unwrap_or_default();
        let percent: Option<f64> =
            number.trim_end_matches('%').parse().ok().filter(|p| (0.0..=100.0).contains(p));
        // Prometheus writes the 99th percentile as the quantile 0.99.
        if let Some(quantile) = percent.filter(|&p| 0.0 < p && p < 1.0 && !number.ends_with('%')) {
            let meant = (quantile * 1e10).round() / 1e8;
            return Err(format!(
                "`{text}` is a percentile below the first; write p{meant}, or {text}% if that is what you mean"
            ));
        }
        named.or(percent.map(Self::Percentile)).ok_or_else(|| {
            format!(
                "`{text}` is not count, value, total, mean, min, max, or a percentile such as p99.9"
            )
        })
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Percentile(percent) => write!(f, "p{percent}"),
            _ => {
                f.write_str(NAMED.iter().find(|named| named.1 == *self).map_or("", |named| named.0))
            }
        }
    }
}
