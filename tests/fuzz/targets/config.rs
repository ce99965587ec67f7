//! A `Config` as JSON, and on the next lines a name, a unit and a tag to register behind it.

use shardmeter::{Config, Registry, Summary, Timer, export::prometheus};

use super::{Target, texts};
use crate::support::{SECOND, mocked_with};

pub const CONFIG: Target = Target {
    seeds: || {
        texts(&[
            concat!(
                r#"{"expire_idle_after_seconds":900,"ignore_tags":["user"],"common_tags":{"region":"eu"},"#,
                r#""enable":{"debug.":false},"limits":{"max_series":100,"max_tags":16},"#,
                r#""tag_limits":[{"prefix":"","tag":"path","max_values":1,"fold_into":"other"}]}"#,
                "\nhttp.serverTime_total\nbytes/second\npath",
            ),
            r#"{"timers":{"":{"buckets":[0.01,1.0],"quantiles":[0.5,0.99],"window_seconds":300}}}"#,
            r#"{"summaries":{"":{"default_buckets":true,"min_expected":1,"max_expected":1e6,"precision":1}}}"#,
        ])
    },
    check,
};

fn check(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let mut lines = text.lines();
    let Ok(config) = serde_json::from_str::<Config>(lines.next().unwrap_or_default()) else {
        return false;
    };
    let Ok(builder) = Registry::builder().config(&config) else { return false };
    let (registry, mock) = mocked_with(builder);
    let [name, unit, key] = ["name", "bytes", "key"].map(|usual| lines.next().unwrap_or(usual));
    for value in ["a", "b"] {
        let timer = Timer::builder(name).tag(key, value).register(&registry);
        timer.iter().for_each(|timer| {
            [0, 1, u64::MAX].into_iter().for_each(|nanos| timer.record_nanos(nanos))
        });
        let summary =
            Summary::builder(format!("{name}.size")).unit(unit).tag(key, value).register(&registry);
        summary.iter().for_each(|summary| {
            [0.0, 1.0, 1e300].into_iter().for_each(|size| summary.record(size))
        });
        let snapshot = registry.collect();
        assert!(prometheus::openmetrics(&snapshot).ends_with("# EOF\n"));
        postcard::from_bytes::<shardmeter::Snapshot>(&postcard::to_allocvec(&*snapshot).unwrap())
            .unwrap();
        mock.advance(100 * SECOND);
    }
    true
}
