//! Parses the times that users type, and formats times for display in the local zone.

mod parse;
mod span;

use std::time::{Duration, SystemTime};

use jiff::{Timestamp, Zoned, tz::TimeZone};

pub use self::{
    parse::{parse_interval, parse_spin},
    span::{Span, When},
};

/// The time from `earlier` to `later`, or zero if they are in the wrong order.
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
