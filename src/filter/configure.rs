//! Filters that configure timers and summaries. Their settings override those of a meter's builder.

use super::{DistributionSettings, Filter, IdDraft};
use crate::{
    distribution::Measure,
    id::{Kind, nanos_in_unit, spelling},
};

/// A pattern that is matched against both a meter's registered name and its Prometheus name.
enum Pattern {
    Prefix(String),
    Suffix(String),
}

impl Pattern {
    fn matches(&self, name: &str, unit: Option<&str>) -> bool {
        let is_in = |name: &str| match self {
            Self::Prefix(prefix) => name.starts_with(prefix),
            Self::Suffix(suffix) => name.ends_with(suffix),
        };
        is_in(name) || spelling::scraped_names(name, unit).iter().any(|scraped| is_in(scraped))
    }
}

struct ByName<C> {
    pattern: Pattern,
    change: C,
}

impl<C: Fn(&str, Kind, &mut DistributionSettings) + Send + Sync + 'static> Filter for ByName<C> {
    fn configure(&self, id: &IdDraft<'_>, kind: Kind, settings: &mut DistributionSettings) {
        let unit =
            if kind == Kind::Timer { Some("seconds") } else { settings.subject.unit.as_deref() };
        // A meter that keeps only totals has no distribution to configure.
        if !settings.totals_only && self.pattern.matches(id.name(), unit) {
            (self.change)(id.name(), kind, settings);
        }
    }
}

/// Returns a filter that applies `change` to the meters of `kind` whose name starts with `prefix`.
/// A `kind` of `None` matches both timers and summaries.
pub(crate) fn by_prefix(
    prefix: &str,
    kind: Option<Kind>,
    change: impl Fn(&mut DistributionSettings) + Send + Sync + 'static,
) -> Box<dyn Filter> {
    let change = move |_: &str, found, settings: &mut DistributionSettings| {
        if kind.is_none_or(|wanted| wanted == found) {
            change(settings);
        }
    };
    Box::new(ByName { pattern: Pattern::Prefix(prefix.to_owned()), change })
}

fn kind_of<V: Measure>() -> Option<Kind> {
    Some(if V::IS_TIME { Kind::Timer } else { Kind::Summary })
}

/// Sets the lowest expected value of the meters whose name starts with `prefix`. A `Duration`
/// applies to timers, and a number applies to summaries.
pub fn min_expected<V: Measure>(prefix: &str, min: V) -> Box<dyn Filter> {
    by_prefix(prefix, kind_of::<V>(), move |settings| settings.min_expected = Some(min.base()))
}

/// Sets the highest expected value of the meters whose name starts with `prefix`. A `Duration`
/// applies to timers, and a number applies to summaries.
pub fn max_expected<V: Measure>(prefix: &str, max: V) -> Box<dyn Filter> {
    by_prefix(prefix, kind_of::<V>(), move |settings| settings.max_expected = Some(max.base()))
}

/// Sets the bounds at which samples are counted exactly, for the meters whose name starts with
/// `prefix`. The prefix may match either the registered name or the name in a Prometheus scrape.
///
/// Numbers apply to summaries. `Duration`s apply to timers, and also to summaries that have a unit
/// of time and no numeric bounds. If a non-empty prefix matches a meter that cannot take this type
/// of bound, and the meter ends up with no bounds, an error is reported.
pub fn buckets<V: Measure>(prefix: &str, bounds: impl IntoIterator<Item = V>) -> Box<dyn Filter> {
    set_buckets(Pattern::Prefix(prefix.to_owned()), !prefix.is_empty(), bounds)
}

/// Like [`buckets`], but for names that end in `suffix`, such as `_duration_seconds`.
pub fn buckets_by_suffix<V: Measure>(
    suffix: &str,
    bounds: impl IntoIterator<Item = V>,
) -> Box<dyn Filter> {
    set_buckets(Pattern::Suffix(suffix.to_owned()), !suffix.is_empty(), bounds)
}

/// `names` is false if the pattern is empty. An empty pattern is meant for every meter that can
/// take this type of bound, so meters that cannot are skipped without a report.
fn set_buckets<V: Measure>(
    pattern: Pattern,
    names: bool,
    bounds: impl IntoIterator<Item = V>,
) -> Box<dyn Filter> {
    let bounds: Vec<f64> = bounds.into_iter().map(V::base).collect();
    let change = move |name: &str, kind, settings: &mut DistributionSettings| {
        let DistributionSettings { buckets, subject, is_bridged, .. } = settings;
        // The `metrics` facade records a `Duration` as seconds, and may describe the unit later or
        // never. So assume seconds for a bridged meter that has no unit.
        let assumed = (names && *is_bridged && subject.unit.is_none()).then_some(1e9);
        let nanos = nanos_in_unit(name, subject.unit.as_deref()).or(assumed);
        if Some(kind) == kind_of::<V>() {
            (*buckets, subject.has_converted_buckets) = (bounds.clone(), false);
        } else if let Some(nanos) = nanos.filter(|_| V::IS_TIME) {
            if buckets.is_empty() || subject.has_converted_buckets {
                *buckets = bounds.iter().map(|seconds| (seconds * 1e9).round() / nanos).collect();
                subject.has_converted_buckets = true;
            }
        } else {
            subject.has_wrong_bucket_type |= names;
        }
    };
    Box::new(ByName { pattern, change })
}

/// Sets the quantiles published by the timers and summaries whose name starts with `prefix`.
pub fn quantiles(prefix: &str, quantiles: impl IntoIterator<Item = f64>) -> Box<dyn Filter> {
    let quantiles: Vec<f64> = quantiles.into_iter().collect();
    by_prefix(prefix, None, move |settings| settings.quantiles = Some(quantiles.clone()))
}
