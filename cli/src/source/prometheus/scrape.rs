//! Groups the samples of one scrape into series, and builds a snapshot from them.

use std::{
    collections::{BTreeMap, HashMap},
    time::SystemTime,
};

use serde_json::{Value, json};
use shardmeter::Snapshot;

use super::super::stored::{self, Series, float, nanos};
use super::{
    creation_times::CreationTimes,
    syntax::{Labels, Sample, Statement},
};

const TYPES: [&str; 9] = [
    "counter",
    "gauge",
    "histogram",
    "summary",
    "untyped",
    "unknown",
    "info",
    "stateset",
    "gaugehistogram",
];

#[derive(Default)]
pub(super) struct Scrape {
    first: Option<Statement>,
    families: HashMap<String, Family>,
    samples: Vec<Sample>,
}

#[derive(Default)]
struct Family {
    kind: Option<String>,
    help: Option<String>,
    unit: Option<String>,
}

/// The role that a sample plays in its series.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Gauge,
    Counter,
    Bucket,
    Quantile,
    Count,
    Sum,
    Created,
}

/// The samples of one series.
#[derive(Default)]
struct Parts<'a> {
    family: Option<&'a Family>,
    /// Each sample's role, its bucket bound or quantile, and its value.
    samples: Vec<(Role, f64, f64)>,
}

impl Scrape {
    pub(super) fn began_with(&self, statement: &Statement) -> bool {
        match (&self.first, statement) {
            (Some(Statement::Sample(first)), Statement::Sample(next)) => {
                (&first.name, &first.labels) == (&next.name, &next.labels)
            }
            (first, _) => first.as_ref() == Some(statement),
        }
    }

    pub(super) fn add(&mut self, statement: Statement, place: &str) -> Result<(), String> {
        self.first.get_or_insert_with(|| statement.clone());
        match statement {
            Statement::Type(_, kind) if !TYPES.contains(&&*kind.to_lowercase()) => {
                return Err(format!("{place} has a type that Prometheus does not know"));
            }
            Statement::Type(name, kind) => {
                self.families.entry(name).or_default().kind = Some(kind.to_lowercase())
            }
            Statement::Help(name, help) => self.families.entry(name).or_default().help = Some(help),
            Statement::Unit(name, unit) => self.families.entry(name).or_default().unit = Some(unit),
            Statement::Sample(sample) => self.samples.push(sample),
            Statement::Comment | Statement::End => {}
        }
        Ok(())
    }

    /// Maps a sample's name to the name of its series, its metric family, and its role.
    fn place(&self, name: &str) -> (String, Option<&Family>, Role) {
        let family = |name: &str| {
            self.families.get(name).map(|family| (family, family.kind.as_deref().unwrap_or("")))
        };
        let (stem, suffix) = name.rsplit_once('_').unwrap_or((name, ""));
        // Prometheus text has `_total` in the name of a counter's family. OpenMetrics has it only
        // in the name of the sample.
        let counter = format!("{stem}_total");
        match (suffix, family(name), family(stem)) {
            ("created", _, Some((of, "histogram" | "summary"))) => {
                (stem.into(), Some(of), Role::Created)
            }
            ("created", _, Some((of, "counter"))) => (counter, Some(of), Role::Created),
            ("created", ..) if matches!(family(&counter), Some((_, "counter"))) => {
                (counter, None, Role::Created)
            }
            (_, Some((of, "counter")), _) | ("total", None, Some((of, "counter"))) => {
                (name.into(), Some(of), Role::Counter)
            }
            (_, Some((of, "summary")), _) => (name.into(), Some(of), Role::Quantile),
            ("bucket", None, Some((of, "histogram"))) => (stem.into(), Some(of), Role::Bucket),
            ("count", None, Some((of, "histogram" | "summary"))) => {
                (stem.into(), Some(of), Role::Count)
            }
            ("sum", None, Some((of, "histogram" | "summary"))) => {
                (stem.into(), Some(of), Role::Sum)
            }
            ("total", None | Some((_, "" | "untyped" | "unknown")), _) => {
                (name.into(), self.families.get(name), Role::Counter)
            }
            ("info", None, Some((of, "info"))) => (name.into(), Some(of), Role::Gauge),
            _ => (name.into(), self.families.get(name), Role::Gauge),
        }
    }

    /// Returns an error for each invalid sample or series, followed by a snapshot of the valid
    /// series.
    pub(super) fn finish(
        mut self,
        time: Option<SystemTime>,
        creation_times: &mut CreationTimes,
    ) -> Vec<Result<Snapshot, String>> {
        let samples = std::mem::take(&mut self.samples);
        let now = || {
            time.unwrap_or_else(SystemTime::now)
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default()
                .as_secs_f64()
        };
        let taken = nanos(
            samples.iter().filter_map(|sample| sample.time).reduce(f64::max).unwrap_or_else(now),
        );
        let start = samples
            .iter()
            .find(|sample| sample.name == "process_start_time_seconds")
            .map(|start| nanos(start.value));

        let (mut results, mut all) = (Vec::new(), BTreeMap::<(String, Labels), Parts<'_>>::new());
        for Sample { name, mut labels, value, .. } in samples {
            let (name, family, role) = self.place(&name);
            let key = match role {
                Role::Bucket => "le",
                Role::Quantile => "quantile",
                _ => "",
            };
            let label =
                labels.iter().position(|label| label.0 == key).map(|at| labels.remove(at).1);
            match label
                .map_or(key.is_empty().then_some(0.0), |label| label.parse().ok())
                .filter(|at: &f64| !at.is_nan())
            {
                Some(at) => {
                    let parts = all.entry((name, labels)).or_default();
                    parts.family = parts.family.or(family);
                    parts.samples.push((role, at, value));
                }
                None => results.push(Err(format!("a sample of `{name}` has no number in `{key}`"))),
            }
        }
        creation_times.begin_scrape(taken, start, all.len());
        let mut series: Vec<Series> = Vec::new();
        for ((name, tags), mut parts) in all {
            let reading =
                parts.reading().map_err(|fault| results.push(Err(format!("`{name}` {fault}"))));
            let Ok(Some((reading, total))) = reading else { continue };
            let created_unix_nanos =
                creation_times.of(&name, &tags, total, parts.value(Role::Created).map(nanos));
            let description = parts.family.and_then(|family| family.help.clone());
            let unit =
                parts.family.and_then(|family| family.unit.clone()).or_else(|| unit_in(&name));
            let spelled = Some("prometheus");
            series.push(Series {
                name,
                tags,
                description,
                unit,
                created_unix_nanos,
                reading,
                exemplars: [],
                spelled,
            });
        }
        results.push(stored::snapshot(None, taken, &series));
        results
    }
}

fn unit_in(name: &str) -> Option<String> {
    let name =
        ["_total", "_max"].iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(name);
    let unit = name.rsplit_once('_')?.1;
    ["seconds", "bytes"].contains(&unit).then(|| unit.to_owned())
}

impl Parts<'_> {
    fn value(&self, role: Role) -> Option<f64> {
        self.each(role).next().map(|sample| sample.1)
    }

    fn each(&self, role: Role) -> impl Iterator<Item = (f64, f64)> {
        self.samples
            .iter()
            .filter(move |sample| sample.0 == role)
            .map(|sample| (sample.1, sample.2))
    }

    /// Returns the series' reading in serialized form and, if the series has a total that never
    /// falls, that total.
    fn reading(&mut self) -> Result<Option<(Value, Option<f64>)>, &'static str> {
        self.samples.sort_by(|left, right| {
            (left.0 as u8).cmp(&(right.0 as u8)).then(left.1.total_cmp(&right.1))
        });
        if self.samples.windows(2).any(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1)) {
            return Err("has one series twice");
        }
        let is_count = |count: &f64| (0.0..u64::MAX as f64).contains(count);
        let (role, _, value) = self.samples[0];
        match role {
            Role::Gauge => return Ok(Some((json!({ "gauge": float(value) }), None))),
            Role::Counter if value >= 0.0 && value.is_finite() => {
                return Ok(Some((json!({ "float_counter": value }), Some(value))));
            }
            Role::Counter => return Err("is a counter that is negative or not finite"),
            Role::Created => return Ok(None),
            _ => {}
        }
        let counts = self.each(Role::Bucket).map(|bucket| bucket.1).chain(self.value(Role::Count));
        let counts: Vec<f64> = counts.collect();
        if !counts.iter().all(is_count) {
            return Err("has a count that is negative or not finite");
        }
        // A scrape is not atomic, so a bucket can be a little behind the one below it.
        let mut below = 0;
        let buckets = self.each(Role::Bucket).filter(|bucket| bucket.0.abs() < f64::MAX).map(
            |(bound, count)| {
                below = below.max(count.round() as u64);
                (bound, below)
            },
        );
        let (bounds, at_bounds): (Vec<f64>, Vec<u64>) = buckets.unzip();
        let count = counts.into_iter().fold(0.0, f64::max).round();
        let total = self.value(Role::Sum).filter(|sum| sum.is_finite()).unwrap_or(0.0);
        let given = self.each(Role::Quantile).filter(|one| (0.0..=1.0).contains(&one.0));
        let (quantiles, values): (Vec<f64>, Vec<Option<f64>>) =
            given.map(|(quantile, value)| (quantile, value.is_finite().then_some(value))).unzip();
        let signed = total < 0.0 || bounds.first().is_some_and(|&least| least < 0.0);
        let all = json!({ "count": count as u64, "total": total, "min_max": null, "buckets": [], "at_bounds": at_bounds });
        let samples = json!({ "grid": null, "bounds": bounds, "quantiles": quantiles, "all": all, "recent": null });
        let reading = json!({ "imported_summary": { "samples": samples, "signed": signed, "quantile_values": values } });
        Ok(Some((reading, Some(count))))
    }
}
