//! The span of time that `--from` and `--to` select. Some forms, such as `14:05` or `+5m`, can be
//! resolved only once the recording's own times are known.

use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use jiff::{ToSpan, civil, tz::TimeZone};

use super::{between, full, stamp};

/// If a span between two times of day crosses midnight and is longer than this, the user has
/// probably swapped its ends.
const MAX_SPAN_PAST_MIDNIGHT: Duration = Duration::from_secs(12 * 3600);

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Span {
    /// Only what was recorded after this time: 14:05, 5m (ago), +30s (after the start) or 2026-01-31T14:05
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub from: Option<When>,
    /// Only what was recorded until this time. +5m counts from --from
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub to: Option<When>,
}

#[derive(Clone, Debug)]
pub enum When {
    At(SystemTime),
    /// An offset from the start of the span or, failing that, from the start of the recording.
    After(Duration),
    /// A time of day, whose date is inferred from the recording.
    OfDay(civil::Time, TimeZone),
    /// A date and time whose year is inferred from the recording. The stored year is a placeholder.
    OfYear(civil::DateTime, TimeZone),
}

impl When {
    /// Resolves this time for a recording that covers `first..=last`. A time of day means its
    /// latest occurrence in that range, or else the occurrence nearest to the range.
    pub fn resolve(&self, first: SystemTime, last: SystemTime) -> SystemTime {
        let near =
            |zone: &TimeZone, place: &dyn Fn(civil::Date, i16) -> Option<civil::DateTime>| {
                let day = stamp(last).to_zoned(zone.clone()).date();
                let each = [1, 0, -1]
                    .into_iter()
                    .filter_map(|step| zone.to_timestamp(place(day, step)?).ok());
                let distance = |time: &SystemTime| between(*time, first).max(between(last, *time));
                each.map(SystemTime::from).min_by_key(distance).unwrap_or(last)
            };
        match self {
            Self::At(time) => *time,
            Self::After(time) => first.checked_add(*time).unwrap_or(last),
            Self::OfDay(time, zone) => {
                near(zone, &|day, step| Some(day.checked_add(step.days()).ok()?.to_datetime(*time)))
            }
            Self::OfYear(time, zone) => {
                near(zone, &|day, step| time.with().year(day.year() + step).build().ok())
            }
        }
    }

    fn needs_the_end(&self) -> bool {
        matches!(self, Self::OfDay(..) | Self::OfYear(..))
    }
}

impl Span {
    pub fn is_given(&self) -> bool {
        self.from.is_some() || self.to.is_some()
    }

    /// Whether resolving the span requires the time at which the recording ends.
    pub fn needs_the_end(&self) -> bool {
        self.from.iter().chain(&self.to).any(When::needs_the_end)
    }

    /// Resolves both ends for a recording that covers `first..=last`. Fails if they are reversed.
    pub fn resolve(&self, first: SystemTime, last: SystemTime) -> Result<[Option<SystemTime>; 2]> {
        let from = self.from.as_ref().map(|from| from.resolve(first, last));
        let (Some(from), Some(end)) = (from, &self.to) else {
            return Ok([from, self.to.as_ref().map(|to| to.resolve(first, last))]);
        };
        let mut to = end.resolve(from, from + Duration::from_secs(86_399));
        let day_of = |time, zone: &TimeZone| stamp(time).to_zoned(zone.clone()).date();
        if let When::OfDay(_, zone) = end
            && day_of(from, zone) != day_of(to, zone)
            && between(from, to) > MAX_SPAN_PAST_MIDNIGHT
        {
            to = end.resolve(from, from);
        }
        ensure!(
            from <= to,
            "--from is {}, which is after --to, {}; swap them, or give --to its date",
            full(from),
            full(to)
        );
        Ok([Some(from), Some(to)])
    }
}
