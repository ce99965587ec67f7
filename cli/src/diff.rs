//! `diff`.

use std::{io::Write, str::FromStr};

use anyhow::{Result, ensure};
use itertools::Itertools;
use ratatui::crossterm::style::Stylize;
use serde::Serialize;
use shardmeter::snapshot::Series;

use crate::{
    args::{Diff, DiffFormat},
    figure::{self, Figure, P50, P90, P99, P999},
    filter,
    intervals::side_by_side,
    output::{self, printable, spreadsheet_cell, warn},
    source::Source,
    time::Span,
};

const USUAL: [Figure; 8] =
    [Figure::Count, Figure::Value, Figure::Mean, P50, P90, P99, P999, Figure::Max];

/// How much a figure may rise.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    figure: Figure,
    percent: f64,
}

impl FromStr for Limit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "write a figure and a percentage, such as p99=10%";
        let (figure, percent) =
            text.strip_suffix('%').and_then(|text| text.split_once('=')).ok_or(FORM)?;
        let percent = percent.parse().ok().filter(|percent| (0.0..f64::INFINITY).contains(percent));
        Ok(Self { figure: figure.parse()?, percent: percent.ok_or(FORM)? })
    }
}

pub struct Comparison {
    names: [String; 2],
    rows: Vec<Row>,
}

#[derive(Clone, Serialize)]
struct Row {
    series: String,
    figure: String,
    unit: Option<String>,
    a: Option<f64>,
    b: Option<f64>,
    change_percent: Option<f64>,
    regression: bool,
    #[serde(skip)]
    marks: [&'static str; 2],
}

impl Comparison {
    pub fn new(a: Source, b: Source, args: &Diff) -> Result<Self> {
        let names = [&a, &b].map(|source| printable(source.name()));
        let runs = [a.read_run(&Span::default())?.snapshot, b.read_run(&Span::default())?.snapshot];
        let [a, b] = filter::choose(runs, &args.filter, &args.folding)?;

        let mut figures = USUAL.to_vec();
        for limit in &args.fail_above {
            figures.extend(Some(limit.figure).filter(|figure| !figures.contains(figure)));
        }
        let mut rows = Vec::new();
        for pair in side_by_side(&a, &b) {
            let sorts = pair.clone().both().map(<[_; 2]>::from).map(|both| both.map(sort_of));
            if let Some([ours, theirs]) = sorts {
                let name = pair.clone().into_left().id().name();
                ensure!(
                    ours == theirs,
                    "`{name}` is a {ours} in {} and a {theirs} in {}; choose others with --name",
                    names[0],
                    names[1]
                );
            }
            let ((a, b), either) = (pair.clone().left_and_right(), pair.into_left());
            rows.extend(
                figures
                    .iter()
                    .filter_map(|&figure| Row::new(either, [a, b], figure, &args.fail_above)),
            );
        }
        args.fail_above
            .iter()
            .try_for_each(|limit| check_coverage(limit.figure, &rows, &names[1]))?;
        Ok(Self { names, rows })
    }

    pub fn has_regression(&self) -> bool {
        self.rows.iter().any(|row| row.regression)
    }

    pub fn write(&self, format: DiffFormat, out: &mut impl Write) -> Result<()> {
        match format {
            DiffFormat::Table => self.write_table(out),
            DiffFormat::Json => output::write_json(out, &self.rows),
            DiffFormat::Csv => output::write_csv(
                out,
                self.rows.iter().map(|row| Row {
                    series: spreadsheet_cell(&row.series),
                    unit: row.unit.as_ref().map(spreadsheet_cell),
                    ..row.clone()
                }),
            ),
        }
    }

    fn write_table(&self, out: &mut impl Write) -> Result<()> {
        let mut cells = vec![
            ["series", "figure", &self.names[0], &self.names[1], "change", ""].map(str::to_owned),
        ];
        for of_series in self.rows.chunk_by(|left, right| left.series == right.series) {
            cells.extend(of_series.iter().enumerate().map(|(at, row)| row.cells(at == 0)));
        }
        let (regressions, has_color) = (
            [false].into_iter().chain(self.rows.iter().map(|row| row.regression)),
            output::has_color(),
        );
        for (line, is_regression) in output::aligned(&cells, 2).zip(regressions) {
            match is_regression && has_color {
                true => writeln!(out, "{}", line.red())?,
                false => writeln!(out, "{line}")?,
            }
        }
        Ok(())
    }
}

fn sort_of(series: Series<'_>) -> String {
    let unit = series.metadata().unit().map(|unit| format!(" of {unit}"));
    format!("{}{}", series.metadata().kind(), unit.unwrap_or_default())
}

/// A limit that judges nothing must not pass for a success.
fn check_coverage(figure: Figure, rows: &[Row], judged_run: &str) -> Result<()> {
    let name = figure.to_string();
    let rows = || rows.iter().filter(|row| row.figure == name);
    ensure!(
        rows().any(|row| row.change_percent.is_some()),
        "--fail-above {figure}: no series has that figure in both runs"
    );
    let lost: Vec<_> = rows()
        .filter(|row| row.a.is_some_and(f64::is_finite) && row.change_percent.is_none())
        .map(|row| &row.series)
        .collect();
    if !lost.is_empty() {
        warn(format_args!(
            "{judged_run} has no {figure} to judge for {} series: {}",
            lost.len(),
            lost.iter().take(5).join(", ")
        ));
    }
    Ok(())
}

impl Row {
    fn new(
        series: Series<'_>,
        runs: [Option<Series<'_>>; 2],
        figure: Figure,
        limits: &[Limit],
    ) -> Option<Self> {
        let [a, b] = runs.map(|run| figure.of(run?.reading()));
        a.or(b)?;
        let change = a.zip(b).map(|(a, b)| if a == b { 0.0 } else { (b - a) / a.abs() * 100.0 });
        // Rounded, so that a rise of just the limit is not above it.
        let change_percent =
            change.filter(|change| !change.is_nan()).map(|change| (change * 1e9).round() / 1e9);
        Some(Self {
            series: series.id().to_string(),
            figure: figure.to_string(),
            marks: runs.map(|run| run.map_or("", |run| figure.mark(run.reading()))),
            unit: figure
                .unit(series.metadata().kind(), series.metadata().unit())
                .map(str::to_owned),
            a,
            b,
            change_percent,
            regression: limits
                .iter()
                .any(|limit| limit.figure == figure && change_percent > Some(limit.percent)),
        })
    }

    fn cells(&self, is_first: bool) -> [String; 6] {
        let amount = |value| figure::amount(value, self.unit.as_deref());
        let change = match (self.change_percent, self.a, self.b) {
            (Some(change), ..) if change.is_finite() => format!("{change:+.1}%"),
            (Some(_), Some(0.0), _) => "from 0".to_owned(),
            (_, None, _) => "new".to_owned(),
            (_, _, None) => "gone".to_owned(),
            _ => "-".to_owned(),
        };
        // A regression names its series, so that its line stands alone in a log.
        let series =
            if is_first || self.regression { printable(&self.series) } else { String::new() };
        let mark = if self.regression { "REGRESSION" } else { "" };
        [
            series,
            self.figure.clone(),
            self.marks[0].to_owned() + &amount(self.a),
            self.marks[1].to_owned() + &amount(self.b),
            change,
            mark.to_owned(),
        ]
    }
}
