//! Draws the full-screen view of a single series.

use itertools::Itertools;
use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Layout, Rect},
    style::Modifier,
    text::{Line, Text},
    widgets::Widget,
};
use shardmeter::snapshot::{Outlier, Reading};

use super::{
    frame::{HISTORY, QUANTILES, Row},
    table,
};
use crate::{
    args::Column,
    chart::{Chart, Curve, Values},
    figure::{self, Figure},
    output::{aligned, printable},
    time,
};

pub fn draw(row: &Row, area: Rect, buffer: &mut Buffer) {
    let metadata = &row.meter.metadata;
    let kind = metadata.kind().to_string();
    let about =
        [Some(&*kind), metadata.unit(), metadata.description()].into_iter().flatten().join(", ");
    let mut facts = Text::from(vec![
        Line::styled(printable(&row.id), Modifier::BOLD),
        Line::raw(printable(about)),
        Line::default(),
    ]);

    let (recent, slowest) = match &row.all {
        Reading::Timer(samples) => (Some(Reading::Timer(samples.recent())), samples.slowest()),
        Reading::Summary(samples) => (Some(Reading::Summary(samples.recent())), samples.slowest()),
        _ => (None, &[][..]),
    };
    let chart = if let Some(recent) = &recent {
        let spans = [
            ("all samples", Some(&row.all)),
            ("recent window", Some(recent)),
            ("this interval", row.interval.as_ref()),
        ];
        let spans: Vec<_> =
            spans.into_iter().filter_map(|(label, reading)| Some((label, reading?))).collect();
        facts.extend(figures(&spans, metadata.unit()));
        Chart::by_percentile("by percentile", metadata.unit(), &spans)
    } else {
        facts.push_line(format!(
            "value {}   {}",
            table::cell(Column::Value, row),
            table::cell(Column::Rate, row)
        ));
        trend(row)
    };
    let slowest = Text::from_iter(outliers(slowest, metadata.unit()));

    let room = |text: &Text<'_>| {
        Constraint::Length(
            (text.height() as u16).min(area.height / 3).max(7.min(text.height() as u16)),
        )
    };
    let [top, middle, bottom] =
        Layout::vertical([room(&facts), Constraint::Fill(1), room(&slowest)])
            .spacing(u16::from(area.height >= 24))
            .areas(area);
    facts.render(top, buffer);
    chart.iter().for_each(|chart| chart.render(middle, buffer));
    slowest.render(bottom, buffer);
}

fn with_header<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    left: usize,
) -> Vec<Line<'static>> {
    let cells: Vec<_> = [header.map(str::to_owned)].into_iter().chain(rows).collect();
    let style = |at| if at == 0 { Modifier::BOLD } else { Modifier::empty() };
    aligned(&cells, left).enumerate().map(|(at, line)| Line::styled(line, style(at))).collect()
}

fn figures(spans: &[(&str, &Reading)], unit: Option<&str>) -> Vec<Line<'static>> {
    let rows = spans.iter().map(|&(label, reading)| {
        let amount = |figure: Figure| {
            figure.mark(reading).to_owned()
                + &figure::amount(figure.of(reading), figure.unit(reading.kind(), unit))
        };
        let [p50, p99, p999, max] = QUANTILES.map(amount);
        [label.to_owned(), amount(Figure::Count), amount(Figure::Mean), p50, p99, p999, max]
    });
    with_header(["", "count", "mean", "p50", "p99", "p99.9", "max"], rows, 1)
}

fn outliers(slowest: &[Outlier], unit: Option<&str>) -> Vec<Line<'static>> {
    fn known(fact: Option<impl std::fmt::Display>) -> String {
        fact.map_or("-".to_owned(), printable)
    }
    let rows = slowest.iter().map(|one| {
        let at = time::local(one.recorded_at()).strftime("%H:%M:%S%.6f").to_string();
        [
            figure::amount(Some(one.value()), unit),
            at,
            known(one.context()),
            known(one.core()),
            known(one.thread()),
        ]
    });
    if slowest.is_empty() {
        Vec::new()
    } else {
        with_header(["slowest", "at", "context", "core", "thread"], rows, 5)
    }
}

fn trend(row: &Row) -> Option<Chart> {
    let (kind, last) = (row.meter.metadata.kind(), HISTORY - 1);
    let points = row
        .trend
        .iter()
        .enumerate()
        .map(|(at, &value)| (at as f64 / last as f64, Some(value.into())));
    let values = Values {
        unit: Figure::main(kind).unit(kind, row.meter.metadata.unit()),
        is_rate: figure::is_total(kind),
        is_log: false,
    };
    let curve = Curve {
        label: if values.is_rate { "rate" } else { "value" }.into(),
        points: points.collect(),
    };
    Chart::new(
        "over time",
        vec![(0.0, format!("{last} intervals ago")), (1.0, "now".into())],
        values,
        vec![curve],
    )
}
