//! A real InfluxDB, of version 1.

use std::{fs, process::Command};

use serde_json::{Value, json};
use shardmeter::{
    Gauge,
    export::{Exporter, influx::Influx},
};

use crate::{programs::*, support::*};

const LOGIN: &str = "u=admin&p=SECRET";

fn start(folder: &tempfile::TempDir) -> Listening {
    let at = folder.path().display();
    let config = format!(
        "reporting-disabled = true\nreporting-enabled = false\nbind-address = '127.0.0.1:0'\n[meta]\ndir = '{at}/meta'\n\
         [data]\ndir = '{at}/data'\nwal-dir = '{at}/wal'\n[monitor]\nstore-enabled = false\n\
         [http]\nbind-address = '127.0.0.1:0'\nauth-enabled = true\n"
    );
    fs::write(folder.path().join("influx.toml"), config).unwrap();
    let mut command = Command::new("influxd");
    command.args(["-config", &format!("{at}/influx.toml")]);
    let server = Listening::start(command, "addr=127.0.0.1:");
    ask(&server, "CREATE USER admin WITH PASSWORD 'SECRET' WITH ALL PRIVILEGES");
    ask(&server, "CREATE DATABASE m");
    server
}

fn ask(server: &Listening, query: &str) -> Value {
    let mut response = client()
        .post(server.url(&format!("/query?db=m&{LOGIN}")))
        .send_form([("q", query)])
        .unwrap();
    let mut answer: Value =
        serde_json::from_str(&response.body_mut().read_to_string().unwrap()).unwrap();
    assert!(answer["error"].is_null() && answer["results"][0]["error"].is_null(), "{answer}");
    answer["results"][0]["series"].take()
}

#[test]
#[ignore = "needs influxdb"]
fn influx_stores_every_kind_and_refuses_a_wrong_password() -> TestResult {
    let (folder, registry) = (tempfile::tempdir()?, every_kind());
    let server = start(&folder);
    Gauge::builder("nan").register_fn(&registry, || f64::NAN)?;
    Gauge::builder("a b,c=\"d\"").tag("k =,", "é \\x,=\"").register_fn(&registry, || 1e300)?;
    Influx::new(server.url(&format!("/write?db=m&precision=s&{LOGIN}")))?
        .export(&registry.collect())
        .unwrap();

    assert_eq!(
        ask(&server, "SELECT value FROM orders WHERE side = 'buy'")[0]["values"],
        json!([["2026-01-01T00:01:00Z", 3]])
    );
    assert_eq!(
        ask(&server, "SELECT count, sum, le_0_1, max FROM slo")[0]["values"][0],
        json!(["2026-01-01T00:01:00Z", 4, 0.56, 3, 0.5])
    );
    let all = ask(&server, "SELECT * FROM /.*/ GROUP BY *");
    assert_eq!(all.as_array().unwrap().len(), registry.snapshot().len() - 1);
    assert_eq!([&all[0]["name"], &all[0]["tags"]["k =,"]], ["a b,c=\"d\"", "é \\x,=\""]);

    let mut stranger = Influx::new(format!("http://admin:WRONG@{}/write?db=m", server.address))?;
    assert_mentions(
        stranger.export(&registry.collect()).unwrap_err(),
        &["401", "authorization failed"],
    );
    Ok(())
}

#[test]
#[ignore = "needs influxdb"]
fn influx_keeps_awkward_series_apart() -> TestResult {
    for seed in 0..3 {
        let (folder, (registry, count)) = (tempfile::tempdir()?, awkward_counters(seed));
        let server = start(&folder);
        Influx::new(format!("http://admin:SECRET@{}/write?db=m", server.address))?
            .batch_bytes(2000)
            .export(&registry.collect())
            .unwrap();
        let all = ask(&server, "SELECT value FROM /.*/");
        let points =
            all.as_array().unwrap().iter().flat_map(|series| series["values"].as_array().unwrap());
        assert_each_count_once(points.map(|point| point[1].as_f64().unwrap()), count);
    }
    Ok(())
}
