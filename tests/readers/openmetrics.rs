//! Random registries, against Python's strict parser and `promtool`.

use std::process::Command;

use fastrand::Rng;
use shardmeter::{
    Counter, Gauge, Registry, Summary, Timer,
    export::prometheus::{self, Encoder, Format},
    meter::{ConcurrentGauge, CustomMeter, Info, LongTaskTimer, RateMeter},
    snapshot::Statistic,
};

use crate::{programs::*, support::*};

/// Few pieces, so that names and keys clash often.
const PIECES: &[&str] = &[
    "a",
    "a",
    "b",
    ".",
    "_",
    "_",
    "__",
    ":",
    "9",
    "é",
    " ",
    "_total",
    "_count",
    "_sum",
    "_max",
    "_info",
    "_created",
    "_bucket",
    "_seconds",
    "_rate",
    "le",
    "quantile",
    "window",
    "statistic",
    "duplicate",
    "/",
    "%",
];
const TEXT: &[&str] = &[
    "\"", "\\", "\n", "\r", "\t", "\\n", " ", "#", "{", "}", ",", "=", "x", "é", "😀", "\u{2028}",
    "\0",
];

fn random(rng: &mut Rng, pieces: &[&str], least: usize) -> String {
    (0..rng.usize(least..4)).map(|_| *rng.choice(pieces).unwrap()).collect()
}

/// What a series was given: a value that is its alone, and its tags' values.
struct Given {
    name: String,
    value: f64,
    tag_values: Vec<String>,
}

fn fill(registry: &Registry, rng: &mut Rng) -> Vec<Given> {
    let mut given = Vec::new();
    for value in (0..120).map(|n| 1000 + n * 7) {
        let name = random(rng, PIECES, 1);
        let tags: Vec<_> =
            (0..rng.usize(0..4)).map(|_| (random(rng, PIECES, 1), random(rng, TEXT, 0))).collect();
        let (help, unit, trace) =
            (random(rng, TEXT, 0), random(rng, PIECES, 0), random(rng, TEXT, 0));
        macro_rules! builder {
            ($kind:ident) => {
                $kind::builder(&name).tags(tags.clone()).description(&help).unit(&unit)
            };
        }
        let id = shardmeter::Id::new(
            &name,
            &tags.iter().map(|(key, value)| (&**key, &**value)).collect::<Vec<_>>(),
        );
        if registry.metadata(&id).is_some() {
            continue;
        }
        let real = value as f64;
        let registered = match rng.u8(0..9) {
            0 | 1 => {
                builder!(Counter).register(registry).map(|it| it.add_with_exemplar(value, &trace))
            }
            2 => builder!(Gauge).register(registry).map(|it| it.set(real)),
            3 => builder!(Timer)
                .unit("")
                .register(registry)
                .map(|it| it.record(value as u32 * SECOND)),
            4 => builder!(Summary)
                .buckets([0.0, 1e-5, 1e7])
                .register(registry)
                .map(|it| it.record_with_exemplar(real, &trace)),
            5 => builder!(RateMeter).register(registry).map(|it| it.add(value)),
            6 => builder!(ConcurrentGauge)
                .register(registry)
                .map(|it| (0..value).for_each(|_| it.inc())),
            7 => builder!(CustomMeter)
                .register_fn(registry, move || vec![(Statistic::Max, real)])
                .map(drop),
            _ => {
                let _ = if rng.bool() {
                    builder!(Info).register(registry).map(drop)
                } else {
                    let tasks = builder!(LongTaskTimer).unit("");
                    let tasks = if value % 2 == 0 { tasks.quantiles([0.5]) } else { tasks };
                    let tasks = if value % 3 == 0 { tasks.buckets([SECOND]) } else { tasks };
                    tasks.register(registry).map(drop)
                };
                continue;
            }
        };
        let tag_values =
            id.tags().map(|tag| tag.1.to_owned()).filter(|value| !value.is_empty()).collect();
        given.extend(registered.map(|()| Given { name, value: real, tag_values }));
    }
    given
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn names_as_given_are_valid_and_lose_no_series() -> TestResult {
    for seed in 100..130 {
        let (registry, _) = reporting(Registry::builder());
        let (given, mut scrape) = (fill(&registry, &mut Rng::with_seed(seed)), Vec::new());
        let encoder = if seed % 2 == 0 { Encoder::new() } else { Encoder::new().created() };
        encoder.as_given().write(&registry.collect(), Format::OpenMetrics, &mut scrape)?;
        let read = python_reads("openmetrics", &scrape);
        for Given { name, value, .. } in given {
            let mut values = read.as_array().unwrap().iter().map(|one| one["value"].as_str());
            assert!(values.any(|one| one.unwrap().parse() == Ok(value)), "seed {seed}: `{name}`");
        }
    }
    Ok(())
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn the_strict_parser_reads_back_whatever_is_registered() -> TestResult {
    for seed in 0..40 {
        let (registry, _) = reporting(Registry::builder());
        let (given, mut scrape) = (fill(&registry, &mut Rng::with_seed(seed)), Vec::new());
        let (snapshot, encoder) = (
            registry.collect(),
            if seed % 2 == 0 { Encoder::new() } else { Encoder::new().created() },
        );
        encoder.write(&snapshot, Format::OpenMetrics, &mut scrape)?;
        let read = python_reads("openmetrics", &scrape);
        let samples = read.as_array().unwrap();

        let distinct: std::collections::HashSet<_> =
            samples.iter().map(|one| format!("{}{}", one["name"], one["labels"])).collect();
        assert!(distinct.len() == samples.len() && given.len() > 50, "seed {seed}");
        for Given { name, value, tag_values } in given {
            let sample =
                samples.iter().find(|one| one["value"].as_str().unwrap().parse() == Ok(value));
            let sample = sample.unwrap_or_else(|| panic!("seed {seed}: `{name}` is lost"));
            let labels = sample["labels"].as_object().unwrap();
            assert!(
                tag_values.iter().all(|tag| labels.values().any(|label| label == tag)),
                "seed {seed}: {sample}"
            );
            let help = snapshot.find(&name).iter().next().unwrap().metadata().description();
            // The parser skips all spaces before the help.
            assert_eq!(
                sample["help"],
                help.unwrap_or(&name).trim_start_matches(' '),
                "seed {seed}"
            );
        }
    }
    Ok(())
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn imported_names_that_clash_leave_a_scrape_valid_and_whole() -> TestResult {
    use ::prometheus::{Histogram, IntCounter, histogram_opts};
    for seed in 200..230 {
        let (registry, mut rng) = (reporting(Registry::builder()).0, Rng::with_seed(seed));
        let (given, theirs) = (fill(&registry, &mut rng), ::prometheus::Registry::new());
        shardmeter::bridge::prometheus::attach(&registry, &theirs)?;
        // Their crate refuses many of these names.
        for _ in 0..60 {
            let [counter, histogram] = [(); 2].map(|()| random(&mut rng, PIECES, 1));
            let _ = IntCounter::new(counter, "Help").and_then(|it| theirs.register(Box::new(it)));
            let histogram = Histogram::with_opts(histogram_opts!(histogram, "Help", vec![1.0]));
            let _ = histogram.and_then(|it| theirs.register(Box::new(it)));
        }
        let read =
            python_reads("openmetrics", prometheus::openmetrics(&registry.collect()).as_bytes());
        let samples = read.as_array().unwrap();
        assert!(samples.iter().any(|one| one["help"] == "Help"), "seed {seed}");
        for Given { name, value, .. } in given {
            let mut values = samples.iter().map(|one| one["value"].as_str().unwrap().parse());
            assert!(values.any(|one| one == Ok(value)), "seed {seed}: `{name}`");
        }
    }
    Ok(())
}

#[test]
#[ignore = "needs promtool"]
fn promtool_parses_whatever_is_registered() -> TestResult {
    for seed in 0..40 {
        let (registry, _) = reporting(Registry::builder());
        fill(&registry, &mut Rng::with_seed(seed));
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, prometheus::text(&registry.collect()))?;
        let checked =
            Command::new("promtool").args(["check", "metrics"]).stdin(file.reopen()?).output()?;
        // 3 is for advice on the style of names, which random ones earn. 1 is for invalid text.
        assert_eq!(
            checked.status.code(),
            Some(3),
            "seed {seed}: {}",
            String::from_utf8_lossy(&checked.stderr)
        );
    }
    Ok(())
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn signed_summaries_pass_the_strict_parser() {
    let mut text = Vec::new();
    let snapshot = signed_and_coarse().collect();
    Encoder::new().created().write(&snapshot, Format::OpenMetrics, &mut text).unwrap();
    let samples = python_reads("openmetrics", &text);
    let sum = samples.as_array().unwrap().iter().find(|sample| sample["name"] == "pnl_sum");
    assert_eq!(sum.unwrap()["value"], "-106");
}

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn the_ages_of_long_tasks_pass_the_strict_parser() {
    let (registry, tasks) = aged_tasks();
    let read = |name: &str, label: &str| -> Vec<String> {
        let text = prometheus::openmetrics(&registry.collect());
        let samples = python_reads("openmetrics", text.as_bytes());
        let named = samples.as_array().unwrap().iter().filter(|sample| sample["name"] == name);
        let shown = named.map(|one| format!("{} {}", one["labels"][label], one["value"]));
        shown.map(|text| text.replace('"', "")).collect()
    };
    assert_eq!(read("jobs_bucket", "le"), ["10.0 4", "40.0 9", "60.0 11", "+Inf 11"]);
    assert_eq!(read("jobs_seconds_quantile", "quantile"), ["0.0 2", "0.5 16", "0.9 42", "1.0 48"]);
    drop(tasks);
    assert_eq!(read("jobs_seconds_quantile", "quantile")[1], "0.5 nan");
}
