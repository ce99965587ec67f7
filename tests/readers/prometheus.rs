//! A real Prometheus, scraping our processes.

use std::{env, fs, process::Command, thread};

use serde_json::{Value, json};
use shardmeter::{Timer, export::http::Server};

use crate::{programs::*, support::*};

pub struct Prometheus {
    server: Listening,
    _folder: tempfile::TempDir,
}

impl Prometheus {
    /// With `native` it scrapes protobuf, and ignores classic buckets. Without, it scrapes OpenMetrics.
    pub fn start(native: bool, targets: &[(&Listening, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let statics = targets.iter().map(|(target, path)| json!({ "targets": [target.address], "labels": { "__metrics_path__": path } }));
        let config = json!({
            "global": { "scrape_interval": "500ms", "scrape_timeout": "500ms", "evaluation_interval": "500ms" },
            "rule_files": [fs::canonicalize("../docs/alerts.yml").unwrap()],
            "scrape_configs": [{ "job_name": "ours", "static_configs": statics.collect::<Vec<_>>() }],
        });
        fs::write(folder.path().join("prometheus.yml"), config.to_string()).unwrap();
        let mut command = Command::new("prometheus");
        command
            .current_dir(&folder)
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        command.args(["--web.listen-address=127.0.0.1:0", "--enable-feature=exemplar-storage"]);
        command.args(native.then_some("--enable-feature=native-histograms"));
        Self { server: Listening::start(command, "address=127.0.0.1:"), _folder: folder }
    }

    /// `Null` while it is starting.
    pub fn ask(&self, path: &str, query: &str) -> Value {
        let mut response =
            client().get(self.server.url(path)).query("query", query).call().unwrap();
        let answer = serde_json::from_str(&response.body_mut().read_to_string().unwrap());
        let mut answer: Value = answer.unwrap_or_default();
        assert_ne!(answer["status"], "error", "{query}: {answer}");
        answer["data"].take()
    }

    pub fn value(&self, query: &str) -> Option<f64> {
        self.ask("/api/v1/query", query)["result"][0]["value"][1].as_str()?.parse().ok()
    }

    pub fn await_targets(&self, count: u8) {
        eventually("all targets are scraped", || self.value("sum(up)") == Some(count.into()));
    }
}

/// What each of the two processes records, in nanoseconds. The second is much slower.
fn samples(process: u64) -> Vec<u64> {
    let mut rng = fastrand::Rng::with_seed(process);
    (0..5000)
        .map(|_| log_uniform(&mut rng, 1e4, [1e6, 1e8][process as usize]) as u64)
        .chain([0])
        .collect()
}

fn serve_known_figures(process: u64) -> ! {
    let registry = every_kind();
    let step = Timer::builder("step").buckets([MS]).register(&registry).unwrap();
    Timer::builder("step").tag("idle", "yes").buckets([MS]).register(&registry).unwrap();
    samples(process).into_iter().for_each(|nanos| step.record_nanos(nanos));
    let pnl = shardmeter::Summary::builder("pnl").signed().buckets([-10.0]).register(&registry);
    [-100.0, -50.0, -20.0, 0.0, 8.0].iter().for_each(|&value| pnl.as_ref().unwrap().record(value));
    registry.counter("odd.name", &[("a.b", "\"é\\\n"), ("a_b", "")]).add(process + 1);
    let server = Server::builder(&registry).bind("127.0.0.1:0").unwrap();
    println!("open http://{}", server.local_addr());
    loop {
        thread::park();
    }
}

#[test]
#[ignore = "needs prometheus"]
fn promql_returns_what_two_processes_recorded() {
    if let Ok(process) = env::var("SERVE_AS_PROCESS") {
        serve_known_figures(process.parse().unwrap());
    }
    let processes = ["0", "1"].map(|process| {
        let mut this_test = Command::new(env::current_exe().unwrap());
        this_test
            .args(["--ignored", "--nocapture", "promql_returns"])
            .env("SERVE_AS_PROCESS", process);
        Listening::start(this_test, "open http://127.0.0.1:")
    });
    let targets = [(&processes[0], "/metrics"), (&processes[1], "/metrics")];
    let [classic, native] = [false, true].map(|native| Prometheus::start(native, &targets));
    let mut all = [samples(0), samples(1)].concat();
    all.sort_unstable();

    for prometheus in [&classic, &native] {
        prometheus.await_targets(2);
        for (query, expected) in [
            ("sum(orders_total{side='buy'})", 6.0),
            (r#"sum(odd_name_total{a_b_108bf50c="\"é\\\n"})"#, 3.0),
            ("sum(energy_joules_total)", 3.0),
            ("min(queued)", -2.0),
            ("max(hits_rate{window='mean'})", 10.0 / 60.0),
            ("max(sessions_max)", 3.0),
            ("max(backup_seconds)", 60.0),
            ("sum(latency_seconds_count)", 200.0),
            ("max(latency_seconds_max)", 0.1),
            ("max(size_bytes{quantile='0.5'})", 3.0),
            ("sum(gc_seconds_sum)", 4.0),
            ("count(build_info{version='1.2'})", 2.0),
            ("max(pool{statistic='max'})", 9.0),
        ] {
            assert_eq!(prometheus.value(query), Some(expected), "{query}");
        }
        let exemplars = prometheus.ask("/api/v1/query_exemplars", "orders_total");
        assert_eq!(exemplars[0]["exemplars"][0]["labels"]["trace_id"], TRACE_ID);
    }

    let within_objective =
        all.partition_point(|&nanos| nanos <= 1_000_000) as f64 / all.len() as f64;
    let ratio = "sum(step_seconds_bucket{le='0.001'}) / sum(step_seconds_count)";
    assert_eq!(classic.value(ratio), Some(within_objective));

    assert_eq!(classic.value("sum(pnl_bucket{le=~'-10(.0)?'})"), Some(6.0));
    assert_eq!(classic.value("sum(pnl_sum)"), Some(-324.0));
    assert_eq!(native.value("histogram_sum(sum(pnl))"), Some(-324.0));
    assert_within(-native.value("histogram_quantile(0.3, sum(pnl))").unwrap(), 50.0, 0.026);

    assert_eq!(native.value("histogram_count(sum(step_seconds))"), Some(all.len() as f64));
    for quantile in [0.5, 0.9, 0.99, 0.999] {
        let exact = all[(quantile * all.len() as f64).ceil() as usize - 1] as f64 / 1e9;
        let merged = native.value(&format!("histogram_quantile({quantile}, sum(step_seconds))"));
        assert_within(merged.unwrap(), exact, 0.026);
    }
}

/// Each query of the `promql` blocks in the docs. Blank lines part them.
fn documented_queries() -> Vec<String> {
    let pages = fs::read_dir("../docs").unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let text: String = pages.map(|path| fs::read_to_string(path).unwrap()).collect();
    let blocks = text.split("```promql\n").skip(1).filter_map(|rest| rest.split("```").next());
    blocks.flat_map(|block| block.split("\n\n")).map(String::from).collect()
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn the_examples_are_clean_and_answer_every_query_and_rule_in_the_docs() {
    let [serve, service, axum] = ["serve", "service", "axum"].map(Listening::example);
    for items in [1, 2, 0, 99] {
        service.get(&format!("/checkout/{items}"));
    }
    let targets = [(&serve, "/metrics"), (&service, "/metrics"), (&axum, "/admin")];
    let both = [false, true].map(|native| Prometheus::start(native, &targets));
    both.iter().for_each(|prometheus| prometheus.await_targets(3));
    for (target, path) in targets {
        run(Command::new("promtool").args(["check", "metrics"]), target.get(path).as_bytes());
    }
    let page = client().get(axum.url("/admin")).header("accept", "text/html").call();
    assert_mentions(
        page.unwrap().body_mut().read_to_string().unwrap(),
        &["<title>shardmeter</title>"],
    );

    for (query, expected) in [
        (
            "sum(http_server_requests_seconds_count{route='/checkout/{items}',application='shardmeter-services'})",
            4.0,
        ),
        ("shop_pricing_seconds_count{outcome='error'}", 1.0),
        ("shop_basket_items_sum", 102.0),
        ("shop_revenue_cents_total{delivery='parcel',discounted='false'}", 998.0),
        (
            "courier_bookings_total{application='shardmeter-services'} + courier_connections_total",
            4.0,
        ),
        ("external_calls_seconds_count{system='payments',status='FAILED'}", 1.0),
        ("log_events_total{level='error',target='payments'}", 1.0),
        ("business_events_total{event='sale'}", 2.0),
        ("count(app_info) + count(shop_spool_files > 0) + count(process_open_fds > 0)", 3.0),
    ] {
        assert_eq!(both[0].value(query), Some(expected), "{query}");
    }
    let queries = documented_queries();
    assert!(queries.len() >= 5);
    for query in queries {
        eventually(&format!("this has a result: {query}"), || {
            both.iter().any(|one| one.value(&query).is_some())
        });
    }
    eventually("every rule has run", || {
        let groups = both[0].ask("/api/v1/rules", "");
        groups["groups"][0]["rules"].as_array().unwrap().iter().all(|rule| rule["health"] == "ok")
    });
}

#[test]
#[ignore = "needs promtool"]
fn the_alert_rules_fire_when_they_should() {
    assert_mentions(
        run(Command::new("promtool").args(["test", "rules", "readers/alerts.yml"]), b""),
        &["SUCCESS"],
    );
}
