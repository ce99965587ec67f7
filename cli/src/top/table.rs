//! Draws the table of series on the screen, or prints it as plain text for a pipe.

use std::io::{self, Write};

use ratatui::{
    buffer::Buffer,
    layout::{Alignment, Constraint, Rect},
    style::{Color, Modifier, Style},
    text::Line,
    widgets::{self, Table, Widget},
};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{
    frame::{HISTORY, Row},
    view::View,
};
use crate::{
    args::Column,
    figure::{self, Figure},
    output::{self, printable},
};

/// Each column with its title, its width, and the minimum screen width at which it is shown.
const COLUMNS: [(Column, &str, u16, u16); 7] = [
    (Column::Name, "series", 0, 0),
    (Column::Value, "value", 13, 100),
    (Column::Rate, "rate", 12, 0),
    (Column::P50, "p50", 8, 60),
    (Column::P99, "p99", 8, 0),
    (Column::P999, "p99.9", 8, 70),
    (Column::Max, "max", 8, 50),
];
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

pub fn cell(column: Column, row: &Row) -> String {
    let (kind, unit) = (row.meter.metadata.kind(), row.meter.metadata.unit());
    let amount = |unit| figure::amount(column.of(row), unit);
    match column {
        Column::Name => printable(&row.id),
        Column::Value => amount(Figure::main(kind).unit(kind, unit)),
        Column::Rate if row.rate.is_some() => amount(Figure::Count.unit(kind, unit)) + "/s",
        Column::Rate if figure::is_total(kind) => amount(None),
        Column::P50 | Column::P99 | Column::P999
            if column.of(row).is_some() && figure::is_estimated(&row.all) =>
        {
            format!("~{}", amount(unit))
        }
        _ if figure::has_samples(kind) => amount(unit),
        _ => String::new(),
    }
}

pub fn print(view: &mut View, out: &mut impl Write) -> io::Result<()> {
    view.arrange();
    let rows = view.rows().map(|row| COLUMNS.map(|column| cell(column.0, row)));
    let cells: Vec<_> =
        [COLUMNS.map(|column| column.1.to_owned())].into_iter().chain(rows).collect();
    writeln!(out, "{}", view.frame().map_or("", |frame| &frame.title))?;
    output::aligned(&cells, 1).try_for_each(|line| writeln!(out, "{line}"))?;
    let news = view.frame().into_iter().flat_map(|frame| {
        frame.stalls[frame.stalls.len() - frame.new_stalls..].iter().chain(&frame.stuck)
    });
    news.flat_map(|stall| crate::stalls::lines(stall, false))
        .try_for_each(|line| writeln!(out, "{line}"))?;
    writeln!(out)
}

/// Draws the table. Only the visible rows are formatted.
pub fn draw(view: &mut View, area: Rect, buffer: &mut Buffer) {
    view.page = usize::from(area.height.saturating_sub(1)).max(1);
    let last_page = view.rows().len().saturating_sub(view.page);
    view.first_shown = view
        .first_shown
        .min(last_page)
        .clamp((view.cursor + 1).saturating_sub(view.page), view.cursor);

    let columns: Vec<_> = COLUMNS.into_iter().filter(|column| area.width >= column.3).collect();
    let trend_width = (area.width / 8).min(HISTORY as u16);
    let name_width = area
        .width
        .saturating_sub(columns.iter().map(|column| column.2 + 1).sum::<u16>() + trend_width + 1);
    let aligned = |column, text: String| {
        Line::raw(text).alignment(if column == Column::Name {
            Alignment::Left
        } else {
            Alignment::Right
        })
    };
    let arrow = if view.is_reversed == (view.sort == Column::Name) { "▼" } else { "▲" };
    let titles = columns.iter().map(|&(column, title, ..)| {
        aligned(column, format!("{title}{}", if column == view.sort { arrow } else { "" }))
    });
    let rows = view.rows().enumerate().skip(view.first_shown).take(view.page).map(|(at, row)| {
        let cells = columns.iter().map(|&(column, ..)| match column {
            Column::Name => aligned(column, shortened(cell(column, row), name_width.into())),
            _ => aligned(column, cell(column, row)),
        });
        let color = if figure::has_samples(row.meter.metadata.kind()) {
            Color::Yellow
        } else {
            Color::Cyan
        };
        let trend = Line::styled(
            format!(" {}", sparkline(&row.trend[HISTORY - usize::from(trend_width)..])),
            // In the cursor's reverse video, the bars would seem to hang from the top.
            Style::from(color).not_reversed(),
        );
        let style = if at == view.cursor { Modifier::REVERSED.into() } else { Style::new() };
        widgets::Row::new(cells.chain([trend])).style(style)
    });
    let widths =
        columns.iter().map(|column| if column.0 == Column::Name { name_width } else { column.2 });
    let header = widgets::Row::new(titles.chain([Line::raw(" trend")])).style(Modifier::BOLD);
    Table::new(rows, widths.chain([trend_width + 1]).map(Constraint::Length))
        .header(header)
        .render(area, buffer);
}

/// Shortens `text` to `width` by cutting out the middle, because the tags at the end are what tells
/// neighbouring rows apart.
fn shortened(text: String, width: usize) -> String {
    fn fitting(chars: impl Iterator<Item = char>, mut room: usize) -> Vec<char> {
        chars
            .take_while(|c| {
                room.checked_sub(c.width().unwrap_or(0)).map(|left| room = left).is_some()
            })
            .collect()
    }
    if text.width() <= width {
        return text;
    }
    let (start, end) = (
        fitting(text.chars(), width / 2),
        fitting(text.chars().rev(), width.saturating_sub(1) / 2),
    );
    start.into_iter().chain(['…']).chain(end.into_iter().rev()).collect()
}

/// Draws `values` as bars. The scale always includes zero, so that a steady figure looks steady.
fn sparkline(values: &[f32]) -> String {
    let known = || values.iter().copied().filter(|value| value.is_finite());
    let (low, high) = (known().fold(0.0, f32::min), known().fold(0.0, f32::max));
    let bar = |value: f32| BARS[((value - low) / (high - low) * 7.0).round() as usize % BARS.len()];
    values.iter().map(|&value| if value.is_finite() { bar(value) } else { ' ' }).collect()
}
