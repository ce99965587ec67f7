//! npm's `statsd`. It knows no distributions, and adds their samples up as it does counts.

use std::{collections::BTreeMap, fs, process::Command};

use serde_json::json;
use shardmeter::{
    Registry,
    export::{Export, datadog::DogStatsd},
};

use crate::{programs::*, support::*};

/// What it has after two exports, without its own meters.
fn read_back(registry: &Registry, count: usize) -> BTreeMap<String, f64> {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let (file, backend) =
        (folder.path().join("all.json"), fs::canonicalize("readers/statsd_backend.js").unwrap());
    let config = json!({
        "address": "127.0.0.1", "port": port, "mgmt_address": "127.0.0.1", "mgmt_port": free_port(),
        "backends": [backend], "file": file, "flushInterval": 100, "keyNameSanitize": false,
    });
    fs::write(folder.path().join("config.js"), config.to_string()).unwrap();
    let mut command = Command::new("node");
    command.arg(node_module("statsd/stats.js")).arg(folder.path().join("config.js"));
    let statsd = Listening::on(command, port);
    eventually("statsd has flushed", || file.exists());

    let export = Export::new(DogStatsd::udp(&statsd.address).unwrap())
        .only(|id| !id.name().starts_with("shardmeter."));
    let collector = patient_collector(registry).export(export).start().unwrap();
    collector.flush().unwrap();
    collector.stop().unwrap();
    let mut all = BTreeMap::<String, f64>::new();
    eventually("statsd has every series", || {
        all = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        assert_eq!(all["statsd.bad_lines_seen"], 0.0);
        all.retain(|key, _| !key.starts_with("statsd."));
        all.len() >= count
    });
    all
}

#[test]
#[ignore = "needs node with tests/readers/package.json"]
fn statsd_reads_every_kind_and_keeps_awkward_series_apart() {
    let registry = every_kind();
    registry.summary("size", &[]).record_many(1000.0, 93);
    let all = read_back(&registry, 26);
    for (key, value) in [
        ("orders;side=buy", 3.0),
        ("queued", -2.0),
        ("depth", 7.5),
        ("gc.count", 4.0),
        ("slo.le_0_1", 3.0),
    ] {
        assert_eq!(all[key], value, "{key}");
    }
    assert_within(all["latency"], 5.05, 0.01);
    assert_within(all["size"], 93_009.0, 0.001);

    let (registry, count) = awkward_counters(4);
    assert_each_count_once(read_back(&registry, count as usize).into_values(), count);
}
