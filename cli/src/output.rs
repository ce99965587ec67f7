//! Escapes, aligns and writes the program's output.
//!
//! Names and tags are untrusted, so a terminal or a spreadsheet must never interpret them.

use std::{
    borrow::Cow,
    env,
    fmt::Display,
    io::{self, IsTerminal, Write},
};

use anyhow::Result;
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

/// Whether `c` must be escaped. Control characters can command a terminal, bidirectional formatting
/// characters reorder a line, and XML forbids U+FFFE and U+FFFF.
fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

fn escaped(text: &str, escape: impl Fn(char) -> String) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    text.chars().map(|c| if is_unsafe(c) { escape(c) } else { c.into() }).collect()
}

/// Escapes `text` so that it prints literally, on one line.
pub fn printable(text: impl Display) -> String {
    escaped(&text.to_string(), |c| c.escape_default().collect()).into()
}

/// Writes the lines of `text`. `escape` replaces each unsafe character in the way that the output
/// format requires.
pub fn write_escaped(out: &mut impl Write, text: &str, escape: fn(char) -> String) -> Result<()> {
    Ok(text
        .split_terminator('\n')
        .try_for_each(|line| writeln!(out, "{}", escaped(line, escape)))?)
}

pub fn write_json(out: &mut impl Write, value: &impl Serialize) -> Result<()> {
    write_escaped(out, &serde_json::to_string(value)?, |c| format!("\\u{:04x}", u32::from(c)))
}

/// Writes `rows` as CSV. The caller must pass each text field through [`spreadsheet_cell`].
pub fn write_csv(out: &mut impl Write, rows: impl Iterator<Item = impl Serialize>) -> Result<()> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    for row in rows {
        csv.serialize(row)?;
    }
    Ok(out.write_all(&csv.into_inner()?)?)
}

/// Escapes `text` for a CSV cell. A spreadsheet evaluates a cell that starts like a formula, so
/// such text gets a leading `'`. The same goes for the text after each semicolon, because some
/// spreadsheets start a new cell there.
pub fn spreadsheet_cell(text: impl Display) -> String {
    let guard = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    printable(text).split(';').map(guard).collect::<Vec<_>>().join(";")
}

/// Pads `rows` into aligned lines. The first `left` columns hold text and are aligned left. The
/// other columns hold numbers and are aligned right.
pub fn aligned<const N: usize>(rows: &[[String; N]], left: usize) -> impl Iterator<Item = String> {
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0));
    rows.iter().map(move |row| {
        let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            if column < left { format!("{cell}{padding}") } else { padding + cell }
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    })
}

/// Whether standard output is a terminal that understands escape sequences.
pub fn is_terminal() -> bool {
    io::stdout().is_terminal() && env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub fn has_color() -> bool {
    is_terminal() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub fn warn(message: impl Display) {
    complain("warning", message);
}

pub fn complain(level: &str, message: impl Display) {
    let _ = writeln!(io::stderr(), "shardmeter: {level}: {}", printable(message));
}

/// Whether `error` means that the reader of our output has closed its pipe. A source reports its
/// failures as messages, so a bare `BrokenPipe` can come only from a write.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
