//! The dashboard, against Grafana's published types and a real Prometheus.

use std::{fs, process::Command};

use serde_json::{Value, json};
use shardmeter::{Error, Registry, export::prometheus};

use crate::{programs::*, prometheus::Prometheus, support::*};

const DASHBOARD: &str = include_str!("../../docs/grafana.json");

/// What the compiler has against a dashboard.
fn objections(dashboard: &str) -> String {
    let folder = tempfile::tempdir_in(node_module("..")).unwrap();
    // JSON has strings and numbers where the types have enums.
    let program = format!(
        "import type {{ Dashboard }} from '@grafana/schema';
         type Json<T> = T extends string ? `${{T}}` : T extends object ? {{ [K in keyof T]: Json<T[K]> }} : T;
         export const dashboard: Json<Dashboard> = {dashboard};"
    );
    fs::write(folder.path().join("dashboard.ts"), program).unwrap();
    let mut command = Command::new("node");
    command.arg(node_module("typescript/bin/tsc")).current_dir(&folder);
    command.args(
        "--noEmit --strict --skipLibCheck --target es2022 --module nodenext dashboard.ts"
            .split(' '),
    );
    let output = command.output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

#[test]
#[ignore = "needs node with tests/readers/package.json"]
fn the_dashboard_has_grafanas_types() {
    assert_eq!(objections(DASHBOARD), "");
    assert_mentions(
        objections(&DASHBOARD.replace("\"fieldConfig\"", "\"fieldconfig\"")),
        &["fieldconfig"],
    );
    assert_mentions(
        objections(&DASHBOARD.replace("\"type\": \"query\"", "\"type\": \"question\"")),
        &["question"],
    );
}

#[test]
#[ignore = "needs prometheus"]
fn every_panel_has_data_from_the_service_example() -> TestResult {
    [false, true].into_iter().try_for_each(assert_panels_and_alerts_have_data)
}

fn assert_panels_and_alerts_have_data(is_native: bool) -> TestResult {
    let service = Listening::example("service");
    let server = Prometheus::start(is_native, &[(&service, "/metrics")]);
    server.await_targets(1);
    let dashboard: Value = serde_json::from_str(DASHBOARD)?;
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|panel| panel["targets"].as_array())
        .flatten();
    let queries: Vec<&str> = targets.map(|target| target["expr"].as_str().unwrap()).collect();
    assert_eq!(queries.len(), DASHBOARD.matches("refId").count());

    let filled = |query: &str, job| {
        query
            .replace("$job", job)
            .replace("$instance", &service.address)
            .replace("$__rate_interval", "1m")
    };
    for query in &queries {
        eventually(&format!("this has a number: {query}"), || {
            service.get("/checkout/1");
            service.get("/checkout/99");
            server.value(&filled(query, "ours")).is_some_and(f64::is_finite)
        });
        assert_eq!(server.value(&filled(query, "another")), None, "{query}");
    }
    let errors = queries.iter().find(|query| query.contains("SERVER_ERROR")).unwrap();
    assert_within(server.value(&filled(errors, "ours")).unwrap(), 0.5, 0.2);
    assert_eq!(server.value("http_server_requests_seconds_count").is_none(), is_native);
    eventually("the alert fires", || server.value("ALERTS{alertname='ServerErrors'}").is_some());

    // A fallback could hide a wrong name. These are not in the example's scrape.
    let others = Registry::builder().on_error(|_| {}).build();
    others.report(&Error::other("any"));
    for timer in ["http.server.requests", "loop.busy", "loop.idle", "loop.stalls"] {
        others.timer(timer, &[]);
    }
    let known = service.get("/metrics")
        + &prometheus::text(&others.collect())
        + "\nup{\nscrape_duration_seconds{\npush_time_seconds{";
    for before_labels in queries.iter().flat_map(|query| query.rsplit('{').skip(1)) {
        let name = before_labels.rsplit(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
        assert!(known.contains(&format!("\n{name}{{")), "{name}");
    }
    assert_eq!(service.get("/metrics/actuator/health/printer"), r#"{"status":"UP"}"#);
    Ok(())
}

/// The first query of a panel, as Grafana sends it by default, with every job and instance chosen.
fn query_of(title: &str) -> String {
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panel =
        dashboard["panels"].as_array().unwrap().iter().find(|panel| panel["title"] == title);
    let every_instance = dashboard["templating"]["list"][2]["allValue"].as_str().unwrap();
    let query = panel.unwrap()["targets"][0]["expr"].as_str().unwrap();
    query
        .replace("$job", "a|batch")
        .replace("$instance", every_instance)
        .replace("$__rate_interval", "1m")
}

#[test]
#[ignore = "needs promtool"]
fn panels_show_new_series_and_pushed_jobs_at_the_manuals_scrape_interval() -> TestResult {
    let fleet = include_str!("../../docs/fleet.md");
    let interval = fleet.split_once("scrape_interval: ").unwrap().1.lines().next().unwrap();
    let requests =
        |outcome| format!("http_server_requests_seconds_count{{job='a',outcome='{outcome}'}}");
    let series = [
        (requests("SUCCESS"), "0+15x80"),
        (requests("SERVER_ERROR"), "_x70 100x10"),
        ("push_time_seconds{job='batch'}".into(), "1x80"),
        ("shardmeter_errors_total{job='batch',kind='id'}".into(), "_x70 600x10"),
    ];
    let jobs = DASHBOARD.split_once("label_values(").unwrap().1.split_once(", job)").unwrap().0;
    let expected = [
        (query_of("Requests"), "20m", "{}", 1.0),
        (query_of("Errors"), "20m", "{}", 0.25),
        (query_of("Errors reported"), "20m", "{kind='id'}", 2.0),
        (query_of("Errors reported"), "10m", "{}", 0.0),
        (format!("count by (job) ({})", jobs.replace('\\', "")), "20m", "{job='batch'}", 1.0),
    ];
    let test = json!({ "tests": [{
        "interval": interval,
        "input_series": series.map(|(series, values)| json!({ "series": series, "values": values })),
        "promql_expr_test": expected.map(|(expr, time, labels, value)| {
            json!({ "expr": expr, "eval_time": time, "exp_samples": [{ "labels": labels, "value": value }] })
        }),
    }] });
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, test.to_string())?;
    assert_mentions(
        run(Command::new("promtool").args(["test", "rules"]).arg(file.path()), b""),
        &["SUCCESS"],
    );
    Ok(())
}
