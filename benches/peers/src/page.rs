//! Compares a poll of the live page with a text scrape. Both times include a collection, and every
//! series changes between requests.

use http::Request;
use shardmeter::{Registry, export::http::Handler};

use crate::{collection::*, harness::*};

const POLLS: usize = 7;
const REQUESTS: [(&str, &str); 6] = [
    ("By name", "/?live="),
    ("By rate", "/?live=&sort=rate"),
    ("By p99", "/?live=&sort=p99"),
    ("A search by scraped name", "/?live=requests0_"),
    ("One name open, chosen and by p99", "/?live=&sort=p99&open=requests0&name=requests0"),
    ("A text scrape", "/metrics"),
];

pub fn run() {
    pin(0);
    let titles = REQUESTS.map(|request| request.0).join(" | ");
    println!("\n| The live page, ms | {titles} |\n|---{}|", "|--:".repeat(REQUESTS.len()));
    for (count, names) in [(5000, 1), (100_000, 100), (100_000, 100_000)] {
        let registry = Registry::new();
        let all = counters(&registry, count, names);
        let title = format!("{count} counters of {names} name(s)");
        measure(&title, &registry, || all.iter().for_each(|counter| counter.add(1001)));
    }
    for (count, names) in [(1000, 10), (10_000, 100), (10_000, 1)] {
        let registry = Registry::new();
        let timer =
            |n: usize| registry.timer(&format!("requests{}", n % names), &[("n", &n.to_string())]);
        let all: Vec<_> = (0..count).map(timer).collect();
        measure(&format!("{count} timers of {names} name(s)"), &registry, || {
            for timer in &all {
                let start = fastrand::usize(..SAMPLES.len() - 100);
                SAMPLES[start..][..100].iter().for_each(|&nanos| timer.record_nanos(nanos));
            }
        });
    }
}

fn measure(title: &str, registry: &Registry, record: impl Fn()) {
    let handler = Handler::new(registry);
    let time = |path: &str| {
        record();
        let request = Request::get(path).body(()).unwrap();
        seconds(|| assert!(handler.handle(request).status().is_success()))
    };
    let rounds = [(); POLLS].map(|()| REQUESTS.map(|request| time(request.1)));
    let cells = (0..REQUESTS.len()).map(|at| median(rounds.map(|round| round[at])) * 1e3);
    println!("| {title} |{}", cells.map(|ms| format!(" {ms:.1} |")).collect::<String>());
}
