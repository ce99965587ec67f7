//! `merge`.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result};

use crate::{
    args::{Format, Merge},
    filter,
    intervals::Period,
    output::warn,
    show,
    source::Source,
};

pub fn run(sources: Vec<Source>, args: &Merge, out: &mut impl Write) -> Result<()> {
    let mut fleet: Option<Period> = None;
    for source in each_once(sources) {
        let name = source.name().to_owned();
        let run = source.read_run(&args.span)?;
        fleet = Some(match fleet {
            Some(fleet) => fleet.merge(&run).with_context(|| format!("cannot add {name}"))?,
            None => run,
        });
    }
    let fleet = fleet.context("there is no source")?;
    let [snapshot] = filter::choose([fleet.snapshot], &args.filter, &args.folding)?;
    let usual = if io::stdout().is_terminal() { Format::Table } else { Format::Snapshot };
    show::write(&Period { snapshot, ..fleet }, args.format.unwrap_or(usual), out)
}

/// A shell's `*` also names the older parts of a rotated set, which would count one process many times.
fn each_once(sources: Vec<Source>) -> Vec<Source> {
    let includes = |one: &Source, other: &Source| match (one, other) {
        (Source::Recording(one), Source::Recording(other)) => one.includes(other),
        _ => one.name() == other.name(),
    };
    let mut kept: Vec<Source> = Vec::new();
    let mut rest = sources.into_iter();
    while let Some(source) = rest.next() {
        let later = rest.as_slice().iter().filter(|later| !includes(&source, later));
        match kept.iter().chain(later).find(|other| includes(other, &source)) {
            Some(other) => {
                warn(format_args!("{} is counted once, with {}", source.name(), other.name()))
            }
            None => kept.push(source),
        }
    }
    kept
}
