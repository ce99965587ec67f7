//! The entry point of the `shardmeter` program, whose manual is `docs/command-line.md`.

mod args;
mod chart;
mod convert;
mod diff;
mod doctor;
mod figure;
mod filter;
mod intervals;
mod limit;
mod merge;
mod output;
mod overhead;
mod plot;
mod show;
mod source;
mod stalls;
mod time;
mod top;

use std::{
    io::{self, BufWriter, Write},
    process::ExitCode,
};

use anyhow::Result;
use clap::{CommandFactory, Parser};

use crate::args::{Args, Command};

const BAD_INPUT: u8 = 2;

fn main() -> ExitCode {
    let mut out = BufWriter::new(io::stdout());
    let mut verdict = ExitCode::SUCCESS;
    match run(Args::parse(), &mut out, &mut verdict).and_then(|()| Ok(out.flush()?)) {
        Err(error) if !output::is_closed_pipe(&error) => {
            output::complain("error", format_args!("{error:#}"));
            ExitCode::from(BAD_INPUT)
        }
        _ => verdict,
    }
}

/// Runs the subcommand. `verdict` is the exit code. `diff` sets it before writing any output, so
/// that a closed pipe cannot hide a regression.
fn run(args: Args, out: &mut impl Write, verdict: &mut ExitCode) -> Result<()> {
    let mut opener = source::Opener::new(&args.header, args.reading);
    match &args.command {
        Command::Top(top) => top::run(opener.open(&top.source)?, top, out),
        Command::Show(show) => show::run(opener.open(&show.source)?, show, out),
        Command::Plot(plot) => plot::run(
            plot.sources.iter().map(|name| opener.open(name)).collect::<Result<_>>()?,
            plot,
            out,
        ),
        Command::Merge(merge) => merge::run(&mut opener, merge, out),
        Command::Convert(convert) => convert::run(opener.open(&convert.source)?, convert, out),
        Command::Diff(diff) => {
            let comparison = diff::Comparison::new(&mut opener, diff)?;
            if comparison.has_regression() {
                *verdict = ExitCode::FAILURE;
            }
            diff::write(&comparison, diff.format, out)
        }
        Command::Stalls(stalls) => stalls::run(opener.open(&stalls.source)?, stalls, out),
        Command::Overhead(overhead) => overhead::run(overhead, out),
        Command::Doctor(doctor) => doctor::run(doctor, out),
        Command::Completions { shell } => {
            // `generate` panics if a write fails.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Args::command(), "shardmeter", &mut script);
            Ok(out.write_all(&script)?)
        }
    }
}
