//! Parses times and durations from the command line. An ambiguous time is rejected with the reason.

use std::{
    str::FromStr,
    time::{Duration, SystemTime},
};

use jiff::{
    SpanRelativeTo, Timestamp, civil,
    tz::{AmbiguousOffset, Offset, TimeZone},
};

use super::When;

const FORMS: &str =
    "write a time such as 14:05, 14:05:30 UTC, 5m (ago), +5m, 2026-01-31T14:05 or a Unix time";
const RANGE: &str =
    "that looks like a range; give its ends to --from and --to, or write an offset as -0500";

/// The time zone that is written after a time, if any.
enum Zone<'a> {
    Local,
    Given(TimeZone),
    /// An abbreviation such as `CET`. Many abbreviations belong to several zones, so only those of
    /// the local zone are accepted.
    Abbreviation(&'a str),
}

impl FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Some(relative) = relative(text) {
            return Ok(relative);
        }
        if let Some(time) = unix_time(text) {
            return Ok(Self::At(time));
        }
        // `split_zone` looks for a colon, which ISO 8601's basic form (20260131T140500Z) lacks.
        if let Some(time) = text.parse::<Timestamp>().ok().filter(|_| !text.contains(':')) {
            return Ok(Self::At(time.into()));
        }
        let (text, zone) = split_zone(text)?;
        if let Some(time) = time_of_day(text) {
            return Ok(Self::OfDay(time, zone.for_any_date()?));
        }
        // A date with no year, as printed on a plot's axis.
        if let Ok(time) = civil::DateTime::strptime("%Y %m-%d %H:%M", format!("2000 {text}")) {
            return Ok(Self::OfYear(time, zone.for_any_date()?));
        }
        // jiff would accept a leftover offset or zone here, and silently ignore it.
        let has_no_zone = !text.contains(['+', '['])
            && !text
                .rsplit(['T', 't', ' '])
                .next()
                .is_some_and(|time| time.contains(':') && time.contains('-'));
        let time = text.parse::<civil::DateTime>().ok().filter(|_| has_no_zone).ok_or(FORMS)?;
        Ok(Self::At(zone.place(time)?.into()))
    }
}

fn relative(text: &str) -> Option<When> {
    let ago = |text: &str| SystemTime::now().checked_sub(parse_duration(text)?).map(When::At);
    match text {
        "now" => Some(When::At(SystemTime::now())),
        "start" => Some(When::After(Duration::ZERO)),
        _ if text.contains(':') => None,
        _ => match text.strip_prefix('+') {
            Some(later) => parse_duration(later).map(When::After),
            None => {
                ago(text.trim_start_matches("now").trim_start_matches('-').trim_end_matches(" ago"))
            }
        },
    }
}

/// Parses a Unix time. The number of digits tells whether it is in seconds, milliseconds,
/// microseconds or nanoseconds.
fn unix_time(text: &str) -> Option<SystemTime> {
    let number = text.strip_prefix('@').unwrap_or(text);
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let decimals = match whole.len() {
        10 => 9,
        13 => 6,
        16 => 3,
        19 => 0,
        1..10 if text.starts_with('@') => 9,
        _ => return None,
    };
    let digits = format!("{whole}{fraction:0<9}");
    digits.bytes().all(|byte| byte.is_ascii_digit()).then_some(())?;
    let nanos = digits[..whole.len() + decimals].parse().ok()?;
    Some(SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos))
}

fn time_of_day(text: &str) -> Option<civil::Time> {
    let on_twelve_hours =
        |format| civil::Time::strptime(format, text.replace(' ', "").to_uppercase()).ok();
    let (hour, rest) = text.split_once(':').filter(|parts| parts.0.len() <= 2)?;
    match rest.bytes().all(|byte| byte.is_ascii_digit() || b":.,".contains(&byte)) {
        true => format!("{hour:0>2}:{rest}").parse().ok(),
        false => ["%I:%M%p", "%I:%M:%S%p"].into_iter().find_map(on_twelve_hours),
    }
}

fn split_zone(text: &str) -> Result<(&str, Zone<'_>), String> {
    let named = |name: &str| {
        TimeZone::get(name).map(Zone::Given).map_err(|_| format!("there is no time zone `{name}`"))
    };
    if let Some((time, name)) = text.strip_suffix(']').and_then(|text| text.split_once('[')) {
        // An offset before the brackets settles the time by itself.
        return match split_zone(time)? {
            (time, Zone::Local) => Ok((time, named(name)?)),
            with_offset => named(name).map(|_| with_offset),
        };
    }
    // The zone follows the last digit of the time, which has a colon.
    let Some(colon) = text.find(':') else { return Ok((text, Zone::Local)) };
    let is_in_time = |c: char| c.is_ascii_digit() || ":.,".contains(c);
    let mut end = text[colon..].find(|c| !is_in_time(c)).map_or(text.len(), |at| colon + at);
    let half_of_day = text[end..]
        .trim_start()
        .get(..2)
        .filter(|half| ["am", "pm"].contains(&&*half.to_lowercase()));
    if half_of_day.is_some() && !text[end..].contains('/') {
        end = text.len() - text[end..].trim_start().len() + 2;
    }
    let (time, zone) = (&text[..end], text[end..].trim());
    let offset = ["UTC", "GMT", "utc", "Z", "z"]
        .iter()
        .find_map(|utc| zone.strip_prefix(utc))
        .unwrap_or(zone);
    let zone = match offset {
        _ if zone.is_empty() => Zone::Local,
        "" => Zone::Given(TimeZone::UTC),
        _ if zone.starts_with('-') && zone.contains(':') && colon <= 2 => return Err(RANGE.into()),
        _ if offset.starts_with(['+', '-']) => Zone::Given(TimeZone::fixed(parse_offset(offset)?)),
        _ if zone.contains('/') => named(zone)?,
        _ if zone.bytes().all(|byte| byte.is_ascii_alphabetic()) => Zone::Abbreviation(zone),
        _ => return Err(FORMS.into()),
    };
    Ok((time, zone))
}

/// Parses `+2`, `+02`, `+0200` or `+02:00`. A zone's abbreviation may follow, as Go prints it.
fn parse_offset(text: &str) -> Result<Offset, String> {
    let (sign, digits) = text.split_at(1);
    let digits = digits.trim_end_matches(|c: char| c.is_ascii_uppercase()).trim().replace(':', "");
    let number = digits.parse::<u16>().ok().filter(|_| digits.len() <= 4).ok_or(FORMS)?;
    let (hours, minutes) =
        if digits.len() <= 2 { (number, 0) } else { (number / 100, number % 100) };
    if hours > if sign == "+" { 14 } else { 12 } || minutes % 15 != 0 || minutes >= 60 {
        return Err(if sign == "+" {
            format!("no time zone has the offset {text}")
        } else {
            RANGE.into()
        });
    }
    let seconds = (i32::from(hours) * 60 + i32::from(minutes)) * 60;
    Offset::from_seconds(if sign == "+" { seconds } else { -seconds })
        .map_err(|error| error.to_string())
}

impl Zone<'_> {
    /// The UTC offset that the local zone abbreviated as `name` in the year before `near`.
    fn abbreviated(name: &str, near: Timestamp) -> Result<TimeZone, String> {
        let local = TimeZone::system();
        let earlier = (0..5).filter_map(|quarters| {
            near.checked_sub(Duration::from_secs(quarters * 91 * 86_400)).ok()
        });
        let mut offsets = earlier.map(|time| local.to_offset_info(time));
        let found = offsets.find(|info| info.abbreviation().eq_ignore_ascii_case(name));
        found.map(|info| TimeZone::fixed(info.offset())).ok_or_else(|| {
            format!("`{name}` is not the local zone, and can mean several; write an offset such as +02:00, or a name such as Europe/Paris")
        })
    }

    fn for_any_date(self) -> Result<TimeZone, String> {
        match self {
            Self::Local => Ok(TimeZone::system()),
            Self::Given(zone) => Ok(zone),
            Self::Abbreviation(name) => Self::abbreviated(name, Timestamp::now()),
        }
    }

    fn place(self, time: civil::DateTime) -> Result<Timestamp, String> {
        let zone = match self {
            Self::Abbreviation(name) => {
                Self::abbreviated(name, TimeZone::UTC.to_timestamp(time).unwrap_or_default())?
            }
            other => other.for_any_date()?,
        };
        let placed = zone.to_ambiguous_timestamp(time);
        match placed.offset() {
            AmbiguousOffset::Fold { before, after } => Err(format!(
                "that time came twice, as the clocks went back; add {before} or {after}"
            )),
            AmbiguousOffset::Gap { .. } => Err("the clocks skipped that time".into()),
            AmbiguousOffset::Unambiguous { .. } => {
                placed.compatible().map_err(|error| error.to_string())
            }
        }
    }
}

fn parse_duration(text: &str) -> Option<Duration> {
    // A plot's axis prints fractions of a day, which `jiff::Span` cannot parse.
    let days = text.strip_suffix(" d").and_then(|days| days.parse::<f64>().ok());
    if let Some(days) = days {
        return Duration::try_from_secs_f64(days * 86_400.0).ok();
    }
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
