//! What the program `shardmeter` parses itself: times, and each format of a source.

#![allow(dead_code, unused_imports, reason = "the program uses more of these files")]

#[path = "../../../cli/src/source"]
mod source {
    pub mod entry;
    pub mod format;
    pub mod hdr_log;
    pub mod lines;
    pub mod prometheus;
    pub mod stored;
}
#[path = "../../../cli/src/time/mod.rs"]
mod time;

use std::{
    io::Cursor,
    time::{Duration, UNIX_EPOCH},
};

use shardmeter::export::compact;

use self::source::{
    entry::{Damage, Latest},
    format::{Format, Options},
    hdr_log::Unit,
};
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

pub const SOURCES: Target = Target {
    seeds: || {
        let mut seeds = texts(&[
            "# HELP a_seconds \\n\n# TYPE a_seconds histogram\na_seconds_bucket{le=\"1\"} 2\na_seconds_bucket{le=\"+Inf\"} 3\na_seconds_sum 4\n",
            "# TYPE b summary\nb{quantile=\"0.5\",k=\"\\\"\"} NaN\nb_count 1 1767225600000\nb_created 5\n# EOF\n",
            "# TYPE c counter\n# UNIT c bytes\nc_total 1 # {id=\"1\"} 1\n{\"d.e\",\"f.g\"=\"h\"} -Inf\n# TYPE c counter\nc_total 0\n",
        ]);
        seeds.push(include_bytes!("../../fixtures/two_tags.hlog").into());
        let recording = include_bytes!("../../fixtures/compact-v1.smr");
        seeds.push(
            recording[..compact::index(Cursor::new(recording)).unwrap()[1].bytes().end as usize]
                .into(),
        );
        seeds
    },
    check: |input| recording(input) | recording(&with_checksums(input)),
};

/// Makes each record's checksums fit, so that a change reaches the decoder.
fn with_checksums(input: &[u8]) -> Vec<u8> {
    let (mut bytes, mut at) = (input.to_vec(), 0);
    let checksum = |bytes: &[u8]| {
        let mut sum = flate2::Crc::new();
        sum.update(bytes);
        sum.sum().to_le_bytes()
    };
    let mut follows = [0; 4];
    while bytes.get(at..at + 36).is_some_and(|header| header.starts_with(&compact::MAGIC)) {
        let len = u32::from_le_bytes(bytes[at + 20..at + 24].try_into().unwrap()) as usize;
        let Some(body) = bytes[at + 36..].get(..len).map(checksum) else { break };
        bytes[at + 24..at + 32].copy_from_slice([body, follows].as_flattened());
        let own = checksum(&bytes[at..at + 32]);
        bytes[at + 32..at + 36].copy_from_slice(&own);
        (at, follows) = (at + 36 + len, body);
    }
    bytes
}

fn recording(input: &[u8]) -> bool {
    assert!(
        compact::index(Cursor::new(input))
            .unwrap()
            .iter()
            .all(|place| place.bytes().end <= input.len() as u64)
    );
    let (options, (mut latest, mut damage)) =
        (Options { hdr_unit: Unit::Us, max_mib: 1 }, <(Latest, Damage)>::default());
    let (_, entries) =
        Format::read(Cursor::new(input.to_vec()), "m", options, Default::default()).unwrap();
    for entry in entries.map(Result::unwrap) {
        let _ = (entry.time(), entry.is_interval());
        if latest.push(entry, &mut damage).is_err() {
            return false;
        }
    }
    let Ok(Some(snapshot)) = latest.take(&mut damage) else { return false };
    let (text, _) = (serde_json::to_string(&snapshot).unwrap(), snapshot.to_string());
    serde_json::from_str::<shardmeter::Snapshot>(&text).unwrap();
    true
}
