//! Draws a chart with text characters, for a terminal.

use std::io::{self, Write};

use itertools::Itertools;
use ratatui::{
    backend::IntoCrossterm,
    buffer::Buffer,
    crossterm::{style::Stylize as _, terminal},
    layout::{Constraint, Layout, Rect},
    style::{Color, Modifier},
    symbols::Marker,
    text::{Line, Span},
    widgets::{
        Block, Borders, Widget,
        canvas::{self, Canvas},
    },
};
use unicode_width::UnicodeWidthStr;

use super::{Chart, Curve};
use crate::output;

const COLORS: [Color; 6] =
    [Color::Cyan, Color::Yellow, Color::Magenta, Color::Green, Color::Red, Color::Blue];
/// The markers that tell curves apart when colour is off.
const MARKS: [char; 6] = ['*', '+', 'o', 'x', '#', '@'];
/// A chart with fewer rows than this has its legend beside the title.
const LOW: u16 = 11;

impl Widget for &Chart {
    fn render(self, area: Rect, buffer: &mut Buffer) {
        use Constraint::{Fill, Length};
        let is_low = area.height < LOW;
        let legend_rows = if is_low { 0 } else { self.curves.len() as u16 };
        let [title, middle, x_labels, legend] =
            Layout::vertical([Length(1), Fill(1), Length(1), Length(legend_rows)]).areas(area);
        let margin = self.y_ticks.iter().map(|tick| tick.1.width()).max().unwrap_or(0) as u16;
        let [y_labels, frame] =
            Layout::horizontal([Length(margin), Fill(1)]).spacing(1).areas(middle);
        let axes = Block::new().borders(Borders::LEFT | Borders::BOTTOM);
        let plot = axes.inner(frame);
        let mut heading = Line::from(Span::styled(&self.title, Modifier::BOLD));
        if is_low {
            heading.extend(self.legend().flat_map(|entry| [Span::raw("  "), entry]));
        }
        heading.render(title, buffer);
        if plot.width < 2 || plot.height < 2 {
            return;
        }
        axes.render(frame, buffer);
        let row_of =
            |place: f64| plot.top() + ((1.0 - place) * f64::from(plot.height - 1)).round() as u16;
        // Draw at most one label per row, since overlapping labels would read as a different
        // number.
        let ticks = self.y_ticks.iter().map(|(place, label)| (row_of(*place), label));
        for (y, label) in ticks.unique_by(|tick| tick.0) {
            Line::raw(label).right_aligned().render(Rect { y, height: 1, ..y_labels }, buffer);
            buffer[(frame.x, y)].set_char('┤');
        }
        let mut free = x_labels.x;
        for (place, label) in &self.x_ticks {
            let (x, width) =
                (plot.x + (place * f64::from(plot.width - 1)).round() as u16, label.width() as u16);
            let start = x.saturating_sub(width / 2).min(x_labels.right().saturating_sub(width));
            if start >= free {
                Line::raw(label).render(Rect { x: start, width, ..x_labels }, buffer);
                buffer[(x, plot.bottom())].set_char('┬');
                free = start + width + 1;
            }
        }
        self.render_curves(plot, buffer);
        for (entry, row) in self.legend().zip(legend.rows()) {
            entry.render(Rect { x: plot.x, width: plot.width, ..row }, buffer);
        }
    }
}

impl Chart {
    /// Each curve with its colour and, if colour cannot tell the curves apart, its marker.
    fn styled(&self) -> impl Iterator<Item = (&Curve, Color, Option<char>)> {
        let needs_marks = self.curves.len() > 1 && !output::has_color();
        self.curves.iter().enumerate().map(move |(at, curve)| {
            (curve, COLORS[at % COLORS.len()], needs_marks.then_some(MARKS[at % MARKS.len()]))
        })
    }

    fn legend(&self) -> impl Iterator<Item = Span<'_>> {
        self.styled().map(|(curve, color, mark)| {
            Span::styled(format!("{} {}", mark.unwrap_or('━'), curve.label), color)
        })
    }

    fn render_curves(&self, plot: Rect, buffer: &mut Buffer) {
        for (curve, color, mark) in self.styled() {
            let canvas = Canvas::default().x_bounds([0.0, 1.0]).y_bounds([0.0, 1.0]);
            let canvas = canvas.marker(mark.map_or(Marker::Braille, Marker::Custom));
            let canvas = canvas.paint(|context| {
                for points in curve.stretches() {
                    for (from, to) in points[..1].iter().chain(&points).tuple_windows() {
                        context.draw(&canvas::Line::new(from.0, from.1, to.0, to.1, color));
                    }
                }
            });
            canvas.render(plot, buffer);
        }
    }
}

/// Prints the chart as ordinary lines, so that it stays in the terminal's scrollback.
pub fn print(chart: &Chart, out: &mut impl Write) -> io::Result<()> {
    let size = output::is_terminal().then(terminal::size).and_then(Result::ok);
    let (width, height) = size.filter(|size| size.0 >= 40).unwrap_or((100, 30));
    let height = height.saturating_sub(4).clamp(10, 24) + chart.curves.len() as u16;
    let mut buffer = Buffer::empty(Rect::new(0, 0, width.min(160), height));
    chart.render(buffer.area, &mut buffer);
    let has_color = output::has_color();
    for row in buffer.content.chunks(buffer.area.width.into()) {
        // A double-width character covers the next cell, so skip that cell.
        let shown =
            row.iter().enumerate().filter(|&(at, _)| at == 0 || row[at - 1].symbol().width() < 2);
        let runs = shown.map(|(_, cell)| cell).chunk_by(|cell| cell.fg);
        let mut runs = runs.into_iter().map(|(color, cells)| {
            let text: String = cells.map(|cell| cell.symbol()).collect();
            if has_color && color != Color::Reset {
                text.with(color.into_crossterm()).to_string()
            } else {
                text
            }
        });
        writeln!(out, "{}", runs.join("").trim_end())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chart::Values;

    #[test]
    fn labels_that_fall_on_one_row_do_not_mix() {
        let curve = Curve { label: "c".into(), points: vec![(0.0, Some(1e-7)), (1.0, Some(0.1))] };
        let values = Values { unit: Some("seconds"), is_rate: false, is_log: true };
        let chart = Chart::new("t", Vec::new(), values, vec![curve]).unwrap();
        for height in 5..14 {
            let mut buffer = Buffer::empty(Rect::new(0, 0, 40, height));
            chart.render(buffer.area, &mut buffer);
            let rows =
                buffer.content.chunks(40).map(|row| row.iter().map(|cell| cell.symbol()).join(""));
            for label in rows.filter_map(|row| Some(row.split_once('┤')?.0.trim().to_owned())) {
                assert!(chart.y_ticks.iter().any(|tick| tick.1 == label), "{label}");
            }
        }
    }
}
