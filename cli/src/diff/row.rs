//! Defines a row of a comparison, which compares one figure of one series between the two sides.

use serde::Serialize;
use shardmeter::snapshot::Series;

use super::estimate::{Estimate, MIN_RUNS, Verdict, means};
use crate::{
    figure::Figure,
    limit::{Bound, Limit},
};

#[derive(Clone, Serialize)]
pub struct Row {
    pub series: String,
    pub figure: String,
    pub unit: Option<String>,
    pub a: Option<f64>,
    pub b: Option<f64>,
    pub change_percent: Option<f64>,
    pub regression: bool,
    /// This field and the next two are omitted unless at least one side is a folder of runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change_low_percent: Option<Option<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change_high_percent: Option<Option<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Option<Verdict>>,
    #[serde(skip)]
    pub marks: [&'static str; 2],
    /// The figure whose name is in `figure`.
    #[serde(skip)]
    pub measured: Figure,
    /// For each side, the figure's value in every run that has the figure.
    #[serde(skip)]
    pub runs: [Vec<f64>; 2],
}

impl Row {
    /// Builds the row for `figure`. For each side, `sides` holds the series from every run that has
    /// the series. Returns `None` if no run has the figure.
    pub fn new(
        sides: &[Vec<Series<'_>>; 2],
        figure: Figure,
        compares_folders: bool,
    ) -> Option<Self> {
        let series = sides.iter().flatten().next()?;
        let values = |side: &Vec<Series<'_>>| {
            side.iter().filter_map(|one| figure.of(one.reading())).collect()
        };
        let runs: [Vec<f64>; 2] = sides.each_ref().map(values);
        let [a, b] = means(&runs);
        a.or(b)?;
        let change = a.and(b).map(|_| Estimate::of_change(&runs[0], &runs[1]));
        let interval = change
            .filter(|_| runs.iter().all(|side| side.len() >= MIN_RUNS))
            .map(|change| change.interval());
        let end = |at: usize| {
            compares_folders.then_some(interval.map(|ends| ends[at]).filter(|end| !end.is_nan()))
        };
        Some(Self {
            series: series.id().to_string(),
            figure: figure.to_string(),
            unit: figure
                .unit(series.metadata().kind(), series.metadata().unit())
                .map(str::to_owned),
            a,
            b,
            change_percent: change.map(|change| change.value()).filter(|change| !change.is_nan()),
            regression: false,
            change_low_percent: end(0),
            change_high_percent: end(1),
            verdict: compares_folders.then_some(None),
            marks: sides
                .each_ref()
                .map(|side| side.first().map_or("", |one| figure.mark(one.reading()))),
            measured: figure,
            runs,
        })
    }

    /// Whether `limit` applies to this row's figure and unit. The row may still lack the values
    /// that are needed to judge it.
    pub fn is_subject_to(&self, limit: &Limit) -> bool {
        limit.figure == self.measured
            && match limit.bound {
                Bound::Percent(_) => true,
                Bound::Absolute(_, unit) => self.unit.as_deref() == Some(unit),
            }
    }

    pub fn can_be_judged_by(&self, limit: &Limit) -> bool {
        self.is_subject_to(limit)
            && match limit.bound {
                Bound::Percent(_) => self.change_percent.is_some(),
                Bound::Absolute(..) => self.b.is_some_and(|b| !b.is_nan()),
            }
    }

    /// How many runs `limit` can be judged on. A percentage needs both sides, so the smaller count
    /// applies. An absolute limit needs only the candidate.
    pub fn run_count_for(&self, limit: &Limit) -> usize {
        let [a, b] = &self.runs;
        match limit.bound {
            Bound::Percent(_) => a.len().min(b.len()),
            Bound::Absolute(..) => b.len(),
        }
    }

    /// Sets the row's verdict to the worst that any limit gives. `judged` is the number of pairs of
    /// a row and a limit that the whole comparison tests.
    pub fn judge(&mut self, limits: &[Limit], judged: usize) {
        let [a, b] = &self.runs;
        let verdicts = limits.iter().filter(|limit| self.can_be_judged_by(limit)).map(|limit| {
            let (estimate, most, noise) = match limit.bound {
                Bound::Percent(most) => (Estimate::of_change(a, b), most, 0.0),
                // Allow for rounding, so that a figure exactly at the limit does not exceed it.
                Bound::Absolute(most, _) => (Estimate::of_level(b), most * (1.0 + 1e-12), most),
            };
            match self.verdict {
                None if estimate.value() > most => Verdict::Regression,
                None => Verdict::Within,
                Some(_) if self.run_count_for(limit) < MIN_RUNS => Verdict::TooFewRuns,
                Some(_) => estimate.verdict(most, noise, judged),
            }
        });
        let verdict = verdicts.max();
        (self.regression, self.verdict) =
            (verdict == Some(Verdict::Regression), self.verdict.map(|_| verdict));
    }
}
