//! Splits each kind of meter into *parts*, for backends that have only totals, levels and
//! histograms.
//!
//! Each part becomes one metric. For example, a rate meter has a total and a set of rates. The
//! exporters share this split, and each names the parts in its own way.

use std::borrow::Cow;

use super::number::{Number, canonical};
use crate::{
    distribution::{Arithmetic, Distribution, Measure},
    id::Kind,
    snapshot::{Reading, RunningTasks},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    /// A total that only rises.
    Total,
    Level,
    Info,
    /// A distribution. This is the only part that is not a set of [`Number`]s.
    Samples,
    Rates,
    Min,
    Max,
    Active,
    Statistics,
    /// Quantiles of the ages of running tasks. `AgeBuckets` counts the same ages by bound. Both can
    /// fall as well as rise, so they cannot be exported as a histogram.
    AgeQuantiles,
    AgeBuckets,
}

/// Identifies one number within a part that has several, such as one window of `Rates`.
#[derive(Clone, Copy, Debug)]
pub(super) enum NumberLabel {
    Word(&'static str),
    /// A quantile or a bound.
    At(f64),
}

impl Part {
    /// The parts of a meter name, given its kind and the readings of all its series.
    pub(super) fn of(kind: Kind, readings: &[Reading]) -> &'static [Self] {
        let has_ages = |reading: &Reading| matches!(reading, Reading::LongTaskTimer(tasks) if tasks.has_ages());
        match kind {
            Kind::LongTaskTimer if readings.iter().any(has_ages) => {
                &[Self::Active, Self::Level, Self::Max, Self::AgeQuantiles, Self::AgeBuckets]
            }
            Kind::Counter | Kind::FloatCounter => &[Self::Total],
            Kind::UpDownCounter | Kind::Gauge | Kind::PeakGauge => &[Self::Level],
            Kind::RateMeter => &[Self::Total, Self::Rates],
            Kind::ConcurrentGauge => &[Self::Level, Self::Min, Self::Max],
            Kind::LongTaskTimer => &[Self::Active, Self::Level, Self::Max],
            Kind::Timer | Kind::Summary => &[Self::Samples, Self::Max],
            Kind::Info => &[Self::Info],
            Kind::Custom => &[Self::Statistics],
        }
    }

    /// The suffix that this part adds to the meter's name, if any.
    pub(super) fn suffix(self) -> Option<&'static str> {
        match self {
            Self::Rates => Some("rate"),
            Self::Min => Some("min"),
            Self::Max => Some("max"),
            Self::Active => Some("active"),
            Self::AgeQuantiles => Some("quantile"),
            Self::AgeBuckets => Some("bucket"),
            _ => None,
        }
    }

    pub(super) fn is_in_meters_unit(self) -> bool {
        !matches!(self, Self::Active | Self::AgeBuckets | Self::Info)
    }

    /// The key of the tag that distinguishes this part's numbers, if the part has several.
    pub(super) fn tag_key(self) -> Option<&'static str> {
        match self {
            Self::Rates => Some("window"),
            Self::Statistics => Some("statistic"),
            Self::AgeQuantiles => Some("quantile"),
            Self::AgeBuckets => Some("le"),
            _ => None,
        }
    }

    /// Calls `visit` with each of this part's numbers, and with the value that the number has for
    /// the part's [`tag_key`](Self::tag_key).
    #[inline(always)]
    pub(super) fn each(self, reading: &Reading, mut visit: impl FnMut(NumberLabel, Number)) {
        use Number::{Count, Real, Whole};
        let only = match (reading, self) {
            (Reading::Counter(count), _) => Some(Count(*count)),
            (Reading::FloatCounter(value) | Reading::Gauge(value), _) => Some(Real(*value)),
            (Reading::UpDownCounter(value), _) => Some(Whole(*value)),
            (Reading::RateMeter(rates), Self::Rates) => {
                let windows = ["mean", "1m", "5m", "15m"].into_iter().zip(rates.all());
                return windows
                    .for_each(|(window, rate)| visit(NumberLabel::Word(window), Real(rate)));
            }
            (Reading::RateMeter(rates), _) => Some(Count(rates.count())),
            (Reading::ConcurrentGauge(gauge), Self::Min) => Some(Whole(gauge.min())),
            (Reading::ConcurrentGauge(gauge), Self::Max) => Some(Whole(gauge.max())),
            (Reading::ConcurrentGauge(gauge), _) => Some(Whole(gauge.current())),
            (Reading::LongTaskTimer(tasks), Self::Active) => Some(Count(tasks.active())),
            (Reading::LongTaskTimer(tasks), Self::Max) => {
                Some(Real(tasks.longest().unwrap_or_default().base()))
            }
            (Reading::LongTaskTimer(tasks), Self::AgeQuantiles | Self::AgeBuckets) => {
                return self
                    .ages(tasks)
                    .into_iter()
                    .for_each(|(at, number)| visit(NumberLabel::At(at), number));
            }
            (Reading::LongTaskTimer(tasks), _) => Some(Real(tasks.total().base())),
            (Reading::Timer(samples), _) => samples.recent_max().map(Real),
            (Reading::Summary(samples), _) => samples.recent_max().map(Real),
            (Reading::PeakGauge(peak), _) => Some(Real(peak.unwrap_or(f64::NAN))),
            (Reading::Info, _) => Some(Count(1)),
            (Reading::Custom(measurements), _) => {
                let each = measurements.iter();
                return each.for_each(|(what, value)| {
                    visit(NumberLabel::Word(what.as_str()), Real(value))
                });
            }
        };
        if let Some(number) = only {
            visit(NumberLabel::Word(""), number);
        }
    }

    fn ages(self, tasks: &RunningTasks) -> Vec<(f64, Number)> {
        if self == Self::AgeQuantiles {
            let each = tasks
                .quantiles()
                .map(|(at, age)| (at, Number::Real(age.map_or(f64::NAN, Arithmetic::base))));
            return each.collect();
        }
        let all = (tasks.buckets().len() > 0).then_some((f64::INFINITY, tasks.active()));
        let each = tasks.buckets().map(|(bound, count)| (bound.base(), count)).chain(all);
        each.map(|(bound, count)| (bound, Number::Count(count))).collect()
    }
}

impl NumberLabel {
    pub(super) fn text(self) -> Cow<'static, str> {
        match self {
            Self::Word(word) => word.into(),
            Self::At(value) => canonical(value).into(),
        }
    }
}

/// A timer's samples in seconds, or a summary's samples in the summary's unit. Both are `f64`, so
/// that an encoder needs only one code path.
pub(super) trait BaseSamples {
    fn count(&self) -> u64;
    fn total(&self) -> f64;
    fn is_signed(&self) -> bool;
    fn has_bounds(&self) -> bool;
    /// Each bound, with the number of samples at or below it.
    fn bounds(&self) -> Vec<(f64, u64)>;
    /// Each published quantile with its recent value, which is NaN if there are no samples.
    fn recent_quantiles(&self) -> Vec<(f64, f64)>;
    /// Whether the distribution has fine buckets, which `values` needs.
    fn has_values(&self) -> bool;
    /// The representative value of each fine bucket, with the bucket's count.
    fn values(&self) -> Vec<(f64, u64)>;
    #[cfg(any(feature = "protobuf", feature = "otlp"))]
    fn fixed_values(&self) -> Option<Vec<(f64, u64)>>;
    #[cfg(any(feature = "protobuf", feature = "otlp"))]
    fn extremes(&self) -> Option<(f64, f64)>;
}

#[inline]
pub(super) fn samples_of(reading: &Reading) -> Option<&dyn BaseSamples> {
    match reading {
        Reading::Timer(samples) => Some(samples),
        Reading::Summary(samples) => Some(samples),
        _ => None,
    }
}

impl<V: Measure> BaseSamples for Distribution<V> {
    fn count(&self) -> u64 {
        self.count()
    }

    fn total(&self) -> f64 {
        self.total().base()
    }

    fn is_signed(&self) -> bool {
        self.is_signed()
    }

    fn has_bounds(&self) -> bool {
        self.buckets().len() > 0
    }

    fn bounds(&self) -> Vec<(f64, u64)> {
        let mut bounds: Vec<_> = self.buckets().map(|(bound, n)| (bound.base(), n)).collect();
        // Bounds that are months long and a nanosecond apart round to the same float. Keep the last
        // of them, whose count includes the others.
        bounds.dedup_by(|later, kept| {
            *kept = if later.0 == kept.0 { *later } else { *kept };
            later.0 == kept.0
        });
        bounds
    }

    fn recent_quantiles(&self) -> Vec<(f64, f64)> {
        let recent = self.recent();
        let value = |quantile| recent.quantile(quantile).map_or(f64::NAN, V::base);
        self.published_quantiles().iter().map(|&quantile| (quantile, value(quantile))).collect()
    }

    fn values(&self) -> Vec<(f64, u64)> {
        self.values().map(|(value, count)| (value.base(), count)).collect()
    }

    fn has_values(&self) -> bool {
        self.histogram().shape.grid.is_some()
    }

    #[cfg(any(feature = "protobuf", feature = "otlp"))]
    fn fixed_values(&self) -> Option<Vec<(f64, u64)>> {
        self.fixed_values()
    }

    #[cfg(any(feature = "protobuf", feature = "otlp"))]
    fn extremes(&self) -> Option<(f64, f64)> {
        self.min().map(V::base).zip(self.max().map(V::base))
    }
}
