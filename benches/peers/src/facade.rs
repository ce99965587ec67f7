//! Compares shardmeter's recorder with `metrics-exporter-prometheus`, behind the same calls to the
//! `metrics` facade.

use metrics::{Recorder, counter, histogram, with_local_recorder};
use shardmeter::{Registry, bridge};

use crate::{harness::Table, libraries::*};

fn add_cases<'a>(
    table: &mut Table<'a>,
    recorder: &'a (impl Recorder + Sync),
    names: [&'static str; 4],
) {
    table.case(names[0], || facade_counter(recorder, "held"), |held, _| held.increment(1));
    table.sampled(
        names[1],
        || facade_histogram(recorder, "samples"),
        |held, nanos| held.record(nanos as f64),
    );
    table.case(
        names[2],
        || (),
        |(), _| {
            with_local_recorder(recorder, || counter!("orders", "side" => "buy").increment(1));
        },
    );
    table.sampled(
        names[3],
        || (),
        |(), nanos| {
            with_local_recorder(recorder, || {
                histogram!("sizes", "side" => "buy").record(nanos as f64)
            });
        },
    );
}

pub fn run() {
    let ours = [
        "held counter: shardmeter",
        "held histogram: shardmeter",
        "`counter!`: shardmeter",
        "`histogram!`: shardmeter",
    ];
    let theirs = [
        "held counter: metrics-exporter-prometheus",
        "held histogram: metrics-exporter-prometheus",
        "`counter!`: metrics-exporter-prometheus",
        "`histogram!`: metrics-exporter-prometheus",
    ];
    let (bridge, usual) = (bridge::metrics::Recorder::new(&Registry::new()), facade_recorder());
    let mut table = Table::default();
    table.upkeep = Some(Box::new(|| usual.handle().run_upkeep()));
    add_cases(&mut table, &bridge, ours);
    add_cases(&mut table, &usual, theirs);
    table.run("Behind the facade");
}
