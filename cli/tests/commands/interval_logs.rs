//! HdrHistogram interval logs that the tests write line by line.

use base64::{Engine, prelude::BASE64_STANDARD};
use hdrhistogram::{
    Histogram,
    serialization::{Serializer, V2Serializer},
};
use serde_json::json;

use crate::support::*;

/// An uncompressed histogram of three digits, with each `(value, count)`.
fn encoded(highest: u64, samples: &[(u64, u64)]) -> String {
    let mut histogram = Histogram::<u64>::new_with_max(highest, 3).unwrap();
    samples.iter().for_each(|&(value, count)| histogram.record_n(value, count).unwrap());
    let mut bytes = Vec::new();
    V2Serializer::new().serialize(&histogram, &mut bytes).unwrap();
    BASE64_STANDARD.encode(bytes)
}

/// Each line covers two seconds from its start.
fn log(lines: &[(&str, f64, &str)]) -> Folder {
    let lines = lines
        .iter()
        .map(|(tag, start, histogram)| format!("Tag={tag},{start:.3},2.000,0.000,{histogram}\n"));
    Folder::with("m", format!("#[StartTime: 1767225600.000]\n{}", lines.collect::<String>()))
}

#[test]
fn a_logged_histogram_keeps_its_total_and_its_three_digits() {
    let folder = log(&[("size;negative", 0.0, &encoded(4000, &[(10, 2), (1024, 5), (2000, 3)]))]);
    let series = &folder.json("show m --hdr-unit none")["series"][0];
    assert_eq!(
        [&series["name"], &series["tags"], &series["count"], &series["total"]],
        [&json!("size"), &json!({ "sign": "negative" }), &json!(10), &json!(11_140.0)]
    );
    assert!((series["p50"].as_f64().unwrap() - 1024.0).abs() <= 1.0, "{series}");
}

#[test]
fn logged_lines_share_an_interval_until_a_tag_repeats_or_half_of_it_has_passed() {
    let one = encoded(4000, &[(10, 1)]);
    for (tag, start, intervals) in [("b", 0.0, 1), ("b", 1.0, 1), ("b", 1.5, 2), ("a", 0.0, 2)] {
        let folder = log(&[("a", 0.0, &one), (tag, start, &one)]);
        assert_eq!(folder.out("convert m").lines().count(), intervals, "{tag} {start}");
        assert_eq!(
            folder.each("show m --name a", "count"),
            json!([if tag == "a" { 2 } else { 1 }])
        );
    }
}

#[test]
fn a_logged_histogram_beyond_63_bits_is_a_warning_that_costs_that_line_alone() {
    let sound = encoded(4000, &[(10, 1)]);
    for beyond in [encoded(1 << 63, &[(10, 1)]), encoded(4000, &[(1, 1 << 62), (2, 1 << 62)])] {
        let ran = log(&[("a", 0.0, &sound), ("a", 2.0, &beyond)]).run("show m");
        assert_mentions(&ran.out, &["a timer 1 "]);
        assert_mentions(&ran.err, &["warning: line 3 of m has a damaged histogram"]);
    }
}
