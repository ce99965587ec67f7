//! Builds frames. A frame holds all that `top` can show for one interval, with the rows computed
//! for every way of grouping the series.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use itertools::Itertools;
use shardmeter::{
    Id, Metadata, Snapshot, export::prometheus::Encoder, snapshot::Reading, stall::Stall,
};

use crate::{
    figure::{self, Figure, P50, P99, P999},
    filter::Filter,
    intervals::{Intervals, Period},
};

/// How many intervals a sparkline covers.
pub const HISTORY: usize = 24;
const MAX_STALLS: usize = 500;
pub const QUANTILES: [Figure; 4] = [P50, P99, P999, Figure::Max];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grouping {
    pub is_folded: bool,
    pub is_by_core: bool,
}

#[derive(Clone)]
pub struct Frame {
    pub end: SystemTime,
    pub length: Duration,
    pub is_since_the_start: bool,
    pub title: String,
    /// When the process was last seen to have restarted.
    pub restarted: Option<SystemTime>,
    /// The stalls seen so far, oldest first. The last `new_stalls` of them ended in this interval.
    pub stalls: Vec<Stall>,
    pub new_stalls: usize,
    pub stuck: Vec<Stall>,
    /// The rows of each grouping, in the order of their ids.
    tables: Vec<(Grouping, Arc<[Row]>)>,
}

/// The data that all rows of one meter share.
pub struct Meter {
    pub metadata: Metadata,
    /// The meter's own name and its names in a Prometheus scrape, in lower case for searching.
    pub names: String,
}

pub struct Row {
    pub id: Id,
    pub meter: Arc<Meter>,
    pub all: Reading,
    /// The reading for this interval alone, or `None` if the previous total is not known.
    pub interval: Option<Reading>,
    pub value: Option<f64>,
    pub rate: Option<f64>,
    pub quantiles: [Option<f64>; QUANTILES.len()],
    /// The sparkline's values, oldest first, with NaN for a missing value. They are the p99 of a
    /// distribution, the rate of any other meter that accumulates, or else the meter's value.
    pub trend: [f32; HISTORY],
}

impl Grouping {
    fn drops(self, key: &str) -> bool {
        if key == "core" { !self.is_by_core } else { self.is_folded }
    }
}

impl Frame {
    pub fn rows(&self, grouping: Grouping) -> &[Row] {
        self.tables.iter().find(|table| table.0 == grouping).map_or(&[], |table| &table.1)
    }
}

pub struct FrameBuilder {
    filter: Filter,
    intervals: Intervals,
    previous: Option<Frame>,
}

impl FrameBuilder {
    pub fn new(filter: Filter) -> Self {
        Self { filter, intervals: Intervals::default(), previous: None }
    }

    /// Discards the history. Call this after a jump in time.
    pub fn forget(&mut self) {
        (self.intervals, self.previous) = (Intervals::default(), None);
    }

    pub fn next(&mut self, snapshot: Snapshot) -> Frame {
        let all = self.filter.apply(snapshot);
        let interval = self.intervals.next(&all);
        let (meters, previous) = (meters_of(&all), self.previous.take());
        let has_cores = all.iter().any(|series| series.id().tag("core").is_some());
        let mut tables: Vec<(Grouping, Arc<[Row]>)> = Vec::new();
        for (is_folded, is_by_core) in [false, true].into_iter().cartesian_product([true, false]) {
            let grouping = Grouping { is_folded, is_by_core };
            let before = previous.as_ref().map_or(&[][..], |frame| frame.rows(grouping));
            let rows = match tables.last() {
                Some(by_core) if !is_by_core && !has_cores => by_core.1.clone(),
                _ => rows_of(grouping, &all, &interval, &meters, before),
            };
            tables.push((grouping, rows));
        }
        let restarted = self.intervals.has_restarted.then_some(interval.start).flatten();
        let (earlier, news) =
            (previous.iter().flat_map(|frame| &frame.stalls), interval.snapshot.stalls());
        let stalls: Vec<Stall> =
            earlier.chain(news).tail(MAX_STALLS.max(news.len())).cloned().collect();
        let frame = Frame {
            stalls,
            new_stalls: news.len(),
            stuck: interval.snapshot.stuck().to_vec(),
            end: interval.end(),
            length: interval.length,
            is_since_the_start: interval.start.is_none(),
            title: interval.title(),
            restarted: restarted.or(previous.and_then(|frame| frame.restarted)),
            tables,
        };
        self.previous.insert(frame).clone()
    }
}

/// Returns a `Meter` for each name in `snapshot`, in the same order.
fn meters_of(snapshot: &Snapshot) -> Vec<Arc<Meter>> {
    // Scraped names do not depend on tags, so it is enough, and far quicker, to name only the first
    // series of each meter.
    let mut last = String::new();
    let firsts = snapshot.select(|id| {
        let is_first = id.name() != last;
        id.name().clone_into(&mut last);
        is_first
    });
    let scraped = Encoder::new().scraped_names(&firsts);
    let each = firsts.iter().map(|first| {
        let name = first.id().name();
        let names = format!("{name} {}", scraped.get(name).into_iter().flatten().join(" "));
        Arc::new(Meter { metadata: first.metadata().clone(), names: names.to_lowercase() })
    });
    each.collect()
}

fn rows_of(
    grouping: Grouping,
    all: &Snapshot,
    interval: &Period,
    meters: &[Arc<Meter>],
    before: &[Row],
) -> Arc<[Row]> {
    let [all, news] =
        [all, &interval.snapshot].map(|snapshot| snapshot.without_tags(|key| grouping.drops(key)));
    let (mut news, mut before) = (news.iter().peekable(), before.iter().peekable());
    let seconds = Some(interval.length.as_secs_f64()).filter(|&seconds| seconds > 0.0);
    let series = all
        .by_name()
        .zip(meters)
        .flat_map(|((_, named), meter)| named.map(move |one| (one, meter)));
    let rows = series.map(|(series, meter)| {
        let (id, kind) = (series.id(), meter.metadata.kind());
        let interval = news.next_if(|one| one.id() == id).map(|one| one.reading().clone());
        let of_interval = |figure: Figure| figure.of(interval.as_ref()?);
        let value = Figure::main(kind).of(series.reading());
        let rate = of_interval(Figure::Count).zip(seconds).map(|(count, seconds)| count / seconds);
        let quantiles = QUANTILES.map(of_interval);

        let past = before.peeking_take_while(|row| row.id <= *id).find(|row| row.id == *id);
        let mut trend = past.map_or([f32::NAN; HISTORY], |row| row.trend);
        trend.rotate_left(1);
        let latest = match (figure::has_samples(kind), figure::is_total(kind)) {
            (true, _) => quantiles[1],
            (_, true) => rate,
            _ => value,
        };
        trend[HISTORY - 1] = latest.map_or(f32::NAN, |latest| latest as f32);
        Row {
            id: id.clone(),
            meter: meter.clone(),
            all: series.reading().clone(),
            interval,
            value,
            rate,
            quantiles,
            trend,
        }
    });
    rows.collect()
}
