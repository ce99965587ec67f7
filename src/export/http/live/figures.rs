//! Computes the figures in one row of the live page. A row shows either one series, or several
//! series of one name combined. Those series are the row's *members*.

use std::{
    hash::BuildHasher,
    time::{Duration, SystemTime},
};

use serde_json::{Value, json};

use super::{super::json_number, Rated, rates};
use crate::{
    clock::unix_nanos,
    distribution::{Distribution, Measure},
    id::Id,
    snapshot::{Reading, Statistic},
};

pub(super) fn seconds(time: SystemTime) -> f64 {
    unix_nanos(time) as f64 / 1e9
}

/// The key by which the page refers to a series: a hash of the id, followed by the name. A whole id
/// could be too long for a URL.
pub(super) fn key(id: &Id) -> String {
    format!("{:016x}{}", hash(id), id.name())
}

pub(super) fn hash(id: &Id) -> u64 {
    foldhash::quality::FixedState::default().hash_one(id)
}

/// The sum of the rates that are known.
pub(super) fn rate(members: &[Rated<'_>]) -> Option<f64> {
    members.iter().filter_map(|member| member.rate).reduce(|sum, rate| sum + rate)
}

/// The reading's total if it has one, and otherwise its first measurement.
pub(super) fn value(reading: &Reading) -> f64 {
    let first = || reading.measurements().iter().next().map_or(f64::NAN, |first| first.1);
    rates::total(reading).unwrap_or_else(first)
}

/// The p50, p99 and max of the members' combined recent samples. `None` unless the members are
/// timers or summaries.
pub(super) fn recent(members: &[Rated<'_>]) -> Option<[Option<f64>; 3]> {
    fn of<'a, V: Measure>(
        each: impl Iterator<Item = &'a Distribution<V>>,
    ) -> Option<[Option<f64>; 3]> {
        let all = merged(each.map(Distribution::recent))?;
        Some([all.quantile(0.5), all.quantile(0.99), all.max()].map(|figure| figure.map(V::base)))
    }
    of(timers(members)).or_else(|| of(summaries(members)))
}

/// The [`fixed_values`](Distribution::fixed_values) of the members' combined samples.
pub(super) fn samples(members: &[Rated<'_>]) -> Option<Vec<(f64, u64)>> {
    fn of<'a, V: Measure>(
        each: impl Iterator<Item = &'a Distribution<V>>,
    ) -> Option<Vec<(f64, u64)>> {
        merged(each.cloned())?.fixed_values()
    }
    of(timers(members)).or_else(|| of(summaries(members)))
}

/// Adds up only the distributions' histograms. `Distribution::plus` would also add up the recent
/// windows, which is most of its cost.
fn merged<V: Measure>(mut each: impl Iterator<Item = Distribution<V>>) -> Option<Distribution<V>> {
    let (first, mut sum) = (each.next()?, None);
    for next in each.filter(|next| next.count() > 0) {
        sum = Some(sum.as_ref().unwrap_or(first.histogram()).plus(next.histogram()));
    }
    Some(sum.map_or(first, |sum| Distribution::with_recent(sum, None)))
}

fn timers<'a>(members: &[Rated<'a>]) -> impl Iterator<Item = &'a Distribution<Duration>> {
    members.iter().map_while(|member| match member.series.reading() {
        Reading::Timer(samples) => Some(samples),
        _ => None,
    })
}

fn summaries<'a>(members: &[Rated<'a>]) -> impl Iterator<Item = &'a Distribution<f64>> {
    members.iter().map_while(|member| match member.series.reading() {
        Reading::Summary(samples) => Some(samples),
        _ => None,
    })
}

pub(super) fn row(members: &[Rated<'_>]) -> Value {
    row_with(members, recent(members))
}

/// Like [`row`], for a caller that already has the members' [`recent`] figures. Only a row of one
/// series has a key and tags.
pub(super) fn row_with(members: &[Rated<'_>], recent: Option<[Option<f64>; 3]>) -> Value {
    let first = members[0].series;
    let (metadata, only) = (first.metadata(), (members.len() == 1).then(|| first.id()));
    let values = members.iter().map(|member| value(member.series.reading()));
    let [sum, least, greatest] = values.fold([f64::NAN; 3], |[sum, least, greatest], value| {
        let sum = [sum, value].into_iter().filter(|one| !one.is_nan()).reduce(|a, b| a + b);
        [sum.unwrap_or(f64::NAN), least.min(value), greatest.max(value)]
    });
    let statistic = first.reading().measurements().iter().next().map(|first| first.0);
    let is_amount = recent.is_none() && statistic != Some(Statistic::ActiveTasks);
    json!({
        "name": first.id().name(),
        "key": only.map(key),
        "tags": only.into_iter().flat_map(Id::tags).collect::<Vec<_>>(),
        "count": members.len(),
        "kind": metadata.kind().to_string(),
        "unit": metadata.unit(),
        "value": json_number(sum),
        "range": [json_number(least), json_number(greatest)],
        "valueUnit": metadata.unit().filter(|_| is_amount),
        "isTotal": rates::total(first.reading()).is_some(),
        "rate": rate(members),
        "recent": recent,
    })
}
