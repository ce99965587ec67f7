//! The command line's arguments. clap turns the doc comments in this file into the help text.

use std::{path::PathBuf, time::Duration};

use clap::{Parser, Subcommand, ValueEnum, ValueHint, builder::RangedU64ValueParser};

use crate::{
    figure::Figure,
    filter::{Filter, Folding},
    limit::Limit,
    source,
    time::{self, Span, When},
};

/// Watch, replay, plot, compare and merge the metrics of shardmeter
#[derive(Debug, Parser)]
#[command(
    name = "shardmeter",
    version,
    max_term_width = 100,
    after_help = "\
A SOURCE is a server's URL or Unix socket, a file, or - for standard input. It can hold JSON lines,
a compact recording, Prometheus text, OpenMetrics or an HdrHistogram log.
A file can be gzipped, and its rotated parts (FILE.1, FILE.2.gz, ...) are read with it.

Examples:
  shardmeter top localhost:9464
  shardmeter show metrics.jsonl --from 5m
  shardmeter plot before.jsonl after.jsonl orders.latency --output latency.svg
  shardmeter diff before/ after/ --fail-above p99=10%
  shardmeter merge host-*.jsonl
  shardmeter stalls localhost:9464 --worst 5
  shardmeter doctor --cores 2-3

Exit status: 0 on success, 1 if diff finds a regression, 2 for bad usage or input."
)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,

    /// Send this header to servers, such as 'Authorization: Bearer TOKEN'
    #[arg(long, global = true, value_name = "NAME: VALUE", display_order = 100)]
    pub header: Vec<String>,

    #[command(flatten)]
    pub reading: source::Options,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    Top(Top),
    Show(Show),
    Plot(Plot),
    Diff(Diff),
    Merge(Merge),
    Convert(Convert),
    Stalls(Stalls),
    Overhead(Overhead),
    Doctor(Doctor),
    /// Print a shell's completion script
    #[command(after_help = "Examples:\n  source <(shardmeter completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Watch a live table of rates and quantiles, or replay a file
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Press ? for the keys. In a pipe it prints a plain table for each interval.

Examples:
  shardmeter top localhost:9464
  shardmeter top /run/engine/metrics.sock --by-core --sort p99
  shardmeter top metrics.jsonl --from 14:05
  ssh host tail -F metrics.jsonl | shardmeter top -")]
pub struct Top {
    /// A URL, a Unix socket, a file, or -
    #[arg(value_hint = ValueHint::AnyPath)]
    pub source: PathBuf,
    #[command(flatten)]
    pub filter: Filter,
    /// The time between two looks at a server, or two steps of a replay
    #[arg(long, default_value = "1s", value_name = "TIME", value_parser = time::parse_interval)]
    pub interval: Duration,
    /// Start a replay at this time: 14:05, 5m (ago) or 2026-01-31T14:05
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub from: Option<When>,
    /// The column to sort by
    #[arg(long, value_enum, default_value_t = Column::Name)]
    pub sort: Column,
    /// Start with one row for each name
    #[arg(long)]
    pub fold: bool,
    /// Start with a row for each core
    #[arg(long)]
    pub by_core: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Column {
    Name,
    Value,
    Rate,
    P50,
    P99,
    #[value(name = "p99.9")]
    P999,
    Max,
}

/// Print one table, of the last snapshot or of a span of time
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  shardmeter show localhost:9464 --name 'orders.*' --tag side=buy
  shardmeter show metrics.jsonl --from 14:05 --to 14:10
  shardmeter show metrics.jsonl --from 5m --format csv")]
pub struct Show {
    /// A URL, a Unix socket, a file, or -
    #[arg(value_hint = ValueHint::AnyPath)]
    pub source: PathBuf,
    #[command(flatten)]
    pub span: Span,
    #[command(flatten)]
    pub filter: Filter,
    #[command(flatten)]
    pub folding: Folding,
    /// How to print it
    #[arg(long, value_enum, default_value_t = Format::Table)]
    pub format: Format,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Format {
    /// Aligned, in human units
    Table,
    /// Each series' figures, in base units
    Json,
    /// A row for each series, in base units
    Csv,
    /// The text of a scrape
    Prometheus,
    /// One JSON line with everything, which is a SOURCE in turn
    Snapshot,
}

/// Draw latency by percentile, or quantiles over time
#[derive(Debug, clap::Args)]
#[command(after_help = "\
The series of the name are added up. Over time, a counter shows its rate and a gauge its value.

Examples:
  shardmeter plot localhost:9464 orders.latency --tag core=3
  shardmeter plot metrics.jsonl orders.latency --over-time --from 10m
  shardmeter plot before.jsonl after.jsonl orders.latency --output latency.svg")]
pub struct Plot {
    /// URLs, Unix sockets, files, or -. Several are overlaid
    #[arg(required = true, value_name = "SOURCE", value_hint = ValueHint::AnyPath)]
    pub sources: Vec<PathBuf>,
    /// The meter's name, or its name in a scrape
    pub name: String,
    /// Only the series with this tag
    #[arg(long, value_name = "KEY=VALUE", value_parser = crate::filter::parse_tag)]
    pub tag: Vec<(String, String)>,
    #[command(flatten)]
    pub span: Span,
    /// Draw each interval of a recording
    #[arg(long)]
    pub over_time: bool,
    /// What to draw over time [default: p50,p99,max; with several sources p99]
    #[arg(long, value_delimiter = ',', requires = "over_time")]
    pub figures: Vec<Figure>,
    /// Write an SVG file, and not to the terminal
    #[arg(short, long, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
}

/// Compare two runs, or two folders of runs
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  shardmeter diff before.jsonl after.jsonl --without core
  shardmeter diff main/ branch/ --warm-up 2s --fail-above p99=10%,p99.9=50us --format markdown")]
pub struct Diff {
    /// The baseline: a folder with a file for each run, a URL, a Unix socket, a file, or -
    #[arg(value_hint = ValueHint::AnyPath)]
    pub a: PathBuf,
    /// The run or the runs to judge
    #[arg(value_hint = ValueHint::AnyPath)]
    pub b: PathBuf,
    #[command(flatten)]
    pub filter: Filter,
    #[command(flatten)]
    pub folding: Folding,
    /// Exit with 1 if a figure of any series rose by more, as in p99=10%, or is higher, as in p99=50us. A figure is count, value, total, mean, min, max, or a percentile such as p99
    #[arg(long, value_name = "FIGURE=LIMIT", value_delimiter = ',')]
    pub fail_above: Vec<Limit>,
    /// Leave out this much of each run, counted from its first snapshot
    #[arg(long, value_name = "TIME", value_parser = time::parse_spin)]
    pub warm_up: Option<Duration>,
    /// How to print it
    #[arg(long, value_enum, default_value_t = DiffFormat::Table)]
    pub format: DiffFormat,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum DiffFormat {
    Table,
    Json,
    Csv,
    /// For a comment on a pull request
    Markdown,
}

/// Add up the runs of several processes, with true quantiles
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  shardmeter merge host-*.jsonl --without host
  shardmeter merge host-*.jsonl --from 14:05 --to 14:10 > incident.jsonl")]
pub struct Merge {
    /// Files, URLs, Unix sockets, or -
    #[arg(required = true, value_name = "SOURCE", value_hint = ValueHint::AnyPath)]
    pub sources: Vec<PathBuf>,
    #[command(flatten)]
    pub span: Span,
    #[command(flatten)]
    pub filter: Filter,
    #[command(flatten)]
    pub folding: Folding,
    /// How to print it [default: table on a terminal, and else snapshot]
    #[arg(long, value_enum)]
    pub format: Option<Format>,
}

/// Write each snapshot of a source as JSON lines, or as a compact recording
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  shardmeter convert metrics.smr --from 14:05 --to +5m > incident.jsonl
  shardmeter convert metrics.jsonl --format compact > metrics.smr")]
pub struct Convert {
    /// A URL, a Unix socket, a file, or -
    #[arg(value_hint = ValueHint::AnyPath)]
    pub source: PathBuf,
    #[command(flatten)]
    pub span: Span,
    #[command(flatten)]
    pub filter: Filter,
    /// What to write
    #[arg(long, value_enum, default_value_t = ConvertFormat::Jsonl)]
    pub format: ConvertFormat,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum ConvertFormat {
    Jsonl,
    Compact,
}

/// List the stalls of watched loops, and group them by cause and function
#[derive(Debug, clap::Args)]
#[command(after_help = "\
A server sends stacks only if it was built with show_stacks().

Examples:
  shardmeter stalls localhost:9464 --worst 5 --full
  shardmeter stalls metrics.jsonl --from 14:05 --tag loop=engine --cause blocked
  shardmeter stalls metrics.jsonl --format perfetto > stalls.json")]
pub struct Stalls {
    /// A URL, a Unix socket, a file, or -
    #[arg(value_hint = ValueHint::AnyPath)]
    pub source: PathBuf,
    #[command(flatten)]
    pub span: Span,
    /// Only the loops with this tag, such as loop=engine
    #[arg(long, value_name = "KEY=VALUE", value_parser = crate::filter::parse_tag)]
    pub tag: Vec<(String, String)>,
    /// Only the stalls with this cause
    #[arg(long, value_delimiter = ',', value_parser = ["running", "blocked", "preempted", "page_faults", "paused", "unknown"])]
    pub cause: Vec<String>,
    /// List only this many of the longest. The groups still have all
    #[arg(long, value_name = "COUNT")]
    pub worst: Option<usize>,
    /// Print each stall's evidence and its whole stack
    #[arg(long)]
    pub full: bool,
    /// How to print them
    #[arg(long, value_enum, default_value_t = StallsFormat::Text)]
    pub format: StallsFormat,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum StallsFormat {
    /// A few lines for each, and a table of the groups
    Text,
    /// One object, with the stalls and the groups, in seconds
    Json,
    /// A trace of the stalls and their laps, for ui.perfetto.dev
    Perfetto,
}

/// Measure what recording, collecting and scraping cost on this machine
#[derive(Debug, clap::Args)]
#[command(after_help = "\
It keeps every core busy, so run it on a machine that has nothing else to do.

Examples:
  shardmeter overhead
  shardmeter overhead --counters 100000 --timers 2000 --format json")]
pub struct Overhead {
    /// How many counters the registry has that is collected and scraped
    #[arg(long, default_value_t = 10_000, value_name = "COUNT", value_parser = RangedU64ValueParser::<usize>::new().range(..=1_000_000))]
    pub counters: usize,
    /// How many timers it has
    #[arg(long, default_value_t = 100, value_name = "COUNT", value_parser = RangedU64ValueParser::<usize>::new().range(..=50_000))]
    pub timers: usize,
    /// It takes fewer rounds if need be, to end in about this time
    #[arg(long, default_value = "20s", value_name = "TIME", value_parser = time::parse_spin)]
    pub time: Duration,
    /// How to print it
    #[arg(long, value_enum, default_value_t = OverheadFormat::Table)]
    pub format: OverheadFormat,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum OverheadFormat {
    /// In human units
    Table,
    /// One object, in seconds and bytes
    Json,
}

/// Tell whether this machine is fit for a latency-critical loop, and what to change
#[derive(Debug, clap::Args)]
#[command(after_help = "\
It changes nothing, and needs no root. With no cores and no process, it checks the isolated cores,
or else all. It spins on one core at a time.

Examples:
  shardmeter doctor --cores 2-3
  shardmeter doctor --pid 4242 --format json")]
pub struct Doctor {
    /// The cores to check, such as 2-3,8
    #[arg(long, value_name = "LIST")]
    pub cores: Option<String>,
    /// Check this process's cgroup, and the cores that its threads are pinned to
    #[arg(long)]
    pub pid: Option<u32>,
    /// How long to spin on each core [default: 3s, or 0s where the process has a thread pinned]
    #[arg(long, value_name = "TIME", value_parser = time::parse_spin)]
    pub spin: Option<Duration>,
    /// Read proc and sys in this folder, such as the host's from a container
    #[arg(long, default_value = "/", value_name = "FOLDER", value_hint = ValueHint::DirPath)]
    pub root: PathBuf,
    /// How to print it
    #[arg(long, value_enum, default_value_t = DoctorFormat::Table)]
    pub format: DoctorFormat,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum DoctorFormat {
    /// A line for each finding
    Table,
    /// One object, with the cores and the findings
    Json,
}
