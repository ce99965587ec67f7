//! Formats a snapshot as an aligned table, in units that people can read.

use std::{
    cmp::Reverse,
    fmt::{self, Write},
};

use super::{
    Distribution, Measure, Outlier, Reading, Series, Snapshot,
    amount::{format_amount, grouped, has_scale, shifted, suffix},
    text::{printable, time_of_day},
};
use crate::distribution::Arithmetic;

const SHOWN_STALLS: usize = 3;
const HEADER: [&str; 9] =
    ["series", "kind", "value", "total", "mean", "p50", "p99", "p99.9", "max"];

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Build the lines twice, once to measure and once to print, because storing them all would
        // take megabytes at each export.
        let lines = || self.iter().flat_map(Line::all_of);
        let (mut widths, mut columns) = (HEADER.map(str::len), if self.is_empty() { 3 } else { 0 });
        for line in lines() {
            columns = columns.max(line.cells.len());
            for (width, cell) in widths.iter_mut().zip(&line.cells) {
                *width = cell.chars().count().max(*width);
            }
        }
        let cells = HEADER[..columns].iter().map(|&title| title.to_owned()).collect();
        for line in [Line { cells, note: String::new() }].into_iter().chain(lines()) {
            let mut text = String::new();
            for (column, (cell, width)) in line.cells.iter().zip(&widths).enumerate() {
                // Not `{:width$}`, which panics on a width past 65,535.
                let padding = " ".repeat(width - cell.chars().count());
                match column {
                    0 | 1 => write!(text, "{cell}{padding}  ")?,
                    _ => write!(text, "{padding}{cell}  ")?,
                }
            }
            writeln!(f, "{}", (text + &line.note).trim_end())?;
        }
        self.write_stalls(f)
    }
}

impl Snapshot {
    /// Prints the ongoing stalls, and then the longest of the ended stalls.
    fn write_stalls(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut worst: Vec<_> = self.stalls().iter().collect();
        worst.sort_by_key(|stall| Reverse(stall.elapsed()));
        let unshown = worst.drain(worst.len().min(SHOWN_STALLS)..).len() as u64;
        self.stuck().iter().chain(worst).try_for_each(|stall| writeln!(f, "\n{stall}"))?;
        match unshown.saturating_add(self.stalls_not_kept()) {
            0 => Ok(()),
            more => writeln!(f, "\nOther stalls: {}", grouped(more)),
        }
    }
}

struct Line {
    cells: Vec<String>,
    /// Figures that have no column.
    note: String,
}

impl Line {
    fn all_of(series: Series<'_>) -> impl Iterator<Item = Self> {
        let outliers = series.slowest().iter().map(move |one| Self::of_outlier(one, series));
        [Self::of(series)].into_iter().chain(outliers)
    }

    fn of_outlier(outlier: &Outlier, series: Series<'_>) -> Self {
        let facts = [
            Some(format!("at {}", time_of_day(outlier.recorded, 6))),
            outlier.context().map(|context| format!("context {context}")),
            outlier.core().map(|core| format!("core {core}")),
            outlier.thread().map(|thread| format!("thread {thread}")),
        ];
        let value = printable(format_amount(outlier.value(), series.metadata().unit()));
        let note = printable(facts.into_iter().flatten().collect::<Vec<_>>().join(", "));
        Self { cells: vec![String::new(), "slowest".to_owned(), value], note }
    }

    fn of(series: Series<'_>) -> Self {
        let unit = series.metadata().unit();
        let plain = |value: String| (vec![value], String::new());
        let seconds = |time: std::time::Duration| format_amount(time.base(), Some("seconds"));
        let (figures, note) = match series.reading() {
            Reading::Counter(count) if !has_scale(unit) => plain(grouped(*count) + &suffix(unit)),
            Reading::Counter(count) => plain(format_amount(*count as f64, unit)),
            Reading::FloatCounter(value) | Reading::Gauge(value) => {
                plain(format_amount(*value, unit))
            }
            Reading::UpDownCounter(value) => plain(format_amount(*value as f64, unit)),
            Reading::RateMeter(rates) => {
                let [mean, one, five, fifteen] = rates.all().map(|rate| format_amount(rate, None));
                (
                    vec![grouped(rates.count())],
                    format!("mean {mean}/s, 1m {one}/s, 5m {five}/s, 15m {fifteen}/s"),
                )
            }
            Reading::ConcurrentGauge(gauge) => (
                vec![grouped(gauge.current())],
                format!("min {}, max {}", gauge.min(), gauge.max()),
            ),
            Reading::LongTaskTimer(tasks) => {
                let longest =
                    tasks.longest().map(|longest| format!("longest {}", seconds(longest)));
                let quantiles = tasks.quantiles().filter_map(|(quantile, age)| {
                    Some(format!("p{} {}", shifted(quantile, 2), seconds(age?)))
                });
                let buckets = tasks
                    .buckets()
                    .map(|(bound, count)| format!("{count} up to {}", seconds(bound)));
                let note: Vec<_> = longest.into_iter().chain(quantiles).chain(buckets).collect();
                (vec![grouped(tasks.active()), seconds(tasks.total())], note.join(", "))
            }
            Reading::Timer(samples) => (distribution(samples, unit), String::new()),
            Reading::Summary(samples) => (distribution(samples, unit), String::new()),
            Reading::PeakGauge(peak) => {
                plain(peak.map_or("-".to_owned(), |peak| format_amount(peak, unit)))
            }
            Reading::Info => plain(String::new()),
            Reading::Custom(measurements) => {
                let each = measurements.iter().map(|(what, value)| {
                    format!("{} {}", what.as_str(), format_amount(value, None))
                });
                (vec![String::new()], each.collect::<Vec<_>>().join(", "))
            }
        };
        let cells = [series.id().to_string(), series.metadata().kind().to_string()]
            .into_iter()
            .chain(figures);
        Self { cells: cells.map(printable).collect(), note }
    }
}

fn distribution<V: Measure>(samples: &Distribution<V>, unit: Option<&str>) -> Vec<String> {
    let cell = |figure: Option<V>, mark: &str| {
        figure
            .map_or("-".to_owned(), |figure| mark.to_owned() + &format_amount(figure.base(), unit))
    };
    let mark = if samples.has_estimated_quantiles() { "~" } else { "" };
    let quantiles = [0.5, 0.99, 0.999].map(|quantile| cell(samples.quantile(quantile), mark));
    let totals =
        [grouped(samples.count()), cell(Some(samples.total()), ""), cell(samples.mean(), "")];
    totals.into_iter().chain(quantiles).chain([cell(samples.max(), "")]).collect()
}
