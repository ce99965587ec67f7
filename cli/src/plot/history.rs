//! Charts one meter over time. The intervals are merged into a bounded number of slots, so a
//! recording of any length fits in memory.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use shardmeter::{Metadata, Snapshot};

use super::folded;
use crate::{
    chart::{Chart, Curve, Tick, Values},
    figure::{self, Figure, P50, P99},
    filter::Filter,
    intervals::Period,
    source::Recording,
    time::{self, Span},
};

/// When this many slots are full, neighbouring slots are merged in pairs. Merging keeps the
/// quantiles accurate, and loses no spike in the maximum.
const MAX_SLOTS: usize = 512;

pub struct History {
    source: String,
    slots: Vec<Period>,
    intervals: usize,
    intervals_a_slot: usize,
}

impl History {
    pub fn read(recording: Recording, filter: &Filter, span: &Span) -> Result<Self> {
        let mut history = Self {
            source: recording.name.clone(),
            slots: Vec::new(),
            intervals: 0,
            intervals_a_slot: 1,
        };
        let mut last = Snapshot::default();
        recording.each_interval(span, |interval| {
            last = interval.snapshot.clone();
            history.push(Period { snapshot: folded(interval.snapshot, filter), ..interval });
        })?;
        if history.snapshots().all(Snapshot::is_empty) {
            filter.check(&[&last]).with_context(|| history.source.clone())?;
        }
        Ok(history)
    }

    fn push(&mut self, interval: Period) {
        // If rotation has deleted the start of a recording, the first snapshot holds everything
        // since the process began. Drop it, since it is not comparable to the other intervals.
        if matches!(&self.slots[..], [first] if first.start.is_none() && first.length > 2 * interval.length)
        {
            (self.slots, self.intervals) = (Vec::new(), 0);
        }
        if self.intervals == MAX_SLOTS * self.intervals_a_slot {
            self.slots = self
                .slots
                .iter()
                .tuples()
                .map(|(first, second)| first.followed_by(second))
                .collect();
            self.intervals_a_slot *= 2;
        }
        match self
            .slots
            .last_mut()
            .filter(|_| !self.intervals.is_multiple_of(self.intervals_a_slot))
        {
            Some(last) => *last = last.followed_by(&interval),
            None => self.slots.push(interval),
        }
        self.intervals += 1;
    }

    pub fn snapshots(&self) -> impl Iterator<Item = &Snapshot> {
        self.slots.iter().map(|slot| &slot.snapshot)
    }

    fn start(&self) -> SystemTime {
        self.slots.iter().map(Period::end).min().unwrap_or(SystemTime::UNIX_EPOCH)
    }
}

/// Charts `figures` over time. The x axis is the time of day for a single recording, and the time
/// since each recording's start for several.
pub fn chart(
    title: &str,
    histories: &[History],
    metadata: &Metadata,
    figures: &[Figure],
) -> Result<Option<Chart>> {
    let (kind, is_alone) = (metadata.kind(), histories.len() == 1);
    let figures = match figures {
        [] if !figure::has_samples(kind) => &[Figure::main(kind)],
        [] if is_alone => &[P50, P99, Figure::Max][..],
        [] => &[P99],
        given => given,
    };
    let is_rate = |figure: &Figure| matches!(figure, Figure::Count | Figure::Total);
    let sort = |figure: &Figure| (is_rate(figure), figure.unit(kind, metadata.unit()));
    ensure!(
        figures.iter().map(sort).all_equal(),
        "--figures: {} cannot share an axis",
        figures.iter().join(" and ")
    );

    let starts: Vec<_> = histories.iter().map(History::start).collect();
    let each = || histories.iter().zip(starts.iter().copied());
    let lengths = each()
        .flat_map(|(history, start)| history.slots.iter().map(move |slot| seconds_to(slot, start)));
    let length = lengths.fold(1e-3, f64::max);
    let curves = each().cartesian_product(figures).map(|((history, start), figure)| {
        let points = history.slots.iter().map(|slot| {
            let value = slot.snapshot.iter().next().and_then(|series| figure.of(series.reading()));
            let seconds = if is_rate(figure) { slot.length.as_secs_f64() } else { 1.0 };
            (seconds_to(slot, start) / length, value.map(|value| value / seconds))
        });
        let marks = history.snapshots().flatten().map(|series| figure.mark(series.reading()));
        Curve {
            label: format!("{}{figure} of {}", marks.max().unwrap_or(""), history.source),
            points: points.collect(),
        }
    });
    let (is_rate, unit) = sort(&figures[0]);
    let values = Values { unit, is_rate, is_log: figure::has_samples(kind) && !is_rate };
    let title = if is_alone {
        format!("{title}, from {}", time::full(starts[0]))
    } else {
        title.to_owned()
    };
    Ok(Chart::new(
        &title,
        time_ticks(is_alone.then_some(starts[0]), length),
        values,
        curves.collect(),
    ))
}

fn seconds_to(slot: &Period, start: SystemTime) -> f64 {
    time::between(start, slot.end()).as_secs_f64()
}

fn time_ticks(start: Option<SystemTime>, length: f64) -> Vec<Tick> {
    const STEPS: [u32; 15] =
        [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, 86_400];
    let step = STEPS.into_iter().map(f64::from).find(|step| length / step <= 7.0);
    let step = step.unwrap_or((length / 7.0 / 86_400.0).ceil() * 86_400.0);
    let of_day = |start| {
        time::local(start).time().duration_since(jiff::civil::Time::midnight()).as_secs_f64()
    };
    let first = start.map_or(0.0, |start| (-of_day(start)).rem_euclid(step));
    let format = match step {
        ..60.0 => "%H:%M:%S",
        ..21_600.0 => "%H:%M",
        _ => "%m-%d %H:%M",
    };
    let label = |at: f64| match start {
        // Add half a second, so that a rounding error cannot show the previous second.
        Some(start) => {
            time::local(start + Duration::from_secs_f64(at + 0.5)).strftime(format).to_string()
        }
        None if at == 0.0 => "start".to_owned(),
        None => format!("+{}", figure::amount(Some(at), Some("seconds"))),
    };
    let times = (0..).map(|n| first + f64::from(n) * step).take_while(|&at| at <= length);
    times.map(|at| (at / length, label(at))).collect()
}
