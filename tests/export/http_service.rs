//! The handler, mounted in axum.

use std::sync::mpsc;

use axum::{Router, body::Body};
use futures_util::FutureExt;
use http_body_util::BodyExt;
use shardmeter::{Gauge, Registry, export::http::Handler};
use tower_service::Service;

use crate::support::*;

const BROWSER: &str = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";
const SCRAPER: &str = "application/openmetrics-text;version=1.0.0,text/plain;q=0.5,*/*;q=0.1";

async fn get(mut app: Router, path: &str, accept: &str) -> String {
    let request = http::Request::get(path).header("accept", accept).body(Body::empty());
    let body = app.call(request.unwrap()).await.unwrap().into_body().collect().await;
    String::from_utf8(body.unwrap().to_bytes().into()).unwrap()
}

#[tokio::test]
async fn the_path_of_any_mount_answers_scrapers_and_browsers() {
    let handler = Handler::new(&every_kind());
    let app = Router::new()
        .nest_service("/nested", handler.clone())
        .route_service("/metrics", handler.clone())
        .route_service("/internal/stats", handler.clone())
        .nest("/v1", Router::new().route_service("/deep", handler.clone()))
        .fallback_service(handler);
    for path in ["/nested", "/nested/", "/metrics", "/internal/stats", "/v1/deep", "/"] {
        let get = async |query, accept| get(app.clone(), &format!("{path}{query}"), accept).await;
        assert_mentions(get("", SCRAPER).await, &["orders_total", "# EOF"]);
        assert_mentions(get("", "*/*").await, &["# TYPE orders_total counter"]);
        assert_mentions(get("", BROWSER).await, &["<title>shardmeter</title>"]);
        assert_mentions(get("?live=orders", "*/*").await, &[r#""matches":1"#]);
        assert_eq!(get("?name[]=depth", BROWSER).await.lines().last(), Some("depth 7.5"));
    }
    assert_mentions(get(app, "/nested/actuator/metrics/orders", BROWSER).await, &["COUNT"]);
}

/// A gauge that is not read until the sender says so.
fn held_up() -> (Router, mpsc::Sender<f64>) {
    let (registry, (release, held)) =
        (Registry::builder().function_timeout(PATIENCE).build(), mpsc::channel());
    Gauge::builder("held").register_try_fn(&registry, move || held.recv()).unwrap();
    (Router::new().nest_service("/metrics", Handler::new(&registry)), release)
}

#[tokio::test(flavor = "current_thread")]
async fn a_slow_collection_does_not_hold_the_runtime_up() {
    let (app, release) = held_up();
    let other_task = async {
        tokio::time::sleep(20 * MS).await;
        release.send(7.0).unwrap();
    };
    assert_mentions(tokio::join!(get(app, "/metrics", "*/*"), other_task).0, &["held 7\n"]);
}

#[test]
fn it_needs_no_tokio() {
    let (app, release) = held_up();
    let mut scrape = Box::pin(get(app, "/metrics", "*/*"));
    assert_eq!(scrape.as_mut().now_or_never(), None);
    release.send(7.0).unwrap();
    eventually("it answers", || {
        scrape.as_mut().now_or_never().is_some_and(|text| text.contains("held 7"))
    });
}

#[tokio::test]
async fn a_router_that_keeps_its_prefix_reaches_every_endpoint() {
    let health = shardmeter::export::http::Health::with_timeout(PATIENCE);
    health.add("db", || Err("no route")).unwrap();
    let mut app = Router::new().fallback_service(Handler::new(&every_kind()).health(&health));
    for (path, part) in [
        ("/metrics/actuator/health/db", "DOWN"),
        ("/a/b/actuator/metrics/orders", "COUNT"),
        ("/metrics/actuator", "\"/metrics/actuator/info\""),
        ("/metrics/snapshot", "\"version\""),
        ("/actuator/prometheus", "orders_total"),
    ] {
        assert_mentions(get(app.clone(), path, "*/*").await, &[part]);
    }
    let probe = http::Request::get("/metrics/actuator/health").body(Body::empty()).unwrap();
    assert_eq!(app.call(probe).await.unwrap().status(), 503);
}

#[tokio::test]
async fn an_endpoint_that_is_not_exposed_is_not_found() {
    use shardmeter::export::http::Route::*;

    let endpoints = [
        (Metrics, "/metrics?name[]=orders"),
        (Metrics, "/?name[]=orders"),
        (Snapshot, "/snapshot"),
        (Snapshot, "/metrics/snapshot"),
        (LivePage, "/?live"),
        (Health, "/actuator/health"),
        (Health, "/actuator/health/liveness"),
        (Info, "/actuator/info"),
        (ActuatorMetrics, "/actuator/metrics"),
        (ActuatorMetrics, "/actuator/metrics/orders"),
    ];
    for (exposed, _) in endpoints {
        let mut handler = Handler::new(&every_kind()).expose([exposed]);
        let links = (
            if [Health, Info, ActuatorMetrics].contains(&exposed) { exposed } else { Info },
            "/actuator",
        );
        for (route, path) in endpoints.into_iter().chain([links]) {
            let request = || http::Request::get(path).body(()).unwrap();
            let statuses = [
                handler.handle(request()).status(),
                handler.call(request()).await.unwrap().status(),
            ];
            assert_eq!(
                statuses,
                [if route == exposed { 200 } else { 404 }; 2],
                "{exposed:?} {path}"
            );
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_handler_still_answers_after_a_burst_and_its_threads_end_with_it() {
    use std::sync::{Arc, Barrier};

    in_own_process(|| {
        let (registry, before) = (mocked().0, process_status("Threads"));
        let health = shardmeter::export::http::Health::with_timeout(PATIENCE);
        // No check passes until all have begun, which takes more threads than the handler keeps.
        let all_begun = Arc::new(Barrier::new(12));
        for n in 0..12 {
            let all_begun = all_begun.clone();
            let check = move || {
                all_begun.wait();
                Ok::<_, String>(())
            };
            health.add(n.to_string(), check).unwrap();
        }
        let mut handler = Handler::new(&registry).health(&health);
        let burst = Vec::from_iter((0..12).map(|n| format!("/actuator/health/{n}")));
        for paths in [burst].into_iter().chain(vec![vec!["/metrics".to_owned()]; 12]) {
            let requests = paths.iter().map(|path| http::Request::get(path).body(()).unwrap());
            let mut replies = Vec::from_iter(requests.map(|one| Box::pin(handler.call(one))));
            eventually("all are answered", || {
                replies.retain_mut(|reply| {
                    let Some(reply) = reply.as_mut().now_or_never() else { return true };
                    assert_eq!(reply.unwrap().status(), 200);
                    false
                });
                replies.is_empty()
            });
        }
        drop((handler, health));
        eventually("the threads end", || process_status("Threads") == before);
    });
}
