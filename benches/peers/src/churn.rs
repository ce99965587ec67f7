//! Measures the creation of series: the total time, and the longest single call.

use std::env;

use prometheus::{IntCounterVec, Opts};
use shardmeter::{Counter, Registry};

use crate::{collection::tag_values, harness::*, libraries::*};

const VARIABLE: &str = "MEASURE_CHURN";

/// Maps the number of a series to the values of its two tags.
type Shape = fn(usize) -> [String; 2];

const SHAPES: [(&str, Shape); 2] = [
    ("1,000 hosts by 100 queues", tag_values),
    ("each with a new value", |number| [format!("host-{number}"), "q".to_owned()]),
];

/// Creates an empty family in `library`, and passes `then` a function that increments the family's
/// counter for two tag values.
fn with_family<T>(library: &str, then: impl FnOnce(&dyn Fn(&[String; 2])) -> T) -> T {
    match library {
        "shardmeter" => {
            let ours =
                Counter::builder("jobs").register_family(&Registry::new(), ["host", "queue"]);
            let ours = ours.unwrap();
            then(&|[host, queue]| ours.with([host, queue]).inc())
        }
        "measured" => {
            let theirs = measured::CounterVec::<Places>::new();
            then(&|[host, queue]| theirs.inc(Place { host, queue }))
        }
        _ => {
            let theirs = IntCounterVec::new(Opts::new("jobs", "help"), &["host", "queue"]).unwrap();
            then(&|values| theirs.with_label_values(values).inc())
        }
    }
}

/// Runs one measurement in a new process, which has no freed memory or shards to reuse.
fn afresh(measure: &str, library: &str) -> Vec<f64> {
    let output = crate::again("churn").env(VARIABLE, format!("{library} {measure}")).output();
    let text = String::from_utf8(output.unwrap().stdout).unwrap();
    text.lines().map(|line| line.parse().unwrap()).collect()
}

fn print_times(library: &str, measure: &str) {
    pin(0);
    let times: Vec<f64> = match SHAPES.iter().find(|shape| shape.0 == measure) {
        Some((_, shape)) => {
            let values: Vec<_> = (0..100_000).map(shape).collect();
            with_family(library, |count| vec![seconds(|| values.iter().for_each(count))])
        }
        None => {
            let values: Vec<_> = (0..300_000).map(tag_values).collect();
            with_family(library, |count| values.iter().map(|one| seconds(|| count(one))).collect())
        }
    };
    println!("{}", times.iter().map(f64::to_string).collect::<Vec<_>>().join("\n"));
}

pub fn run() {
    if let Ok(case) = env::var(VARIABLE) {
        let (library, measure) = case.split_once(' ').unwrap();
        return print_times(library, measure);
    }
    println!();
    for (shape, _) in SHAPES {
        let rounds =
            (0..15).map(|_| (afresh(shape, "measured")[0], afresh(shape, "shardmeter")[0]));
        compare(&format!("making 100,000 series, {shape} / measured"), rounds, Some(2.0));
    }

    // Take each call's best time over five runs. A pause of the machine will not hit the same call
    // in all five.
    let runs = [(); 5].map(|()| ["prometheus", "shardmeter"].map(|one| afresh("each call", one)));
    let longest = |library: usize| {
        let best = |call: usize| runs.iter().map(|run| run[library][call]).fold(f64::MAX, f64::min);
        (0..runs[0][library].len()).map(best).fold(0.0, f64::max)
    };
    let label = "the longest call while 300,000 series are made / prometheus's";
    compare(label, [(longest(0), longest(1))], Some(0.05));

    // Hash seeds differ between runs, so a pause that shardmeter causes may hit a different call
    // each time, and be missed above. Also compare the longest call of each library's best run.
    let worst_of = |library: usize| {
        let worst = runs.iter().map(|run| run[library].iter().copied().fold(0.0, f64::max));
        worst.fold(f64::MAX, f64::min)
    };
    compare("the same, in the best whole run", [(worst_of(0), worst_of(1))], Some(0.05));
}
