//! Draws the whole screen: the title and status lines, the main view, and the line of key hints.

use std::iter;

use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Layout, Rect},
    style::{Color, Modifier, Style},
    text::{Line, Span, Text},
    widgets::Widget,
};

use super::{
    detail, table,
    view::{KEYS, View},
};
use crate::{
    figure,
    output::{self, printable},
    stalls, time,
};

pub fn draw(view: &mut View, area: Rect, buffer: &mut Buffer) {
    use Constraint::{Fill, Length};
    view.arrange();
    let [title, status, body, keys] =
        Layout::vertical([Length(1), Length(1), Fill(1), Length(1)]).areas(area);
    title_line(view).render(title, buffer);
    status_line(view).render(status, buffer);
    key_line(view).render(keys, buffer);
    match &view.opened {
        _ if view.shows_keys => {
            Text::from_iter(KEYS.map(|(keys, action)| format!("  {keys:9} {action}")))
                .render(body, buffer)
        }
        _ if view.stalls_scroll.is_some() => draw_stalls(view, body, buffer),
        Some(id) => match view.all_rows().binary_search_by(|row| row.id.cmp(id)) {
            Ok(at) => detail::draw(&view.all_rows()[at], body, buffer),
            Err(_) => Line::raw(printable(format_args!("{id} is not in this snapshot")))
                .render(body, buffer),
        },
        None => table::draw(view, body, buffer),
    }
    if !output::has_color() {
        buffer.set_style(area, Style::new().fg(Color::Reset).bg(Color::Reset));
    }
}

fn draw_stalls(view: &mut View, area: Rect, buffer: &mut Buffer) {
    let all = view
        .frame()
        .into_iter()
        .flat_map(|frame| frame.stuck.iter().chain(frame.stalls.iter().rev()));
    let each = all.flat_map(|stall| {
        let styles = [Modifier::BOLD].into_iter().chain(iter::repeat(Modifier::empty()));
        stalls::lines(stall, false)
            .into_iter()
            .zip(styles)
            .map(|(text, style)| Line::styled(text, style))
    });
    let mut lines: Vec<_> = each.collect();
    if lines.is_empty() {
        lines.push(Line::raw("There are no stalls."));
    }
    let scroll =
        view.stalls_scroll.unwrap_or(0).min(lines.len().saturating_sub(area.height.into()));
    view.stalls_scroll = Some(scroll);
    Text::from(lines.split_off(scroll)).render(area, buffer);
}

fn title_line(view: &View) -> Line<'_> {
    let Some(frame) = view.frame() else { return Line::default() };
    let length = figure::amount(Some(frame.length.as_secs_f64()), Some("seconds"));
    let (state, color) = match (view.is_paused, view.can_step, &view.latest.trouble) {
        (true, ..) => ("paused", Color::Yellow),
        (_, true, _) => ("replay", Color::Green),
        (_, _, Some(_)) => ("stale", Color::Red),
        _ => ("live", Color::Green),
    };
    let share = view.latest.share_done.map(|share| format!(" {:.0}%", share * 100.0));
    let covered = if frame.is_since_the_start {
        format!("{length} since the start")
    } else {
        format!("the last {length}")
    };
    Line::from(vec![
        Span::styled(
            format!("{state}{}", share.unwrap_or_default()),
            Style::from(color).add_modifier(Modifier::BOLD),
        ),
        Span::raw(format!("  {}  {covered}  ", time::full(frame.end))),
        Span::styled(&view.source, Modifier::BOLD),
    ])
}

fn status_line(view: &View) -> Line<'_> {
    let [shown, all] = [view.rows().len(), view.all_rows().len()]
        .map(|rows| figure::amount(Some(rows as f64), None));
    let restarted = view.frame().and_then(|frame| frame.restarted);
    let facts = [
        Some(if view.search.is_empty() {
            format!("{all} rows")
        } else {
            format!("{shown} of {all} rows match {}", printable(&view.search))
        }),
        view.grouping.is_folded.then(|| "folded".into()),
        view.grouping.is_by_core.then(|| "by core".into()),
        restarted.map(|at| format!("restarted at {}", time::local(at).strftime("%H:%M:%S"))),
        view.frame()
            .filter(|frame| !frame.stalls.is_empty())
            .map(|frame| format!("{} new stalls (t lists them)", frame.new_stalls)),
    ];
    let stuck = view.frame().into_iter().flat_map(|frame| &frame.stuck).map(|stall| {
        let length = figure::amount(Some(stall.elapsed().as_secs_f64()), Some("seconds"));
        format!("{} is stuck for {length}", stall.loop_name())
    });
    let faults = view.latest.notes.iter().chain(&view.latest.trouble).cloned().chain(stuck);
    let faults = faults.map(|fault| Span::styled(format!("{}  ", printable(fault)), Color::Red));
    let facts = Span::raw(facts.into_iter().flatten().collect::<Vec<_>>().join(", "));
    faults.chain([facts]).collect()
}

fn key_line(view: &View) -> Line<'_> {
    let steps = if view.can_step { "←→ [] <> time  " } else { "" };
    match (view.is_typing, &view.opened) {
        (true, _) => Line::raw(format!("/{}█", printable(&view.search))),
        _ if view.stalls_scroll.is_some() => {
            Line::styled(format!("? keys  q quit  {steps}esc back  ↑↓ scroll"), Modifier::DIM)
        }
        (_, Some(_)) => {
            Line::styled(format!("? keys  q quit  {steps}esc back  ↑↓ other series"), Modifier::DIM)
        }
        _ => Line::styled(
            format!("? keys  q quit  {steps}enter open  / search  s sort  f fold  c cores"),
            Modifier::DIM,
        ),
    }
}
