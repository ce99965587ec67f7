//! The dashboard, against Grafana's published types and a real Prometheus.

use std::{fs, process::Command};

use serde_json::Value;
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
    let service = Listening::example("service");
    let server = Prometheus::start(false, &[(&service, "/metrics")]);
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

    // A fallback could hide a wrong name. These two are not in the example's scrape.
    let others = Registry::builder().on_error(|_| {}).build();
    others.report(&Error::other("any"));
    others.timer("http.server.requests", &[]);
    let known = service.get("/metrics")
        + &prometheus::text(&others.collect())
        + "\nup{\nscrape_duration_seconds{";
    for before_labels in queries.iter().flat_map(|query| query.rsplit('{').skip(1)) {
        let name = before_labels.rsplit(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
        assert!(known.contains(&format!("\n{name}{{")), "{name}");
    }
    assert_eq!(service.get("/metrics/actuator/health/printer"), r#"{"status":"UP"}"#);
    Ok(())
}
