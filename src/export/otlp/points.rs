//! Converts series to OTLP metrics and data points.

use std::sync::LazyLock;

use prost::Message;

use super::{
    Histograms,
    messages::{
        Buckets, CUMULATIVE, DELTA, Data, Exemplar, ExponentialPoint, HistogramPoint, KeyValue,
        Metric, NumberPoint, Points,
    },
    starts::Starts,
};
use crate::{
    clock::unix_nanos,
    error::Error,
    export::{
        exponential::Exponential,
        number::Number,
        parts::{BaseSamples, Part, samples_of},
    },
    id::{Kind, Metadata, ucum},
    snapshot::{Iter, Series, Snapshot},
};

/// The default of OpenTelemetry's own SDKs, which receivers are sized for.
const MAX_EXPONENTIAL_BUCKETS: i32 = 160;

/// The bounds of an explicit-bucket histogram for a meter that was given none. They are the
/// negative bounds, then zero, and then as many positive bounds.
static STAND_IN_BOUNDS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let above: Vec<f64> = crate::distribution::round_bounds(1e-9, 1e12).collect();
    above.iter().rev().map(|bound| -bound).chain([0.0]).chain(above.clone()).collect()
});

pub(super) struct Conversion<'a> {
    pub(super) snapshot: &'a Snapshot,
    pub(super) histograms: Histograms,
    pub(super) starts: &'a Starts,
}

/// One of the metrics that a meter's name becomes.
#[derive(Clone, Copy)]
pub(super) struct Stream<'a> {
    name: &'a str,
    metadata: &'a Metadata,
    part: Part,
    is_exponential: bool,
}

impl Conversion<'_> {
    pub(super) fn streams<'s>(&self, name: &'s str, series: Iter<'s>) -> Vec<Stream<'s>> {
        let Some(metadata) = series.clone().next().map(Series::metadata) else { return Vec::new() };
        let all_parts = Part::of(metadata.kind(), series.readings());
        let mut all_samples = series.map_while(|one| samples_of(one.reading()));
        let is_exponential = all_samples.all(|samples| match self.histograms {
            Histograms::Auto => samples.has_values() && !samples.has_bounds(),
            Histograms::Exponential => samples.has_values(),
            Histograms::Explicit => false,
        });
        if metadata.exported_unit() != metadata.unit() {
            let reason = "it came after the first export over OTLP";
            self.snapshot
                .origin
                .report_once(&Error::setting(format_args!("unit of `{name}`"), reason));
        }
        // A histogram's points carry their own max.
        let is_needed = |part: &&Part| **part != Part::Max || !metadata.kind().is_distribution();
        let parts = all_parts.iter().filter(is_needed);
        parts.map(|&part| Stream { name, metadata, part, is_exponential }).collect()
    }

    pub(super) fn metric(&self, stream: Stream<'_>, encoded: Vec<Vec<u8>>) -> Metric {
        let Stream { name, metadata, part, is_exponential } = stream;
        let of_totals = if self.snapshot.interval_start().is_some() { DELTA } else { CUMULATIVE };
        let points = |temporality, is_monotonic| Points { encoded, temporality, is_monotonic };
        let data = match part {
            Part::Total => Data::Sum(points(of_totals, true)),
            Part::Level if stream.is_up_down() => Data::Sum(points(CUMULATIVE, false)),
            Part::Samples if is_exponential => Data::ExponentialHistogram(points(of_totals, false)),
            Part::Samples => Data::Histogram(points(of_totals, false)),
            _ => Data::Gauge(points(0, false)),
        };
        let unit =
            metadata.exported_unit().filter(|_| part.is_in_meters_unit()).map(ucum::from_name);
        Metric {
            name: part
                .suffix()
                .map_or_else(|| name.to_owned(), |suffix| self.derived_name(name, suffix)),
            description: metadata.description().unwrap_or_default().to_owned(),
            unit: match part {
                Part::Rates => format!("{}/s", unit.unwrap_or("1")),
                _ => unit.unwrap_or_default().to_owned(),
            },
            data: Some(data),
        }
    }

    /// Returns `name.suffix`. If another meter has that name, the other meter keeps it, and
    /// underscores are appended to this name until it is unique.
    fn derived_name(&self, name: &str, suffix: &str) -> String {
        let usual = format!("{name}.{suffix}");
        let mut free = usual.clone();
        while self.snapshot.find(&free).iter().next().is_some() {
            free.push('_');
        }
        if free != usual {
            let reason =
                format!("has its {suffix} as `{free}` in OTLP, since `{usual}` is another meter");
            self.snapshot.origin.report_once(&Error::conflict(name, reason));
        }
        free
    }

    /// The points of one series in one stream, each encoded.
    pub(super) fn points(&self, stream: Stream<'_>, series: Series<'_>) -> Vec<Vec<u8>> {
        let is_delta = self.snapshot.interval_start().is_some();
        let time = self.starts.time;
        let start = match stream.part {
            Part::Total | Part::Samples if is_delta && !series.reading().has_samples() => {
                return Vec::new();
            }
            Part::Total | Part::Samples => self.starts.of_totals(series, self.snapshot),
            _ => self.starts.of_series(series),
        };
        if let Some(samples) = samples_of(series.reading()) {
            // Without fine buckets, an interval's min and max are only the bucket bounds around its
            // samples, so they are left out.
            let are_samples = samples.has_values() || !is_delta;
            let (count, (min, max)) =
                (samples.count(), samples.extremes().filter(|_| are_samples).unzip());
            // OTLP says to omit the sum if samples may be negative.
            let sum = (!samples.is_signed()).then(|| samples.total());
            let (attributes, exemplars) = (attributes(series, None), exemplars(series));
            return vec![if stream.is_exponential {
                let Exponential { scale, zeros, positive, negative } = exponential(samples);
                ExponentialPoint {
                    attributes,
                    start,
                    time,
                    count,
                    sum,
                    scale,
                    zero_count: zeros,
                    positive: without_gaps(&positive),
                    negative: (!negative.is_empty()).then(|| without_gaps(&negative)),
                    exemplars,
                    min,
                    max,
                }
                .encode_to_vec()
            } else {
                let (explicit_bounds, bucket_counts) = Self::explicit(samples);
                HistogramPoint {
                    start,
                    time,
                    count,
                    sum,
                    bucket_counts,
                    explicit_bounds,
                    exemplars,
                    attributes,
                    min,
                    max,
                }
                .encode_to_vec()
            }];
        }

        let mut points = Vec::new();
        stream.part.each(series.reading(), |which, number| {
            let as_int = match number {
                Number::Count(count) => i64::try_from(count).ok(),
                Number::Whole(whole) => Some(whole),
                Number::Real(_) => None,
            };
            let as_double = as_int.is_none().then(|| number.real());
            let which = which.text();
            let attributes = attributes(series, stream.part.tag_key().map(|key| (key, &*which)));
            let exemplars = exemplars(series);
            points.push(
                NumberPoint { start, time, as_double, exemplars, as_int, attributes }
                    .encode_to_vec(),
            );
        });
        points
    }

    /// Returns the bounds and the count of each bucket. There is one more bucket than there are
    /// bounds.
    fn explicit(samples: &dyn BaseSamples) -> (Vec<f64>, Vec<u64>) {
        if let Some(values) = (!samples.has_bounds()).then(|| samples.fixed_values()).flatten() {
            let first = if samples.is_signed() { 0 } else { STAND_IN_BOUNDS.len() / 2 + 1 };
            let bounds = &STAND_IN_BOUNDS[first..];
            let mut counts = vec![0; bounds.len() + 1];
            for (value, count) in values {
                counts[bounds.partition_point(|&bound| bound < value)] += count;
            }
            return (bounds.to_vec(), counts);
        }
        let (bounds, cumulative): (Vec<f64>, Vec<u64>) = samples.bounds().into_iter().unzip();
        let mut below = 0;
        let counts = cumulative.into_iter().chain([samples.count()]);
        (bounds, counts.map(|count| count - std::mem::replace(&mut below, count)).collect())
    }
}

impl Stream<'_> {
    fn is_up_down(self) -> bool {
        self.metadata.kind() == Kind::UpDownCounter
    }
}

fn width(buckets: &[(i32, u64)]) -> i32 {
    buckets.last().map_or(0, |last| last.0 - buckets[0].0 + 1)
}

fn exponential(samples: &dyn BaseSamples) -> Exponential {
    Exponential::of(samples, |buckets| width(buckets) <= MAX_EXPONENTIAL_BUCKETS)
}

fn without_gaps(sparse: &[(i32, u64)]) -> Buckets {
    let offset = sparse.first().map_or(0, |first| first.0);
    let mut counts = vec![0; width(sparse) as usize];
    sparse.iter().for_each(|&(index, count)| counts[(index - offset) as usize] = count);
    Buckets { offset, counts }
}

/// The series' tags, followed by `ours`, which is an attribute that the exporter adds. Keys must be
/// distinct, so a tag with the same key as `ours` gets the prefix `exported_`.
fn attributes(series: Series<'_>, ours: Option<(&str, &str)>) -> Vec<KeyValue> {
    let id = series.id();
    let theirs = id.tags().map(|(key, value)| {
        let mut free = key.to_owned();
        if ours.is_some_and(|ours| ours.0 == key) {
            while id.tag(&free).is_some() {
                free.insert_str(0, "exported_");
            }
        }
        KeyValue::new(free, value)
    });
    theirs.chain(ours.map(|(key, value)| KeyValue::new(key, value))).collect()
}

/// Converts the series' exemplars. A trace id that is not in the W3C form of 32 hex digits is sent
/// as an attribute.
fn exemplars(series: Series<'_>) -> Vec<Exemplar> {
    let each = series.exemplars().iter().map(|traced| {
        let text = traced.trace_id();
        let is_standard = text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let id = u128::from_str_radix(text, 16).ok().filter(|_| is_standard);
        Exemplar {
            time: unix_nanos(traced.recorded_at()),
            as_double: traced.value(),
            trace_id: id.map(|id| id.to_be_bytes().into()).unwrap_or_default(),
            filtered_attributes: Vec::from_iter(
                id.is_none().then(|| KeyValue::new("trace_id", text)),
            ),
        }
    });
    each.collect()
}
