//! What a Prometheus scrape's samples mean, and what was counted between scrapes.

use std::{
    fs::File,
    time::{Duration, SystemTime},
};

use serde_json::{Value, json};

use crate::support::*;

/// 2026-01-01 00:00:00 UTC.
const MIDNIGHT: u64 = 1_767_225_600;

/// A scrape that was taken `second` after midnight.
fn scrape(second: u64, samples: &str) -> String {
    format!("{samples}\nup 1 {}\n# EOF\n", MIDNIGHT + second)
}

fn started(second: u64) -> String {
    format!("process_start_time_seconds {}", MIDNIGHT + second)
}

fn stored(text: &str) -> Value {
    serde_json::from_str(&Folder::with("m", text).out("show m --format snapshot")).unwrap()
}

#[test]
fn a_total_counts_anew_only_if_it_fell_or_its_process_restarted() {
    let of_process = |start, total| format!("{}\na_total {total}", started(start));
    let created = format!("# TYPE a counter\na_total 5\na_created {MIDNIGHT}");
    for (samples, count) in [
        (&["a_total 100", "a_total 100"][..], 0),
        (&["a_total 100", "a_total 7"], 7),
        (&["a_total 100", "", "a_total 110"], 10),
        (&["", &created], 5),
        (&[&of_process(10, 100), &of_process(10, 150)], 50),
        // A client's idea of its start can wander by a second or two.
        (&[&of_process(10, 100), &of_process(12, 150)], 50),
        (&[&of_process(10, 100), &of_process(13, 150)], 150),
        (&[&of_process(10, 100), &of_process(90, 150), &of_process(90, 151)], 151),
    ] {
        let text: String = samples.iter().zip(1..).map(|(one, n)| scrape(60 * n, one)).collect();
        assert_eq!(
            Folder::with("m", text).each("show m --from 00:01 --name a_total", "count"),
            json!([f64::from(count)]),
            "{samples:?}"
        );
    }
}

#[test]
fn a_rate_after_a_restart_is_since_the_new_start_unless_that_is_in_the_future() {
    for (start, rate) in [(90, "a_total 150 5/s"), (500, "a_total 150 2.5/s")] {
        let text = scrape(60, &format!("{}\na_total 100", started(0)))
            + &scrape(120, &format!("{}\na_total 150", started(start)));
        assert_mentions(&Folder::with("m", text).out("top m"), &[rate]);
    }
}

#[test]
fn a_series_began_when_its_first_scrape_says_unless_that_is_in_the_future() {
    for (kind, sample) in [("counter", "a_total"), ("histogram", "a_count"), ("summary", "a_count")]
    {
        for (created, title) in [(15, "since the start (45 s)\n"), (61, "since the start\n")] {
            let samples = format!("# TYPE a {kind}\n{sample} 5\na_created {}", MIDNIGHT + created);
            let text = scrape(60, &samples);
            assert_eq!(
                stored(&text)["series"][0]["created_unix_nanos"],
                (MIDNIGHT + created.min(60)) * 1_000_000_000,
                "{kind}"
            );
            assert_mentions(&Folder::with("m", text).out("show m"), &[title]);
        }
    }
}

#[test]
fn scrapes_in_rotated_files_are_of_one_process_and_as_old_as_their_files() {
    let folder = Folder::with("m.1", "a_total 100\n").and("m", "a_total 130\n");
    for (name, second) in [("m.1", 60), ("m", 120)] {
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(MIDNIGHT + second);
        File::options().write(true).open(folder.join(name)).unwrap().set_modified(time).unwrap();
    }
    let span = folder.json("show m --from 2026-01-01T00:01");
    assert_eq!(
        (&span["to"], &span["series"][0]["count"]),
        (&json!("2026-01-01T00:02:00Z"), &json!(30.0))
    );
}

#[test]
fn comments_and_suffixes_decide_which_series_a_scrape_has() {
    for (text, expected) in [
        ("jobs_created 5\n", json!([["jobs_created", null, null]])),
        ("# TYPE a counter\na_created 5\nb 1\n", json!([["b", null, null]])),
        ("# UNIT heat_joules joules\nheat_joules 5\n", json!([["heat_joules", "joules", null]])),
        (
            "# TYPE build info\n# HELP build Its version\nbuild_info 1\n",
            json!([["build_info", null, "Its version"]]),
        ),
        ("a 1\n# EOF\nb 1\n", json!([["b", null, null]])),
        ("a 1\n# EOF comes later\nb 1\n", json!([["a", null, null], ["b", null, null]])),
    ] {
        let snapshot = stored(text);
        let series = snapshot["series"].as_array().unwrap().iter();
        let found = series.map(|one| json!([one["name"], one["unit"], one["description"]]));
        assert_eq!(found.collect::<Value>(), expected, "{text}");
    }
}

#[test]
fn a_histogram_is_signed_if_its_sum_or_a_bound_is_negative() {
    for (bound, sum, is_signed) in [(1, 3, false), (0, 0, false), (1, -3, true), (-1, 3, true)] {
        // Some clients write the greatest float in place of +Inf.
        let snapshot = stored(&format!(
            "# TYPE a histogram\na_bucket{{le=\"{bound}\"}} 1\na_bucket{{le=\"{:e}\"}} 2\na_sum {sum}\n",
            f64::MAX
        ));
        let summary = &snapshot["series"][0]["reading"]["imported_summary"];
        assert_eq!(
            (&summary["signed"], &summary["samples"]["bounds"]),
            (&json!(is_signed), &json!([f64::from(bound)])),
            "{bound} {sum}"
        );
    }
}
