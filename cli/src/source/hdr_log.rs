//! Reads an HdrHistogram interval log as one delta snapshot per interval.

use std::{
    collections::{BTreeMap, HashMap},
    io::{self, BufRead, Read},
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use flate2::read::ZlibDecoder;
use hdrhistogram::{
    Histogram,
    serialization::{
        Deserializer,
        interval_log::{IntervalLogHistogram, IntervalLogIterator, LogEntry},
    },
};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::{
    entry::Entry,
    lines::{Line, Lines},
    stored::{self, Series},
};

/// The meter name that is given to lines with no tag.
const UNTAGGED: &str = "latency";
/// Limits the size of a decompressed histogram. No valid histogram is larger, even with five
/// significant digits over the whole range.
const MAX_HISTOGRAM_BYTES: u64 = 64 << 20;
/// As in the Java tools, a timestamp that lies more than a year before the log's start time is
/// taken as an offset from that start time.
const YEAR: Duration = Duration::from_secs(365 * 86_400);

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Unit {
    Ns,
    Us,
    Ms,
    S,
    /// The values are no times
    None,
}

pub struct HdrLog<R> {
    lines: Lines<R>,
    unit: Unit,
    start: Option<Duration>,
    base: Option<Duration>,
    /// The factor by which shardmeter's exporter multiplied each summary's values, keyed by tag.
    scales: HashMap<String, f64>,
    /// When the log's first interval began. It serves as the creation time of every series.
    birth: Option<u64>,
    interval: Option<Interval>,
}

/// The lines that cover the same stretch of time, as series keyed by their tags.
struct Interval {
    start: u64,
    end: u64,
    series: BTreeMap<String, Series>,
}

impl<R> HdrLog<R> {
    pub fn new(lines: Lines<R>, unit: Unit) -> Self {
        let (start, base, scales, birth, interval) = Default::default();
        Self { lines, unit, start, base, scales, birth, interval }
    }

    /// Processes one line. If the line begins a new interval, returns the interval that it
    /// completes.
    fn read(&mut self, line: &Line) -> Result<Option<Interval>, String> {
        let text = line.as_text()?;
        let scale = text
            .strip_prefix("#[Scale of ")
            .and_then(|rest| rest.strip_suffix(']')?.rsplit_once(": "));
        if let Some((tag, Ok(scale @ f64::MIN_POSITIVE..=f64::MAX))) =
            scale.map(|(tag, scale)| (tag, scale.parse()))
        {
            self.scales.insert(tag.into(), scale);
        }
        let text = format!("{text}\n");
        match IntervalLogIterator::new(text.as_bytes()).next() {
            Some(Ok(LogEntry::StartTime(time))) => self.start = Some(time),
            Some(Ok(LogEntry::BaseTime(time))) => self.base = Some(time),
            Some(Ok(LogEntry::Interval(one))) => {
                return self.add(&one).map_err(|why| format!("{} {why}", line.place));
            }
            Some(Err(_)) => return Err(format!("{} is no line of an interval log", line.place)),
            None => {}
        }
        Ok(None)
    }

    fn add(&mut self, line: &IntervalLogHistogram<'_>) -> Result<Option<Interval>, String> {
        let histogram = decode(line.encoded_histogram())?;
        let is_relative = |start: &Duration| line.start_timestamp().saturating_add(YEAR) < *start;
        let start = self
            .base
            .or(self.start.filter(is_relative))
            .unwrap_or_default()
            .saturating_add(line.start_timestamp());
        let [start, end] = [start, start.saturating_add(line.duration())]
            .map(|time| stored::nanos(time.as_secs_f64()));
        let tag = line.tag().map_or(UNTAGGED, |tag| tag.as_str());
        let series = self.series(tag, &histogram, *self.birth.as_ref().unwrap_or(&start));
        self.birth.get_or_insert(start);

        let is_over = |open: &mut Interval| {
            open.series.contains_key(tag) || start > open.start.midpoint(open.end)
        };
        let over = self.interval.take_if(is_over);
        let open = self.interval.get_or_insert(Interval { start, end, series: BTreeMap::new() });
        (open.start, open.end) = (open.start.min(start), open.end.max(end));
        open.series.insert(tag.into(), series);
        Ok(over)
    }

    /// Converts one histogram to a series. shardmeter writes a tag as `name;key=value`. A tag in
    /// any other form is used whole as the name.
    fn series(&self, tag: &str, histogram: &Histogram<u64>, created_unix_nanos: u64) -> Series {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let pair = |part| match part {
            "negative" => Some(("sign".into(), "negative".into())),
            _ => str::split_once(part, '=')
                .filter(|pair| !pair.0.is_empty())
                .map(|(key, value)| (decoded(key), decoded(value))),
        };
        let (name, tags) = tag
            .split_once(';')
            .filter(|parts| !parts.0.is_empty())
            .and_then(|(name, rest)| {
                Some((name, rest.split(';').map(pair).collect::<Option<_>>()?))
            })
            .unwrap_or((tag, Vec::new()));
        let reading = match (self.scales.get(tag.trim_end_matches(";negative")), self.unit) {
            (Some(scale), _) => summary(histogram, 1.0 / scale),
            (None, Unit::None) => summary(histogram, 1.0),
            (None, unit) => timer(histogram, 1000_f64.powi(unit as i32)),
        };
        let (description, unit, exemplars, spelled) = Default::default();
        Series {
            name: decoded(name),
            tags,
            description,
            unit,
            created_unix_nanos,
            reading,
            exemplars,
            spelled,
        }
    }
}

impl<R: BufRead> Iterator for HdrLog<R> {
    type Item = io::Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        let over = loop {
            match self.lines.next().map(|line| line.map(|line| self.read(&line))) {
                None => break self.interval.take()?,
                Some(Ok(Ok(Some(over)))) => break over,
                Some(Ok(Ok(None))) => {}
                Some(Ok(Err(fault))) => return Some(Ok(Entry::of(Err(fault), &self.lines.name))),
                Some(Err(error)) => return Some(Err(error)),
            }
        };
        let (name, series) = (&self.lines.name, Vec::from_iter(over.series.into_values()));
        let snapshot = stored::snapshot(Some(over.start), over.end, &series);
        Some(Ok(Entry::of(snapshot.map_err(|fault| format!("in {name}, {fault}")), name)))
    }
}

/// Decodes a histogram from Base64. The `hdrhistogram` crate allocates as much memory as the header
/// claims, so that length is checked first.
fn decode(text: &str) -> Result<Histogram<u64>, &'static str> {
    const DAMAGED: &str = "has a damaged histogram";
    let bytes = BASE64_STANDARD.decode(text).or(Err(DAMAGED))?;
    let mut plain = Vec::new();
    match bytes[..] {
        [0x1c, 0x84, 0x93, 0x14, _, _, _, _, ref packed @ ..] => {
            ZlibDecoder::new(packed)
                .take(MAX_HISTOGRAM_BYTES)
                .read_to_end(&mut plain)
                .or(Err(DAMAGED))?;
        }
        [0x1c, 0x84, 0x93, 0x13, ..] => plain = bytes,
        _ => {
            return Err(
                "has a histogram of floats, or in an encoding from before 2015, which cannot be read",
            );
        }
    }
    let claimed =
        plain.get(4..).and_then(<[u8]>::first_chunk).map(|len| u32::from_be_bytes(*len) as usize);
    claimed.filter(|&len| len <= plain.len()).ok_or(DAMAGED)?;
    let histogram = Deserializer::new().deserialize::<u64, _>(&mut &*plain).or(Err(DAMAGED))?;
    // The crate's iterators overflow from 2^63 on, which other implementations cannot store anyway.
    let is_sound =
        histogram.len() < 1 << 63 && histogram.high() < 1 << 63 && histogram.max() < 1 << 63;
    is_sound.then_some(histogram).ok_or(DAMAGED)
}

fn timer(histogram: &Histogram<u64>, nanos_each: f64) -> Value {
    let time =
        |nanos: f64| json!(Duration::try_from_secs_f64(nanos / 1e9).unwrap_or(Duration::MAX));
    json!({ "timer": distribution(histogram, nanos_each, time) })
}

fn summary(histogram: &Histogram<u64>, each: f64) -> Value {
    json!({ "summary": distribution(histogram, each, |value| json!(value)) })
}

/// Converts a histogram to a serialized distribution, multiplying its values by `each`. Each sample
/// is taken to lie in the middle of its bucket. `docs/formats.md` defines the grid and its indexes.
fn distribution(histogram: &Histogram<u64>, each: f64, stored: impl Fn(f64) -> Value) -> Value {
    let bits = if histogram.sigfig() <= 2 { 7 } else { 10 };
    let index = |value: f64| value.to_bits() >> (52 - bits);
    let (under, over) = (index(1e-9) - 1, index(1e28) + 1);
    let (mut buckets, mut total, mut extremes) = (BTreeMap::<u64, u64>::new(), 0.0, None);
    for step in histogram.iter_recorded() {
        let (value, count) = (
            histogram.median_equivalent(step.value_iterated_to()) as f64 * each,
            step.count_at_value(),
        );
        *buckets
            .entry(if value == 0.0 { 0 } else { index(value).clamp(under, over) })
            .or_default() += count;
        total += value * count as f64;
        extremes.get_or_insert([value; 2])[1] = value;
    }
    let all = json!({
        "count": histogram.len(),
        "total": stored(total),
        "min_max": extremes.map(|extremes| extremes.map(&stored)),
        "buckets": Vec::from_iter(buckets),
        "at_bounds": [],
    });
    json!({ "grid": { "bits": bits, "under": under, "over": over }, "bounds": [], "quantiles": [], "all": all, "recent": null })
}
