//! Lays out a chart in coordinates from 0 to 1, ready to be drawn in a terminal or as SVG.

mod scale;
pub mod svg;
pub mod terminal;

use shardmeter::snapshot::Reading;

use self::scale::Scale;
use crate::{
    figure::{self, Figure},
    output::printable,
};

/// A chart that is ready to draw. Its title and labels have been escaped with `printable`.
#[derive(Debug)]
pub struct Chart {
    title: String,
    x_ticks: Vec<Tick>,
    y_ticks: Vec<Tick>,
    curves: Vec<Curve>,
}

pub type Tick = (f64, String);

/// A labelled line through `(x, y)` points. A point whose `y` is `None` leaves a gap.
#[derive(Debug)]
pub struct Curve {
    pub label: String,
    pub points: Vec<(f64, Option<f64>)>,
}

/// Describes the values on a chart's y axis.
#[derive(Clone, Copy, Debug)]
pub struct Values<'a> {
    pub unit: Option<&'a str>,
    pub is_rate: bool,
    /// Whether to use a log scale. It is ignored if any value is negative.
    pub is_log: bool,
}

impl Chart {
    /// Fits a y axis to `curves`, whose `x` coordinates must already be between 0 and 1. Returns
    /// `None` if there is no value to draw.
    pub fn new(
        title: &str,
        x_ticks: Vec<Tick>,
        values: Values<'_>,
        mut curves: Vec<Curve>,
    ) -> Option<Self> {
        let points = curves.iter().flat_map(|curve| &curve.points);
        let scale = Scale::fitting(points.filter_map(|point| point.1), values.is_log)?;
        for curve in &mut curves {
            curve.label = printable(&curve.label);
            curve
                .points
                .iter_mut()
                .for_each(|point| point.1 = point.1.and_then(|y| scale.place(y)));
        }
        let label =
            |y| figure::amount(Some(y), values.unit) + if values.is_rate { "/s" } else { "" };
        let y_ticks =
            scale.ticks().iter().filter_map(|&y| Some((scale.place(y)?, label(y)))).collect();
        Some(Self { title: printable(title), x_ticks, y_ticks, curves })
    }

    /// Charts each reading by percentile. Each tick on the x axis adds a nine: 90%, 99%, 99.9% and
    /// so on. A curve ends at the highest percentile that its number of samples can resolve.
    pub fn by_percentile(
        title: &str,
        unit: Option<&str>,
        readings: &[(&str, &Reading)],
    ) -> Option<Self> {
        const STEPS: u32 = 300;
        let nines_in = |reading| {
            (figure::whole_count(reading).unwrap_or(0) as f64).log10().ceil().clamp(1.0, 7.0)
        };
        let nines = readings.iter().map(|one| nines_in(one.1)).fold(2.0, f64::max);
        let percent = |nines: f64| 100.0 - 10_f64.powf(2.0 - nines);
        let curves = readings.iter().map(|&(label, reading)| {
            let reach = nines_in(reading);
            let points = (0..=STEPS).map(|step| {
                let at = reach * f64::from(step) / f64::from(STEPS);
                (
                    at / nines,
                    Figure::Percentile(if step == STEPS { 100.0 } else { percent(at) }).of(reading),
                )
            });
            Curve { label: label.into(), points: points.collect() }
        });
        let tick = |n: usize| {
            (n as f64 / nines, format!("{:.*}%", n.saturating_sub(2), percent(n as f64)))
        };
        let values = Values { unit, is_rate: false, is_log: true };
        Self::new(title, (0..=nines as usize).map(tick).collect(), values, curves.collect())
    }
}

impl Curve {
    /// Splits the curve at its gaps.
    fn stretches(&self) -> impl Iterator<Item = Vec<(f64, f64)>> {
        let each =
            self.points.split(|point| point.1.is_none()).filter(|stretch| !stretch.is_empty());
        each.map(|stretch| stretch.iter().filter_map(|&(x, y)| Some((x, y?))).collect())
    }
}
