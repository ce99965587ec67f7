//! The `plot` command, which charts one meter by percentile or over time.

mod history;

use std::{fs, io::Write};

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;
use shardmeter::{Metadata, Snapshot, snapshot::Series};

use self::history::History;
use crate::{
    args::Plot,
    chart::{self, Chart},
    figure,
    filter::Filter,
    source::Source,
};

pub fn run(sources: Vec<Source>, args: &Plot, out: &mut impl Write) -> Result<()> {
    if let Some(path) = &args.output {
        let is_svg = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg"));
        ensure!(is_svg, "--output writes SVG, so {} must end in .svg", path.display());
    }
    let filter = Filter { name: vec![args.name.clone()], tag: args.tag.clone() };
    let chart = if args.over_time {
        over_time(sources, &filter, args)?
    } else {
        by_percentile(sources, &filter, args)?
    };
    match &args.output {
        Some(path) => fs::write(path, chart::svg::draw(&chart))
            .with_context(|| format!("cannot write {}", path.display())),
        None => Ok(chart::terminal::print(&chart, out)?),
    }
}

fn by_percentile(sources: Vec<Source>, filter: &Filter, args: &Plot) -> Result<Chart> {
    let mut runs = Vec::new();
    for source in sources {
        let name = source.name().to_owned();
        let all = source.read_run(&args.span)?.snapshot;
        filter.check(&[&all]).with_context(|| name.clone())?;
        runs.push((name, folded(all, filter)));
    }
    let (name, metadata) = one_meter(runs.iter().map(|run| &run.1))?;
    ensure!(
        figure::has_samples(metadata.kind()),
        "`{name}` is a {}, which has no percentiles; try --over-time",
        metadata.kind()
    );
    let curves = runs.iter().flat_map(|(source, run)| {
        run.iter().map(move |series| {
            let count = figure::amount(figure::Figure::Count.of(series.reading()), None);
            let note = if figure::is_estimated(series.reading()) { ", estimated" } else { "" };
            (format!("{source} (count {count}{note})"), series.reading())
        })
    });
    let curves: Vec<_> = curves.collect();
    let curves: Vec<_> = curves.iter().map(|(label, reading)| (label.as_str(), *reading)).collect();
    Chart::by_percentile(&title(name, args, "by percentile"), metadata.unit(), &curves)
        .with_context(|| {
            format!("`{name}` has no percentiles to draw: it has no samples, or keeps totals only")
        })
}

fn over_time(sources: Vec<Source>, filter: &Filter, args: &Plot) -> Result<Chart> {
    let read = |source: Source| History::read(source.with_history()?, filter, &args.span);
    let histories: Vec<History> = sources.into_iter().map(read).collect::<Result<_>>()?;
    let (name, metadata) = one_meter(histories.iter().flat_map(History::snapshots))?;
    history::chart(&title(name, args, "over time"), &histories, metadata, &args.figures)?
        .with_context(|| format!("`{name}` has no such values to draw"))
}

/// Selects the series that match `filter`, and adds them up into one series per name.
fn folded(all: Snapshot, filter: &Filter) -> Snapshot {
    filter.apply(all).without_tags(|_| true)
}

/// Returns the name and metadata of the one meter in `snapshots`. Fails if the series differ in
/// name, kind or unit, because they could not share an axis.
fn one_meter<'a>(snapshots: impl Iterator<Item = &'a Snapshot>) -> Result<(&'a str, &'a Metadata)> {
    let sort = |series: &Series<'a>| {
        (series.id().name(), series.metadata().kind(), series.metadata().unit())
    };
    match snapshots.flatten().unique_by(sort).collect::<Vec<_>>()[..] {
        [only] => Ok((only.id().name(), only.metadata())),
        ref several => {
            let described = several.iter().take(8).map(sort).map(|(name, kind, unit)| {
                format!(
                    "the {kind} `{name}`{}",
                    unit.map(|unit| format!(" in {unit}")).unwrap_or_default()
                )
            });
            bail!("a plot shows one meter, but there are {}", described.format(", "))
        }
    }
}

fn title(name: &str, args: &Plot, what: &str) -> String {
    let tags = args.tag.iter().map(|(key, value)| format!(" {key}={value}")).join("");
    format!("{name}{tags} {what}")
}
