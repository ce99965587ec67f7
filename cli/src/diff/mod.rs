//! The `diff` command, which compares two sides: a baseline and a candidate. Each side is one run
//! or a folder of runs.

mod estimate;
mod report;
mod row;

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use shardmeter::{Id, Snapshot, snapshot::Series};

pub use self::report::write;
use self::{estimate::MIN_RUNS, row::Row};
use crate::{
    args::Diff,
    figure::{Figure, P50, P90, P99, P999},
    limit::{Bound, Limit},
    output::{printable, warn},
    source::{Opener, distinct_sources},
    time::Span,
};

const USUAL: [Figure; 8] =
    [Figure::Count, Figure::Value, Figure::Mean, P50, P90, P99, P999, Figure::Max];

pub struct Comparison {
    names: [String; 2],
    /// The number of runs on each side, or `None` if neither side is a folder.
    run_counts: Option<[usize; 2]>,
    limits: Vec<Limit>,
    rows: Vec<Row>,
}

impl Comparison {
    pub fn new(opener: &mut Opener<'_>, args: &Diff) -> Result<Self> {
        let ((a_name, a), (b_name, b)) =
            (read_runs(opener, &args.a, args.warm_up)?, read_runs(opener, &args.b, args.warm_up)?);
        let all: Vec<&Snapshot> = a.iter().chain(&b).collect();
        args.filter.check(&all)?;
        // An unknown `--without` key is only a warning here, so that the same CI command works for
        // programs with that tag and without it.
        args.folding.check(&all).unwrap_or_else(warn);
        let sides = [a, b].map(|runs| {
            runs.into_iter().map(|run| args.folding.apply(args.filter.apply(run))).collect_vec()
        });

        let run_counts =
            (args.a.is_dir() || args.b.is_dir()).then(|| sides.each_ref().map(Vec::len));
        let names = [a_name, b_name].map(printable);
        let mut comparison =
            Self { names, run_counts, limits: args.fail_above.clone(), rows: Vec::new() };
        comparison.rows = comparison.rows_of(&sides)?;
        comparison.limits.iter().try_for_each(|limit| comparison.check_coverage(limit))?;
        let pairs = comparison.rows.iter().cartesian_product(&comparison.limits);
        let judged = pairs
            .filter(|(row, limit)| {
                row.can_be_judged_by(limit) && row.run_count_for(limit) >= MIN_RUNS
            })
            .count();
        comparison.rows.iter_mut().for_each(|row| row.judge(&args.fail_above, judged));
        Ok(comparison)
    }

    pub fn has_regression(&self) -> bool {
        self.rows.iter().any(|row| row.regression)
    }

    fn compares_folders(&self) -> bool {
        self.run_counts.is_some()
    }

    fn has_too_few_runs(&self) -> bool {
        self.run_counts.iter().flatten().any(|&count| count < MIN_RUNS)
    }

    fn rows_of(&self, sides: &[Vec<Snapshot>; 2]) -> Result<Vec<Row>> {
        let mut by_id = BTreeMap::<&Id, [Vec<Series<'_>>; 2]>::new();
        for (side, runs) in sides.iter().enumerate() {
            runs.iter()
                .flatten()
                .for_each(|series| by_id.entry(series.id()).or_default()[side].push(series));
        }
        let mut figures = USUAL.to_vec();
        for limit in &self.limits {
            figures.extend(Some(limit.figure).filter(|figure| !figures.contains(figure)));
        }
        let mut rows = Vec::new();
        for (id, series) in &by_id {
            let sorts = series
                .iter()
                .zip(&self.names)
                .flat_map(|(side, name)| side.iter().map(move |one| (sort_of(*one), name)));
            let sorts: Vec<_> = sorts
                .unique_by(|sort| sort.0.clone())
                .map(|(sort, name)| format!("a {sort} in {name}"))
                .collect();
            ensure!(
                sorts.len() == 1,
                "`{}` is {}; choose others with --name",
                id.name(),
                sorts.join(" and ")
            );
            rows.extend(
                figures
                    .iter()
                    .filter_map(|&figure| Row::new(series, figure, self.compares_folders())),
            );
        }
        Ok(rows)
    }

    /// Fails if `limit` can judge no series, which would otherwise look like a pass. Warns about
    /// series that have the figure in the baseline but cannot be judged.
    fn check_coverage(&self, limit: &Limit) -> Result<()> {
        let (figure, [a, b]) = (limit.figure, self.run_counts.unwrap_or([MIN_RUNS; 2]));
        let (place, runs) = match limit.bound {
            Bound::Percent(_) => ("both runs".into(), a.min(b)),
            Bound::Absolute(_, unit) => (unit.to_owned(), b),
        };
        ensure!(
            runs >= MIN_RUNS,
            "--fail-above {limit}: {a} runs against {b} are too few to tell a change from noise; give each side at least {MIN_RUNS}, and better 7"
        );
        let rows = || self.rows.iter().filter(|row| row.is_subject_to(limit));
        ensure!(
            rows().any(|row| row.can_be_judged_by(limit)),
            "--fail-above {figure}: no series has that figure in {place}"
        );
        ensure!(
            !self.compares_folders() || rows().any(|row| row.run_count_for(limit) >= MIN_RUNS),
            "--fail-above {limit}: no series has that figure in {MIN_RUNS} runs; if a tag differs from run to run, drop it with --without"
        );
        let lost =
            rows().filter(|row| row.a.is_some_and(f64::is_finite) && !row.can_be_judged_by(limit));
        let lost: Vec<_> = lost.map(|row| &row.series).collect();
        if !lost.is_empty() {
            let (name, some) = (&self.names[1], lost.iter().take(5).join(", "));
            warn(format_args!("{name} has no {figure} to judge for {} series: {some}", lost.len()));
        }
        Ok(())
    }
}

/// Reads one side, and returns its name and its runs. A folder has one run per recording in it, and
/// any other source is a single run.
fn read_runs(
    opener: &mut Opener<'_>,
    path: &Path,
    warm_up: Option<Duration>,
) -> Result<(String, Vec<Snapshot>)> {
    let read = |opener: &mut Opener<'_>, path: &Path| -> Result<(String, Snapshot)> {
        let source = opener.open(path)?;
        let name = source.name().to_owned();
        let run = match warm_up {
            Some(warm_up) => source
                .read_after(warm_up)
                .with_context(|| format!("--warm-up leaves no run in {name}")),
            None => source.read_run(&Span::default()),
        };
        Ok((name, run?.snapshot))
    };
    if !path.is_dir() {
        return read(opener, path).map(|(name, run)| (name, vec![run]));
    }
    let name = path.display().to_string();
    let listed = fs::read_dir(path).and_then(|all| all.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = listed.with_context(|| format!("cannot read {name}"))?;
    files.retain(|file| {
        file.is_file()
            && !file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
    });
    files.sort();
    ensure!(!files.is_empty(), "{name} has no files; put one in it for each run");
    let runs = distinct_sources(opener, &files)?.into_iter().map(|file| Ok(read(opener, file)?.1));
    Ok((name, runs.collect::<Result<_>>()?))
}

fn sort_of(series: Series<'_>) -> String {
    let unit = series.metadata().unit().map(|unit| format!(" of {unit}"));
    format!("{}{}", series.metadata().kind(), unit.unwrap_or_default())
}
