//! Writes Prometheus's protobuf format, in which a histogram has native buckets as well as classic
//! buckets.

mod messages;

use std::{
    io::{self, BufWriter, Write},
    time::SystemTime,
};

use prost::Message;

use self::messages::{
    Bucket, BucketSpan, Counter, Exemplar, Gauge, Histogram, LabelPair, Metric, MetricFamily,
    Quantile, Summary, Timestamp,
};
use super::{
    Encoder,
    families::{Group, classic_buckets, each_family},
    labels::Labels,
    naming::Family,
};
use crate::{
    export::{
        exponential::Exponential,
        parts::{BaseSamples, Part},
    },
    snapshot::{self, Series, Snapshot},
};

/// Enough buckets for twenty powers of two at the finest schema, such as from 100 ns to 100 ms.
const MAX_NATIVE_BUCKETS: usize = 640;
/// The threshold is smaller than any nonzero sample. It is above zero because that is how
/// Prometheus recognizes a native histogram.
const ZERO_THRESHOLD: f64 = 1e-128;

pub(super) fn write(snapshot: &Snapshot, options: &Encoder, out: impl Write) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, out);
    each_family(snapshot, options, |group, family| {
        out.write_all(&message(group, family, options).encode_length_delimited_to_vec())
    })?;
    out.flush()
}

fn message(group: &Group<'_>, family: &Family, options: &Encoder) -> MetricFamily {
    let part = family.part;
    let created = |series: Series<'_>| options.created.then(|| timestamp(series.created_at()));
    let all = group.runs().flat_map(|(series, labels)| series.map(move |one| (one, labels)));
    let mut metrics = Vec::with_capacity(group.runs().map(|run| run.0.len()).sum());
    let metric_type = if part == Part::Samples {
        // Either all of a family's series are native or none is. Some servers decide from the first
        // series, and reject a native histogram that has no buckets.
        let can_be_native = group.distributions().all(BaseSamples::has_values);
        let is_histogram = group.is_histogram() || (options.native_for_all && can_be_native);
        for ((series, labels), samples) in all.zip(group.distributions()) {
            let (mut metric, created) = (labelled(labels, series), created(series));
            if is_histogram {
                let mut histogram = Histogram { created, ..classic(series, samples) };
                if can_be_native {
                    add_native(&mut histogram, series, samples);
                }
                metric.histogram = Some(histogram.into());
            } else {
                metric.summary = Some(Summary { created, ..summary(samples) }.into());
            }
            metrics.push(metric);
        }
        if is_histogram { messages::HISTOGRAM } else { messages::SUMMARY }
    } else {
        for (series, labels) in all {
            part.each(series.reading(), |which, number| {
                let (mut metric, value) = (labelled(labels, series), number.real());
                metric.labels.extend(part.tag_key().map(|key| label(key, &which.text())));
                if part == Part::Total {
                    let exemplar = series.exemplars().last().map(exemplar);
                    metric.counter =
                        Some(Counter { value, exemplar, created: created(series) }.into());
                } else {
                    metric.gauge = Some(Gauge { value });
                }
                metrics.push(metric);
            });
        }
        if part == Part::Total { messages::COUNTER } else { messages::GAUGE }
    };
    let unit = group.naming.unit_of(family.short_name()).map(String::from);
    MetricFamily {
        name: family.name.clone(),
        help: group.help().into(),
        metric_type,
        metrics,
        unit,
    }
}

fn labelled(labels: &Labels, series: Series<'_>) -> Metric {
    let mut metric = Metric::default();
    labels.each(series.id(), |name, value| metric.labels.push(label(name, value)));
    metric
}

fn label(name: &str, value: &str) -> LabelPair {
    LabelPair { name: name.into(), value: value.into() }
}

fn summary(samples: &dyn BaseSamples) -> Summary {
    let quantiles = samples.recent_quantiles().into_iter();
    let quantiles = quantiles.map(|(quantile, value)| Quantile { quantile, value }).collect();
    Summary { count: samples.count(), sum: samples.total(), quantiles, created: None }
}

fn classic(series: Series<'_>, samples: &dyn BaseSamples) -> Histogram {
    let buckets =
        classic_buckets(series, samples).map(|(upper_bound, cumulative_count, traced)| Bucket {
            cumulative_count,
            upper_bound,
            exemplar: traced.map(exemplar),
        });
    Histogram {
        count: samples.count(),
        sum: samples.total(),
        buckets: buckets.collect(),
        ..Histogram::default()
    }
}

fn add_native(histogram: &mut Histogram, series: Series<'_>, samples: &dyn BaseSamples) {
    let native = Exponential::of(samples, |buckets| buckets.len() <= MAX_NATIVE_BUCKETS);
    histogram.schema = Some(native.scale);
    histogram.zero_threshold = Some(ZERO_THRESHOLD);
    histogram.zero_count = Some(native.zeros);
    (histogram.positive_spans, histogram.positive_deltas) = spans(&native.positive);
    (histogram.negative_spans, histogram.negative_deltas) = spans(&native.negative);
    histogram.exemplars = series.exemplars().iter().map(exemplar).collect();
}

/// Encodes buckets as a native histogram does: as spans of consecutive indexes, with each count
/// given as its difference from the previous count.
fn spans(buckets: &[(i32, u64)]) -> (Vec<BucketSpan>, Vec<i64>) {
    let (mut spans, mut deltas) = (Vec::<BucketSpan>::new(), Vec::new());
    let (mut next_index, mut last_count) = (0, 0);
    for &(index, count) in buckets {
        // Prometheus indexes a bucket by its upper bound, and `Exponential` by its lower bound.
        let index = index + 1;
        match spans.last_mut() {
            Some(span) if index == next_index => span.length += 1,
            _ => spans.push(BucketSpan { offset: index - next_index, length: 1 }),
        }
        deltas.push(count.wrapping_sub(last_count).cast_signed());
        (next_index, last_count) = (index + 1, count);
    }
    (spans, deltas)
}

fn exemplar(traced: &snapshot::Exemplar) -> Exemplar {
    let labels = vec![label("trace_id", traced.trace_id())];
    Exemplar { labels, value: traced.value(), timestamp: timestamp(traced.recorded_at()) }
}

fn timestamp(time: SystemTime) -> Timestamp {
    let time = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    Timestamp { seconds: time.as_secs().cast_signed(), nanos: time.subsec_nanos().cast_signed() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_start_spans_and_counts_are_deltas() {
        let buckets = [(-2, 3), (-1, 5), (2, 1), (4, 3), (5, 2)].map(|(index, n)| (index - 1, n));
        let expected =
            [(-2, 2), (2, 1), (1, 2)].map(|(offset, length)| BucketSpan { offset, length });
        assert_eq!(spans(&buckets), (expected.into(), vec![3, 2, -4, 2, -1]));
    }
}
