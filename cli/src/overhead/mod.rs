//! The `overhead` command, which measures what the library costs on this machine.

mod collection;
mod harness;
mod recording;

use std::{io::Write, thread};

use anyhow::Result;
use serde::Serialize;
use shardmeter::{Registry, cores};

use self::{collection::Costs, harness::quantile};
use crate::{
    args::{Overhead, OverheadFormat},
    figure,
    output::{self, aligned, warn},
};

/// The median of a measurement's rounds, with their 10th and 90th percentiles.
#[derive(Serialize)]
struct Spread {
    median: f64,
    p10: f64,
    p90: f64,
    rounds: usize,
}

#[derive(Serialize)]
struct Call {
    name: &'static str,
    one_thread_seconds: Spread,
    all_cores_seconds: Spread,
}

#[derive(Serialize)]
struct Report {
    cores: usize,
    calls: Vec<Call>,
    registry: Costs,
}

pub fn run(args: &Overhead, out: &mut impl Write) -> Result<()> {
    if cfg!(debug_assertions) {
        warn("this is a debug build, whose figures are too high; build it with --release");
    }
    // Measure memory first, while the heap has no freed memory that could hide the growth.
    let registry = collection::measure(args.counters, args.timers, args.time / 3)?;
    // A container's CPU quota can amount to fewer cores than its affinity mask allows.
    let cores = thread::available_parallelism()
        .map_or(1, usize::from)
        .clamp(1, cores::allowed().len().max(1));
    let live = Registry::new();
    let table = recording::cases(&live)?;
    let [one, all] = [1, cores].map(|threads| table.rounds(threads, args.time / 3));
    let in_seconds =
        |nanos: Vec<f64>| Spread::of(&nanos.iter().map(|nanos| nanos / 1e9).collect::<Vec<_>>());
    let calls = one.into_iter().zip(all).map(|((name, one), (_, all))| Call {
        name,
        one_thread_seconds: in_seconds(one),
        all_cores_seconds: in_seconds(all),
    });
    let report = Report { cores, calls: calls.collect(), registry };
    match args.format {
        OverheadFormat::Table => report.write_tables(out),
        OverheadFormat::Json => output::write_json(out, &report),
    }
}

impl Spread {
    fn of(rounds: &[f64]) -> Self {
        let [median, p10, p90] =
            [0.5, 0.1, 0.9].map(|share| quantile(rounds.iter().copied(), share));
        Self { median, p10, p90, rounds: rounds.len() }
    }

    fn cells(&self, show: impl Fn(f64) -> String) -> [String; 2] {
        [show(self.median), format!("{} to {}", show(self.p10), show(self.p90))]
    }
}

impl Report {
    fn write_tables(&self, out: &mut impl Write) -> Result<()> {
        let (nanos, all_cores) =
            (|seconds: f64| format!("{:.2}", seconds * 1e9), format!("all {} cores", self.cores));
        let header =
            ["a call, in ns", "1 thread", "spread", &all_cores, "spread"].map(str::to_owned);
        let calls = self.calls.iter().map(|call| {
            let ([one, of_one], [all, of_all]) =
                (call.one_thread_seconds.cells(nanos), call.all_cores_seconds.cells(nanos));
            [call.name.to_owned(), one, of_one, all, of_all]
        });
        let calls: Vec<_> = [header].into_iter().chain(calls).collect();

        let Costs { counters, timers, collection_seconds, scrape_seconds, .. } = &self.registry;
        let [counters, timers] =
            [counters, timers].map(|&count| figure::amount(Some(count as f64), None));
        let time = |name: &str, spread: &Spread| {
            let [median, spread] =
                spread.cells(|seconds| figure::amount(Some(seconds), Some("seconds")));
            [name.to_owned(), median, spread]
        };
        let size = |name: &str, bytes| {
            [name.to_owned(), figure::amount(bytes, Some("bytes")), String::new()]
        };
        let costs = [
            [format!("{counters} counters and {timers} timers"), String::new(), "spread".into()],
            time("a collection", collection_seconds),
            time("a scrape, with its collection", scrape_seconds),
            size("the scrape's text", Some(self.registry.scrape_bytes as f64)),
            size("memory in one thread's shard", Some(self.registry.shards_bytes)),
            size("memory in series", Some(self.registry.series_bytes)),
            size("memory in windows", Some(self.registry.windows_bytes)),
            size("resident memory, in all", self.registry.resident_bytes),
        ];
        let note =
            "Each figure is the median of its rounds, and the spread has eight rounds in ten."
                .to_owned();
        let mut lines = aligned(&calls, 1)
            .chain([String::new()])
            .chain(aligned(&costs, 1))
            .chain([String::new(), note]);
        Ok(lines.try_for_each(|line| writeln!(out, "{line}"))?)
    }
}
