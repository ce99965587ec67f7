//! What the program `shardmeter` parses itself: times, and the lines of a recording.

#![allow(dead_code, reason = "the program uses more of these files")]

#[path = "../../../cli/src/source/line.rs"]
mod line;
#[path = "../../../cli/src/time/mod.rs"]
mod time;

use std::time::{Duration, UNIX_EPOCH};

use self::line::{Damage, Latest, Line};
use super::{Target, texts};

pub const COMMAND_LINE: Target = Target {
    seeds: || {
        texts(&[
            "14:05\n9:05:30.5",
            "2:05 pm CET\n+1.5 d",
            "@1767225600.5\n01-31 14:05[Europe/Paris]",
            "1h 5m ago\n2s",
            "2026-01-31T14:05\n2026-02-01 00:00+01:00",
            "\u{feff}{\"version\":2,\"taken_unix_nanos\":5,\"interval_start_unix_nanos\":1,\"series\":[]}\r\n\n{",
        ])
    },
    check: |input| times(&String::from_utf8_lossy(input)) | recording(input),
};

fn times(text: &str) -> bool {
    let mut times = text.lines().map(|line| line.parse().ok());
    let span = time::Span { from: times.next().flatten(), to: times.next().flatten() };
    for last in [0, 1 << 60, u64::MAX].map(|nanos| UNIX_EPOCH + Duration::from_nanos(nanos)) {
        let ends = span.resolve(UNIX_EPOCH, last).unwrap_or_default();
        assert!(ends[1].is_none() || ends[0] <= ends[1]);
        ends.into_iter().flatten().for_each(|end| drop((time::full(end), time::rfc3339(end))));
    }
    span.is_given() | time::parse_interval(text).is_ok()
}

fn recording(input: &[u8]) -> bool {
    let (mut rest, mut read, mut latest, mut damage) =
        (input, 0, Latest::default(), Damage::default());
    while let Some(line) = Line::read(&mut rest, String::new()).unwrap() {
        read += line.len;
        let _ = (line.time(), line.is_interval());
        if latest.push(line, &mut damage).is_err() {
            return false;
        }
    }
    assert_eq!(read, input.len() as u64);
    matches!(latest.take(&mut damage), Ok(Some(_)))
}
