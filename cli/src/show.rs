//! The `show` command, and the output formats for a single snapshot, which `merge` shares.

use std::{collections::BTreeMap, io::Write};

use anyhow::Result;
use itertools::Itertools;
use serde::Serialize;
use serde_json::{Number, Value, json};
use shardmeter::{export::prometheus, snapshot::Series};

use crate::{
    args::{Format, Show},
    figure::{self, Figure, P50, P90, P99, P999},
    filter,
    intervals::Period,
    output::{self, spreadsheet_cell},
    source::Source,
    time,
};

pub fn run(source: Source, args: &Show, out: &mut impl Write) -> Result<()> {
    let all = source.read(&args.span)?;
    let [snapshot] = filter::choose([all.snapshot], &args.filter, &args.folding)?;
    write(&Period { snapshot, ..all }, args.format, out)
}

pub fn write(period: &Period, format: Format, out: &mut impl Write) -> Result<()> {
    let snapshot = &period.snapshot;
    let seconds =
        period.start.map(|_| period.length.as_secs_f64()).filter(|&seconds| seconds > 0.0);
    let whole = (seconds, snapshot.iter().any(|series| figure::is_estimated(series.reading())));
    match format {
        Format::Table => {
            output::write_escaped(out, &format!("{}\n{snapshot}", period.title()), |c| {
                c.escape_default().collect()
            })
        }
        // Prometheus text has no escape for unsafe characters, so they are spelled out as literal
        // text with a backslash in it.
        Format::Prometheus => output::write_escaped(out, &prometheus::text(snapshot), |c| {
            format!("\\{}", c.escape_unicode())
        }),
        Format::Snapshot => output::write_json(out, &period.stored()?),
        Format::Csv => output::write_csv(
            out,
            snapshot.iter().map(|series| {
                let tags =
                    series.id().tags().map(|(key, value)| format!("{key}={value}")).join(", ");
                Record::new(series, spreadsheet_cell(tags), |text| spreadsheet_cell(text), whole)
            }),
        ),
        Format::Json => {
            let series = snapshot.iter().map(|series| Detailed {
                record: Record::new(series, series.id().tags().collect(), str::to_owned, whole),
                slowest: slowest(series),
            });
            let (from, to) = (period.start.map(time::rfc3339), time::rfc3339(period.end()));
            output::write_json(out, &Report { from, to, series: series.collect() })
        }
    }
}

#[derive(Serialize)]
struct Report<'a> {
    from: Option<String>,
    to: String,
    series: Vec<Detailed<'a>>,
}

#[derive(Serialize)]
struct Detailed<'a> {
    #[serde(flatten)]
    record: Record<BTreeMap<&'a str, &'a str>>,
    slowest: Vec<Value>,
}

#[derive(Serialize)]
struct Record<Tags> {
    name: String,
    tags: Tags,
    kind: String,
    unit: Option<String>,
    count: Option<Number>,
    rate: Option<f64>,
    value: Option<f64>,
    total: Option<f64>,
    mean: Option<f64>,
    min: Option<f64>,
    p50: Option<f64>,
    p90: Option<f64>,
    p99: Option<f64>,
    #[serde(rename = "p99.9")]
    p999: Option<f64>,
    max: Option<f64>,
    /// Omitted unless some series has estimated quantiles, so that other reports keep their usual
    /// columns.
    #[serde(skip_serializing_if = "Option::is_none")]
    estimated: Option<bool>,
}

impl<Tags> Record<Tags> {
    fn new(
        series: Series<'_>,
        tags: Tags,
        text: fn(&str) -> String,
        (seconds, has_estimates): (Option<f64>, bool),
    ) -> Self {
        let of = |figure: Figure| figure.of(series.reading());
        let exact = figure::whole_count(series.reading()).map(Number::from);
        Self {
            name: text(series.id().name()),
            tags,
            kind: series.metadata().kind().to_string(),
            unit: series.metadata().unit().map(text),
            count: exact.or_else(|| Number::from_f64(of(Figure::Count)?)),
            rate: of(Figure::Count).zip(seconds).map(|(count, seconds)| count / seconds),
            value: of(Figure::Value),
            total: of(Figure::Total),
            mean: of(Figure::Mean),
            min: of(Figure::Min),
            p50: of(P50),
            p90: of(P90),
            p99: of(P99),
            p999: of(P999),
            max: of(Figure::Max),
            estimated: has_estimates.then(|| figure::is_estimated(series.reading())),
        }
    }
}

fn slowest(series: Series<'_>) -> Vec<Value> {
    let each = series.slowest().iter().map(|one| {
        let at = time::rfc3339(one.recorded_at());
        json!({ "value": one.value(), "at": at, "context": one.context(), "core": one.core(), "thread": one.thread() })
    });
    each.collect()
}
