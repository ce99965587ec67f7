//! The `merge` command, which adds up the runs of several processes.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result};

use crate::{
    args::{Format, Merge},
    filter,
    intervals::{PairwiseSum, Period},
    show,
    source::{Opener, distinct_sources},
};

pub fn run(opener: &mut Opener<'_>, args: &Merge, out: &mut impl Write) -> Result<()> {
    // Each partial sum carries the name of its first source, for the error message.
    let add = |(name, ours): (String, Period), (other, theirs): (String, Period)| {
        Ok((
            name,
            ours.merge(&theirs)
                .with_context(|| format!("cannot add {other}, or a source after it"))?,
        ))
    };
    let mut fleet = PairwiseSum::new();
    for path in distinct_sources(opener, &args.sources)? {
        let source = opener.open(path)?;
        fleet.push((source.name().to_owned(), source.read_run(&args.span)?), add)?;
    }
    let (_, fleet) = fleet.total(add)?.context("there is no source")?;
    let [snapshot] = filter::choose([fleet.snapshot], &args.filter, &args.folding)?;
    let usual = if io::stdout().is_terminal() { Format::Table } else { Format::Snapshot };
    show::write(&Period { snapshot, ..fleet }, args.format.unwrap_or(usual), out)
}
