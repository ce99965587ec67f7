//! Writes a comparison as a table, as JSON or CSV, or as Markdown for a pull request.

use std::{cmp::Reverse, io::Write};

use anyhow::Result;
use itertools::Itertools;
use ratatui::crossterm::style::Stylize;

use super::{
    Comparison,
    estimate::{MIN_RUNS, Verdict},
    row::Row,
};
use crate::{
    args::DiffFormat,
    figure,
    output::{self, printable, spreadsheet_cell},
};

/// Keeps the report within GitHub's limit of 65,536 characters for a comment.
const MAX_MARKDOWN_BYTES: usize = 50_000;

pub fn write(comparison: &Comparison, format: DiffFormat, out: &mut impl Write) -> Result<()> {
    match format {
        DiffFormat::Table => write_table(comparison, out),
        DiffFormat::Markdown => write_markdown(comparison, out),
        DiffFormat::Json => output::write_json(out, &comparison.rows),
        DiffFormat::Csv => output::write_csv(
            out,
            comparison.rows.iter().map(|row| Row {
                series: spreadsheet_cell(&row.series),
                unit: row.unit.as_ref().map(spreadsheet_cell),
                ..row.clone()
            }),
        ),
    }
}

fn write_table(comparison: &Comparison, out: &mut impl Write) -> Result<()> {
    let mut cells = vec![header(comparison)];
    for of_series in comparison.rows.chunk_by(|left, right| left.series == right.series) {
        // Repeat the series' name on a regression's line, so that the line makes sense alone in a
        // log.
        cells.extend(
            of_series.iter().enumerate().map(|(at, row)| cells_of(row, at == 0 || row.regression)),
        );
    }
    let regressions = [false].into_iter().chain(comparison.rows.iter().map(|row| row.regression));
    for (line, is_regression) in output::aligned(&cells, 2).zip(regressions) {
        match is_regression && output::has_color() {
            true => writeln!(out, "{}", line.red())?,
            false => writeln!(out, "{line}")?,
        }
    }
    if comparison.compares_folders() {
        writeln!(out, "\n{}", summary(comparison))?;
    }
    Ok(())
}

/// Lists the figures that have a limit, worst first, and puts the others in a collapsed section.
fn write_markdown(comparison: &Comparison, out: &mut impl Write) -> Result<()> {
    let is_judged = |row: &&Row| comparison.limits.iter().any(|limit| row.is_subject_to(limit));
    let (mut judged, others): (Vec<&Row>, Vec<&Row>) = comparison.rows.iter().partition(is_judged);
    judged.sort_by_key(|row| Reverse((row.regression, row.verdict)));
    let line = |cells: [String; 6]| {
        format!("| {} |\n", cells.iter().map(|cell| escaped(cell)).join(" | "))
    };
    let mut room = MAX_MARKDOWN_BYTES;
    let mut table = |rows: &[&Row]| {
        let lines = rows.iter().map(|row| line(cells_of(row, true)));
        let lines: Vec<_> = lines
            .take_while(|line| room.checked_sub(line.len()).map(|left| room = left).is_some())
            .collect();
        let rest = (lines.len() < rows.len())
            .then(|| format!("\n{} more are left out.\n", rows.len() - lines.len()));
        format!(
            "{}|---|---|--:|--:|--:|---|\n{}{}",
            line(header(comparison)),
            lines.concat(),
            rest.unwrap_or_default()
        )
    };
    writeln!(out, "**{}**\n", escaped(&summary(comparison)))?;
    match (judged.is_empty(), others.is_empty()) {
        (true, _) => write!(out, "{}", table(&others))?,
        (false, true) => write!(out, "{}", table(&judged))?,
        (false, false) => {
            writeln!(
                out,
                "{}\n<details><summary>Other figures</summary>\n\n{}\n</details>",
                table(&judged),
                table(&others)
            )?;
        }
    }
    Ok(())
}

/// Escapes Markdown. Names are untrusted, and must not produce markup, links or mentions.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '@' | '#' => format!("{c}&#8203;"),
        '\\' | '`' | '*' | '_' | '[' | ']' | '<' | '>' | '|' | '~' | '&' | '$' | ':' => {
            format!("\\{c}")
        }
        _ => c.into(),
    };
    text.chars().map(escape).collect()
}

fn header(comparison: &Comparison) -> [String; 6] {
    let change = if comparison.compares_folders() { "change (90% interval)" } else { "change" };
    ["series", "figure", &comparison.names[0], &comparison.names[1], change, ""].map(str::to_owned)
}

fn summary(comparison: &Comparison) -> String {
    let count =
        |verdict| comparison.rows.iter().filter(|row| row.verdict == Some(Some(verdict))).count();
    let (regressions, limits) = (
        comparison.rows.iter().filter(|row| row.regression).count(),
        comparison.limits.iter().join(", "),
    );
    let sentences = [
        comparison.run_counts.map(|[a, b]| format!("{a} runs against {b}.")),
        Some(match regressions {
            _ if limits.is_empty() => "No limit was given.".into(),
            0 => format!("No figure is shown to be above {limits}."),
            1 => format!("1 figure is above {limits}."),
            _ => format!("{regressions} figures are above {limits}."),
        }),
        Some(count(Verdict::TooNoisy)).filter(|&count| count > 0).map(|count| {
            format!("Too noisy to tell: {count}. More runs or a quieter machine would narrow the intervals.")
        }),
        Some(count(Verdict::TooFewRuns)).filter(|&count| count > 0).map(|count| format!("In too few runs to tell: {count}.")),
        comparison.has_too_few_runs().then(|| format!("An interval takes at least {MIN_RUNS} runs a side.")),
    ];
    sentences.into_iter().flatten().join(" ")
}

fn cells_of(row: &Row, names_series: bool) -> [String; 6] {
    let [a, b] = [(row.marks[0], row.a), (row.marks[1], row.b)]
        .map(|(mark, value)| mark.to_owned() + &figure::amount(value, row.unit.as_deref()));
    let interval = row.change_low_percent.flatten().zip(row.change_high_percent.flatten());
    let interval =
        interval.map(|(low, high)| format!(" ({low:+.1}% to {high:+.1}%)")).unwrap_or_default();
    let change = match (row.change_percent, row.a, row.b) {
        (Some(change), ..) if change.is_finite() => format!("{change:+.1}%{interval}"),
        (Some(_), Some(0.0), _) => "from 0".to_owned(),
        (_, None, _) => "new".to_owned(),
        (_, _, None) => "gone".to_owned(),
        _ => "-".to_owned(),
    };
    let mark = match row.verdict.flatten() {
        _ if row.regression => "REGRESSION",
        Some(Verdict::TooNoisy) => "too noisy",
        Some(Verdict::TooFewRuns) => "too few runs",
        Some(_) => "ok",
        None => "",
    };
    let series = if names_series { printable(&row.series) } else { String::new() };
    [series, row.figure.clone(), a, b, change, mark.to_owned()]
}
