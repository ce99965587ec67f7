//! Spring's health and info endpoints.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    thread,
};

use serde_json::{Value, json};
use shardmeter::{
    Binder, LoopWatch, Registry,
    binder::AppInfo,
    export::http::{Handler, Health},
    meter::Info,
};

use crate::support::*;

fn get(handler: &Handler, path: &str) -> (u16, Value) {
    let reply = handler.handle(http::Request::get(format!("/actuator/{path}")).body(()).unwrap());
    (reply.status().as_u16(), serde_json::from_slice(reply.body()).unwrap_or_default())
}

#[test]
fn checks_add_up_and_come_and_go() -> TestResult {
    let (registry, health) = (Registry::new(), Health::with_timeout(PATIENCE));
    let handler = Handler::new(&registry).health(&health);
    let (up, down) = (
        json!({ "status": "UP" }),
        |error| json!({ "status": "DOWN", "details": { "error": error } }),
    );
    assert_eq!(get(&handler, "health"), (200, up.clone()));

    health.add("a b", || Ok::<_, String>(()))?;
    health.add("db", || Err("no \"route\""))?;
    health.add("odd", || -> Result<(), String> { panic_quietly("oops") })?;
    let components =
        json!({ "a b": up, "db": down("no \"route\""), "odd": down("it panicked: oops") });
    assert_eq!(
        get(&handler, "health"),
        (503, json!({ "status": "DOWN", "components": components }))
    );
    assert_eq!(
        [get(&handler, "health/a%20b"), get(&handler, "health/db")],
        [(200, up.clone()), (503, down("no \"route\""))]
    );
    assert_eq!(get(&handler, "health/x").0, 404);
    assert_mentions(health.add("db", || Err("")).unwrap_err(), &["`db`", "already"]);
    assert_mentions(health.add("", || Err("")).unwrap_err(), &["empty"]);

    assert_eq!(["db", "odd", "odd"].map(|name| health.remove(name)), [true, true, false]);
    assert_eq!(
        get(&handler, "health/"),
        (200, json!({ "status": "UP", "components": { "a b": up } }))
    );
    Ok(())
}

#[test]
fn a_check_that_blocks_is_down_is_called_once_and_recovers() -> TestResult {
    let (health, calls) = (Health::with_timeout(100 * MS), Arc::new(AtomicU32::new(0)));
    let handler = Handler::new(&Registry::new()).health(&health);
    let ((release, held), counted) = (crossbeam_channel::bounded::<()>(0), calls.clone());
    health
        .add("stuck", move || Ok::<_, String>(_ = (counted.fetch_add(1, Relaxed), held.recv())))?;
    thread::scope(|scope| {
        for _ in 0..20 {
            scope.spawn(|| {
                let (status, body) = get(&handler, "health");
                assert_eq!(status, 503);
                assert_mentions(
                    &body["components"]["stuck"]["details"]["error"],
                    &["has not answered"],
                );
            });
        }
    });
    eventually("it has been called", || calls.load(Relaxed) > 0);
    assert_eq!(calls.load(Relaxed), 1);
    drop(release);
    eventually("it is up again", || get(&handler, "health").0 == 200);
    Ok(())
}

#[test]
fn a_silent_loop_is_down() -> TestResult {
    let ((registry, clock), health) = (mocked(), Health::with_timeout(PATIENCE));
    let (handler, mut watch) =
        (Handler::new(&registry).health(&health), LoopWatch::builder("engine").start(&registry)?);
    health.add_loop("engine", &watch, SECOND)?;
    clock.advance(SECOND);
    assert_eq!(get(&handler, "health").0, 200);
    clock.advance(SECOND);
    assert_eq!(
        get(&handler, "health/engine").1["details"]["error"],
        "the loop has been silent for 2 s"
    );
    watch.tick(false);
    assert_eq!(get(&handler, "health").0, 200);
    drop(watch);
    clock.advance(2 * SECOND);
    assert_eq!(get(&handler, "health").0, 503);
    Ok(())
}

#[test]
fn info_has_the_build_and_every_info_meter() -> TestResult {
    let registry = Registry::new();
    let handler = Handler::new(&registry);
    registry.counter("orders", &[("k", "v")]).inc();
    assert_eq!(get(&handler, "info"), (200, json!({})));

    AppInfo::new("shop", "1.2").commit(Some("abc")).bind(&registry)?;
    for name in ["a", "b"] {
        Info::builder("plugin").tag("name", name).register(&registry)?;
    }
    let expected = json!({
        "app": { "name": "shop", "version": "1.2", "commit": "abc" },
        "build": { "name": "shop", "artifact": "shop", "version": "1.2" },
        "git": { "commit": { "id": "abc" } },
        "plugin": [{ "name": "a" }, { "name": "b" }],
    });
    assert_eq!(get(&handler, "info").1, expected);
    Ok(())
}

#[test]
fn liveness_and_readiness_heed_only_a_check_of_their_name() -> TestResult {
    let health = Health::with_timeout(PATIENCE);
    let handler = Handler::new(&Registry::new()).health(&health);
    let probes = || ["health/liveness", "health/readiness"].map(|path| get(&handler, path));
    health.add("db", || Err("down"))?;
    assert_eq!(probes(), [(); 2].map(|()| (200, json!({ "status": "UP" }))));
    health.add("readiness", || Err("starting"))?;
    assert_eq!(probes().map(|reply| reply.0), [200, 503]);
    Ok(())
}

#[test]
fn the_links_are_those_of_the_exposed_endpoints() {
    use shardmeter::export::http::Route;

    let handler = Handler::new(&Registry::new());
    assert_eq!(get(&handler, "").1["_links"].as_object().unwrap().len(), 6);
    let springs = "application/vnd.spring-boot.actuator.v2+json";
    let request =
        http::Request::get("/actuator").header("host", "shop:80").header("accept", springs);
    let reply = handler.expose([Route::Health]).handle(request.body(()).unwrap());
    let link = |path, templated| json!({ "href": format!("http://shop:80/actuator{path}"), "templated": templated });
    let links = json!({ "self": link("", false), "health": link("/health", false), "health-path": link("/health/{*path}", true) });
    assert_eq!(serde_json::from_slice::<Value>(reply.body()).unwrap(), json!({ "_links": links }));
    assert_eq!(reply.headers()["content-type"], springs);
}
