//! Times as people type them, and as the program prints them.

use crate::support::*;

/// A snapshot each minute of 2026-01-01 UTC, from 00:01 on.
fn day() -> Folder {
    let mut process = Process::new();
    for _ in 1..1440 {
        process.registry.counter("orders", &[]).inc();
        process.record_after(60 * SECOND);
    }
    Folder::with("m", process.text())
}

fn show(folder: &Folder, zone: &str, from: &str, to: &str) -> Ran {
    Ran::of(
        folder.command("show m --format json").args(["--from", from, "--to", to]).env("TZ", zone),
        Vec::new(),
    )
}

const PARIS: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

#[test]
fn a_time_is_read_as_it_was_meant() {
    let folder = day();
    for (zone, from, meant) in [
        ("UTC0", "14:05+02:00", "12:05"),
        ("UTC0", "9:05 -0500", "14:05"),
        ("UTC0", "14:05 UTC+2", "12:05"),
        ("UTC0", "2:05pm", "14:05"),
        ("UTC0", "2026-01-01T14:05[Europe/Paris]", "13:05"),
        ("UTC0", "2026-01-01T09:05-05:00[America/New_York]", "14:05"),
        ("UTC0", "9:05 America/New_York", "14:05"),
        ("UTC0", "2026-01-01 15:05:00 +0100 CET", "14:05"),
        ("UTC0", "20260101T150500+0100", "14:05"),
        ("UTC0", "1767276300", "14:05"),
        ("UTC0", "1767276300000", "14:05"),
        ("UTC0", "@1767276300.25", "14:05"),
        ("UTC0", "+1.5 h", "01:31"),
        ("UTC0", "start", "00:01"),
        (PARIS, "14:05Z", "14:05"),
        (PARIS, "14:05:00.000 UTC", "14:05"),
        (PARIS, "2026-01-01T14:05:00Z", "14:05"),
        (PARIS, "2026-01-01 14:05:00 CET", "13:05"),
        (PARIS, "01-01 14:05", "13:05"),
        ("<+0530>-5:30", "2026-01-01 14:05:00 +0530", "08:35"),
    ] {
        let ran = show(&folder, zone, from, "+5m");
        assert_mentions(
            &format!("{from}: {ran:?}").replace('\\', ""),
            &[&format!("\"from\":\"2026-01-01T{meant}:00Z"), "\"count\":5"],
        );
    }
    assert_mentions(&show(&folder, "UTC0", "1:00", "23:00").out, &["\"count\":1320"]);
    assert_mentions(&show(&folder, "UTC+2", "21:00", "1:00").out, &["\"count\":59"]);
}

#[test]
fn a_time_that_could_be_misread_is_refused_with_the_reason() {
    let folder = day();
    for (from, to, reason) in [
        ("14:05-14:10", "now", "looks like a range"),
        ("09:00-10:00", "now", "looks like a range"),
        ("2026-01-01 14:05-14:10", "now", "looks like a range"),
        ("14:10", "14:05", "swap them"),
        ("14:05 IST", "now", "can mean several"),
        ("14:05 Europe/Parris", "now", "no time zone"),
        ("2026-10-25 02:30", "now", "came twice"),
        ("2026-03-29 02:30", "now", "skipped"),
        ("1405", "now", "write a time such as"),
        ("01/02/2026", "now", "write a time such as"),
    ] {
        let ran = show(&folder, PARIS, from, to);
        assert_eq!(ran.code, 2, "{from}");
        assert_mentions(&ran.err, &[reason]);
    }
}

/// Two snapshots, of 2026-01-01 00:01 and 2027-01-02 00:10 UTC.
fn year() -> Folder {
    let mut process = Process::new();
    for seconds in [60, 366 * 86_400 + 9 * 60] {
        process.registry.counter("orders", &[]).inc();
        process.record_after(seconds * SECOND);
    }
    Folder::with("m", process.text())
}

#[test]
fn a_time_gets_its_date_from_its_own_text_or_else_the_latest_that_the_recording_has() {
    let folder = year();
    for (zone, from, meant) in [
        ("UTC0", "00:02:30", "2027-01-02 00:02:30"),
        ("UTC0", "23:55", "2027-01-01 23:55:00"),
        ("UTC0", "01-01 14:05", "2027-01-01 14:05:00"),
        ("UTC0", "12-31 23:55", "2026-12-31 23:55:00"),
        ("UTC0", "+1.5 d", "2026-01-02 12:01:00"),
        ("UTC0", "1767276300000000", "2026-01-01 14:05:00"),
        ("UTC0", "1767276300000000000", "2026-01-01 14:05:00"),
        ("UTC0", "@86400", "1970-01-02 00:00:00"),
        ("UTC0", "2026-01-01T14:05+14:00", "2026-01-01 00:05:00"),
        ("UTC0", "2026-01-01T01:05-12:00", "2026-01-01 13:05:00"),
        (PARIS, "2026-01-01 14:05 CEST", "2026-01-01 13:05:00 CET"),
        ("UTC0", "now", "20"),
    ] {
        // The refusal of a span that ends in 1970 says how its start was read.
        assert_mentions(&show(&folder, zone, from, "@1").err, &[&format!("--from is {meant}")]);
    }
}

#[test]
fn offsets_spans_past_midnight_and_intervals_are_refused_beyond_their_limits() {
    let folder = year();
    for (from, to, reason) in [
        ("2026-01-01T14:05+15:00", "+5m", "no time zone has the offset"),
        ("2026-01-01T14:05+02:10", "+5m", "no time zone has the offset"),
        ("2026-01-01T14:05-13:00", "+5m", "looks like a range"),
        ("14:05 ?", "+5m", "write a time such as"),
        ("18:00", "06:01", "swap them"),
    ] {
        assert_mentions(&show(&folder, "UTC0", from, to).err, &[reason]);
    }
    assert_mentions(&show(&folder, "UTC0", "18:00", "06:00").out, &["\"count\":1,"]);
    for (interval, code) in [("9ms", 2), ("10ms", 0), ("24h", 0), ("24h1s", 2)] {
        assert_eq!(folder.run(&format!("top m --interval {interval}")).code, code, "{interval}");
    }
}
