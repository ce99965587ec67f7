//! Times as people type and read them, in the local zone.

use std::{
    str::FromStr,
    time::{Duration, SystemTime},
};

use anyhow::{Result, ensure};
use jiff::{SpanRelativeTo, Timestamp, ToSpan, Zoned, civil, tz::TimeZone};

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct Span {
    /// Only what was recorded after this time: 14:05, 5m (ago) or 2026-01-31T14:05
    #[arg(long, value_name = "TIME")]
    pub from: Option<When>,
    /// Only what was recorded until this time
    #[arg(long, value_name = "TIME")]
    pub to: Option<When>,
}

#[derive(Clone, Copy, Debug)]
pub enum When {
    At(SystemTime),
    /// Its day depends on the recording.
    OfDay(civil::Time),
}

impl FromStr for When {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let ago = || SystemTime::now().checked_sub(parse_duration(text.trim_end_matches(" ago"))?);
        let local = || TimeZone::system().to_timestamp(text.parse().ok()?).ok();
        let dated = || text.parse::<Timestamp>().ok().or_else(local).map(SystemTime::from);
        match text.split_once(':').filter(|parts| parts.0.len() <= 2) {
            Some((hour, rest)) => format!("{hour:0>2}:{rest}").parse().ok().map(Self::OfDay),
            None => dated().or_else(ago).map(Self::At),
        }
        .ok_or("write a time such as 14:05, 14:05:30, 5m (ago) or 2026-01-31T14:05")
    }
}

fn parse_duration(text: &str) -> Option<Duration> {
    let span: jiff::Span = text.parse().ok()?;
    span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
}

pub fn parse_interval(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_millis(10)..=Duration::from_secs(86_400);
    parse_duration(text)
        .filter(|time| allowed.contains(time))
        .ok_or("write a time from 10ms to 24h, such as 2s")
}

pub fn parse_spin(text: &str) -> Result<Duration, &'static str> {
    parse_duration(text)
        .filter(|time| *time <= Duration::from_secs(3600))
        .ok_or("write a time from 0s to 1h, such as 10s")
}

impl When {
    /// A time of day is the latest such within `first..=last`, or else the nearest.
    pub fn resolve(self, first: SystemTime, last: SystemTime) -> SystemTime {
        let time = match self {
            Self::At(time) => return time,
            Self::OfDay(time) => time,
        };
        let on = |days: i32| {
            let day = local(last).date().checked_add(days.days()).ok()?;
            TimeZone::system().to_timestamp(day.to_datetime(time)).ok().map(SystemTime::from)
        };
        let distance = |time: &SystemTime| between(*time, first).max(between(last, *time));
        [1, 0, -1].into_iter().filter_map(on).min_by_key(distance).unwrap_or(last)
    }
}

impl Span {
    pub fn is_given(self) -> bool {
        self.from.is_some() || self.to.is_some()
    }

    pub fn needs_a_day(self) -> bool {
        [self.from, self.to].iter().any(|when| matches!(when, Some(When::OfDay(_))))
    }

    /// Its ends, for a recording of `first..=last`.
    pub fn resolve(self, first: SystemTime, last: SystemTime) -> Result<[Option<SystemTime>; 2]> {
        let from = self.from.map(|from| from.resolve(first, last));
        let day_after = from.map(|from| (from, from + Duration::from_secs(86_399)));
        let (first, last) = day_after.unwrap_or((first, last));
        let to = self.to.map(|to| to.resolve(first, last));
        if let Some((from, to)) = from.zip(to) {
            ensure!(from <= to, "--from is {}, which is after --to, {}", full(from), full(to));
        }
        Ok([from, to])
    }
}

/// Zero if `later` is not.
pub fn between(earlier: SystemTime, later: SystemTime) -> Duration {
    later.duration_since(earlier).unwrap_or_default()
}

fn stamp(time: SystemTime) -> Timestamp {
    Timestamp::try_from(time).unwrap_or_default()
}

pub fn local(time: SystemTime) -> Zoned {
    stamp(time).to_zoned(TimeZone::system())
}

pub fn full(time: SystemTime) -> String {
    local(time).strftime("%Y-%m-%d %H:%M:%S %Z").to_string()
}

pub fn rfc3339(time: SystemTime) -> String {
    stamp(time).to_string()
}
