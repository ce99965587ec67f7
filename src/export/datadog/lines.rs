//! Writes series as DogStatsD lines. The protocol has no escapes, so illegal characters are
//! replaced.

use std::borrow::Cow;

use crate::export::{
    flat::{Dialect, Role, Row, Tag, cut, exported_if, legal, push_path},
    number::{Number, push_number},
    parts::samples_of,
};

/// The agent reads at most this many bytes of a datagram.
pub(super) const MAX_LINE_BYTES: usize = 8192;
/// Datadog truncates tags at this length. It also rejects names of 200 characters, so
/// `MAX_NAME_BYTES` is shorter, to leave room for a field's name.
const MAX_TAG_BYTES: usize = 200;
const MAX_NAME_BYTES: usize = 160;
const MAX_KEY_BYTES: usize = 100;
/// A line stands for many samples by giving a low sample rate. The agent raises any rate below
/// 3.845e-9 to that value, so one line can stand for at most 260 million samples.
const MAX_SAMPLES_IN_LINE: u64 = 250_000_000;
/// The most lines for one sample value, which bounds the memory that an absurdly large count can
/// take. This many lines hold 2.5e13 samples.
const MAX_LINES_OF_VALUE: u64 = 100_000;

pub(super) struct Datadog;

/// Writes the lines of one series.
pub(super) struct Lines<'a> {
    pub(super) text: &'a mut String,
    pub(super) row: &'a Row<'a>,
    pub(super) origin: &'a str,
}

impl Lines<'_> {
    /// Writes the series. Cumulative totals are sent as gauges, because the agent adds up the
    /// counts that it receives.
    #[inline(always)]
    pub(super) fn write(mut self, is_delta: bool) {
        let row = self.row;
        let samples = samples_of(row.reading).filter(|samples| is_delta && samples.has_values());
        for (value, count) in samples.map(|samples| samples.values()).unwrap_or_default() {
            self.samples(row.scaled(value), count);
        }
        row.each_field(
            #[inline(always)]
            |field| match field.number {
                _ if samples.is_some() && field.is_derived_from_samples => {}
                Number::Count(0) | Number::Real(0.0) if is_delta && field.is_total => {}
                number if is_delta && field.is_total => self.line(field.name, number, "|c"),
                number => self.gauge(field.name, number),
            },
        );
    }

    #[inline(always)]
    fn gauge(&mut self, field: &str, number: Number) {
        let start = self.text.len();
        self.line(field, number, "|g");
        // Plain StatsD treats a signed gauge value as a change to the current value. So set the
        // gauge to zero first, provided that both lines fit in one datagram.
        if number.real().is_sign_negative() && self.text.len() - start <= MAX_LINE_BYTES / 2 {
            self.text.truncate(start);
            self.line(field, Number::Count(0), "|g");
            self.line(field, number, "|g");
        }
    }

    fn samples(&mut self, value: Number, mut count: u64) {
        let per_line = MAX_SAMPLES_IN_LINE.max(count.div_ceil(MAX_LINES_OF_VALUE));
        while count > 0 && value.is_finite() {
            match count.min(per_line) {
                1 => self.line("", value, "|d"),
                part => self.line("", value, &format!("|d|@{}", rate_of(part))),
            }
            count = count.saturating_sub(per_line);
        }
    }

    #[inline(always)]
    fn line(&mut self, field: &str, number: Number, sort: &str) {
        push_path(self.text, self.row.head, field);
        self.text.push(':');
        push_number(self.text, number);
        self.text.push_str(sort);
        self.text.push_str(self.row.tail);
        self.text.push_str(self.origin);
        self.text.push('\n');
    }
}

pub(super) fn is_negative_gauge(line: &str) -> bool {
    let parts = line.split_once(':').and_then(|(_, rest)| rest.split_once('|'));
    parts.is_some_and(|(value, sort)| value.starts_with('-') && sort.starts_with('g'))
}

/// The sample rate that makes the agent count a value `count` times.
///
/// The agent computes `1 / rate` and rounds down. For some counts, such as 93, the nearest float to
/// `1 / count` would give one too few, so the next lower float is used.
fn rate_of(count: u64) -> f64 {
    let nearest = 1.0 / count as f64;
    if 1.0 / nearest < count as f64 { nearest.next_down() } else { nearest }
}

impl Dialect for Datadog {
    const NAME: &'static str = "Datadog";
    const SENDS_SAMPLES: bool = true;

    fn clean<'a>(&self, role: Role, text: &'a str) -> Cow<'a, str> {
        let is_in_key = |c: char| c.is_alphanumeric() || "_-./".contains(c);
        let clean = match role {
            Role::Name => legal(text, MAX_NAME_BYTES, |_, c| c.is_ascii_alphanumeric() || c == '.'),
            Role::Key => legal(text, MAX_KEY_BYTES, |_, c| is_in_key(c)),
            Role::Value => legal(text, MAX_TAG_BYTES, |at, c| {
                is_in_key(c) || (c == ':' && at + 1 < text.len())
            }),
        };
        exported_if(role != Role::Value && !clean.starts_with(char::is_alphabetic), clean)
    }

    /// The agent would attribute the series to the host that a `host` tag names, in place of the
    /// sender's host.
    fn reserves_key(_: &str, key: &str) -> bool {
        key.eq_ignore_ascii_case("host")
    }

    fn write(&self, name: &str, tags: &[Tag<'_>], text: &mut String) -> usize {
        text.push_str(name);
        let name_end = text.len();
        for (at, (key, value)) in tags.iter().enumerate() {
            let colon = if value.is_empty() { "" } else { ":" };
            text.extend([
                if at == 0 { "|#" } else { "," },
                key,
                colon,
                cut(value, MAX_TAG_BYTES - 1 - key.len()),
            ]);
        }
        name_end
    }

    /// Applies Datadog's normalization. Datadog converts tags to lower case. It also drops an
    /// underscore that is repeated, is last, or is next to a dot in a name.
    fn identify(&self, head: &str, field: &str, tail: &str, identity: &mut String) {
        push_path(identity, head, field);
        if identity.contains('_') {
            *identity = identity.split('.').map(squeezed).collect::<Vec<_>>().join(".");
        }
        if !tail.bytes().any(|byte| byte == b'_' || byte.is_ascii_uppercase() || !byte.is_ascii()) {
            return identity.push_str(tail);
        }
        let mut tags: Vec<_> = tail
            .trim_start_matches("|#")
            .split(',')
            .map(|tag| squeezed(&tag.to_lowercase()))
            .collect();
        // Sort by key and then by value, to match the order of a tail that returned early above.
        tags.sort_unstable_by(|left, right| left.splitn(2, ':').cmp(right.splitn(2, ':')));
        tags.dedup();
        identity.extend(["|#", &tags.join(",")]);
    }
}

fn squeezed(text: &str) -> String {
    text.split('_').filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}
