//! Formats stalls, and the table of their groups, as text.

use std::{io::Write, time::Duration};

use anyhow::Result;
use itertools::Itertools;
use shardmeter::stall::Stall;

use super::Group;
use crate::{
    figure,
    output::{aligned, printable},
    time,
};

fn length(time: Duration) -> String {
    figure::amount(Some(time.as_secs_f64()), Some("seconds"))
}

/// Formats a stall as the library does, except that the first line has the loop's tags and the
/// local date and time.
pub fn lines(stall: &Stall, is_full: bool) -> Vec<String> {
    let tags = stall
        .id()
        .tags()
        .filter(|tag| tag.0 != "loop")
        .map(|(key, value)| format!("{key}={value}"));
    let verb = if stall.is_ongoing() { "has been stuck for" } else { "stalled" };
    let headline = [
        Some(stall.loop_name().to_owned()),
        Some(tags.format(", ").to_string())
            .filter(|tags| !tags.is_empty())
            .map(|tags| format!("{{{tags}}}")),
        Some(format!(" {verb} {}", length(stall.elapsed()))),
        Some(time::local(stall.ended_at()).strftime(" at %Y-%m-%d %H:%M:%S%.3f %Z").to_string()),
        stall.core().map(|core| format!(" on core {core}")),
        stall.context().map(|context| format!(", context {context}")),
    ];
    let text = if is_full { format!("{stall:#}") } else { stall.to_string() };
    let details = text.lines().skip(1).map(printable);
    [printable(headline.into_iter().flatten().join(""))].into_iter().chain(details).collect()
}

pub(super) fn write(
    stalls: &[&Stall],
    groups: &[Group<'_>],
    not_kept: u64,
    is_full: bool,
    out: &mut impl Write,
) -> Result<()> {
    for stall in stalls {
        writeln!(out, "{}\n", lines(stall, is_full).join("\n"))?;
    }
    let rows = groups.iter().map(|group| {
        let call = group.system_call.map(|call| format!(" in {call}")).unwrap_or_default();
        let function = group.worst.frame().map_or("-".to_owned(), printable);
        let count = figure::amount(Some(group.count as f64), None);
        let cause = printable(format_args!("{}{call}", group.cause));
        [cause, function, count, length(group.total), length(group.worst.elapsed())]
    });
    let header = ["cause", "function", "stalls", "total", "max"].map(str::to_owned);
    let table: Vec<_> = [header].into_iter().chain(rows).collect();
    match groups.is_empty() {
        true => writeln!(out, "There are no stalls.")?,
        false => aligned(&table, 2).try_for_each(|line| writeln!(out, "{line}"))?,
    }
    if not_kept > 0 {
        writeln!(out, "The process did not keep {not_kept} more, of any time and cause.")?;
    }
    Ok(())
}
