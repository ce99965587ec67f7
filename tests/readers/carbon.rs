//! Graphite's own receiver, read back from its files.

use std::{collections::BTreeMap, fs, process::Command};

use shardmeter::{
    Registry,
    export::{Exporter, graphite::Graphite},
};

use crate::{programs::*, support::*};

/// Each stored path with its one value.
fn stored(
    registry: &Registry,
    set_up: fn(Graphite) -> Graphite,
    count: usize,
) -> BTreeMap<String, f64> {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let at = folder.path().display();
    // With tags enabled it would also tell a web application of each. It stores them either way.
    let config = format!(
        "[cache]\nSTORAGE_DIR = {at}\nLOCAL_DATA_DIR = {at}/data\nCONF_DIR = {at}\nLOG_DIR = {at}\nPID_DIR = {at}\n\
         LINE_RECEIVER_INTERFACE = 127.0.0.1\nLINE_RECEIVER_PORT = {port}\nPICKLE_RECEIVER_PORT = 0\n\
         CACHE_QUERY_INTERFACE = 127.0.0.1\nCACHE_QUERY_PORT = 0\nENABLE_TAGS = False\nCARBON_METRIC_INTERVAL = 0\n\
         MAX_CREATES_PER_MINUTE = inf\nMAX_UPDATES_PER_SECOND = inf\nWHISPER_SPARSE_CREATE = True\n"
    );
    fs::write(folder.path().join("carbon.conf"), config).unwrap();
    fs::write(
        folder.path().join("storage-schemas.conf"),
        "[all]\npattern = .*\nretentions = 30d:100y\n",
    )
    .unwrap();
    let mut command = Command::new("carbon-cache");
    command
        .args([&format!("--config={at}/carbon.conf"), "--debug", "start"])
        .env("PYTHONUNBUFFERED", "1");
    let carbon = Listening::start(command, "CarbonReceiverFactory starting on ");
    set_up(Graphite::new(&carbon.address).unwrap()).export(&registry.collect()).unwrap();

    let mut points = BTreeMap::new();
    eventually("carbon has stored every point", || {
        // Debian's own Python has the module.
        let text = run(
            Command::new("/usr/bin/python3")
                .arg("readers/read_whisper.py")
                .arg(folder.path().join("data")),
            b"",
        );
        points = serde_json::from_str(&text).unwrap();
        points.len() >= count
    });
    points
}

#[test]
#[ignore = "needs graphite-carbon"]
fn carbon_stores_every_kind() {
    let points = stored(&every_kind(), Graphite::dotted, 44);
    for (path, value) in [
        ("orders/side/buy", 3.0),
        ("queued", -2.0),
        ("latency/sum", 5.05),
        ("slo/le_0_01", 2.0),
        ("size/p50", 3.0),
    ] {
        assert_eq!(points[path], value, "{path}");
    }
}

#[test]
#[ignore = "needs graphite-carbon"]
fn carbon_keeps_awkward_series_apart() {
    for set_up in [Graphite::dotted, std::convert::identity] {
        let (registry, count) = awkward_counters(1);
        assert_each_count_once(stored(&registry, set_up, count as usize).into_values(), count);
    }
}
