use serde_json::Value;

use crate::support::*;

#[test]
fn it_measures_each_call_and_a_registry_of_the_size_that_is_asked_for() {
    let run = |args: &str| Folder::new().run(&format!("overhead --time 0s {args}"));
    let [small, large] = ["--counters 100 --timers 1", "--counters 5000 --timers 50"].map(|size| {
        serde_json::from_str::<Value>(&run(&format!("{size} --format json")).out).unwrap()
    });
    for call in large["calls"].as_array().unwrap() {
        for (spread, threads) in
            [("one_thread_seconds", 1), ("all_cores_seconds", large["cores"].as_u64().unwrap())]
        {
            let [p10, median, p90] =
                ["p10", "median", "p90"].map(|figure| call[spread][figure].as_f64().unwrap());
            assert!(0.0 < p10 && p10 <= median && median <= p90, "{call}");
            assert_eq!(call[spread]["rounds"], 3 * threads);
        }
    }
    for part in ["scrape_bytes", "shards_bytes", "series_bytes", "windows_bytes"] {
        assert!(
            large["registry"][part].as_f64()
                > small["registry"][part].as_f64().map(|bytes| 5.0 * bytes),
            "{part}"
        );
    }
    assert_mentions(
        &run("--counters 10 --timers 0").out,
        &["an add", "counter.inc()", "10 counters and 0 timers", "a scrape"],
    );
}
