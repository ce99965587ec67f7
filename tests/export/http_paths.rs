//! What the handler answers.

use std::io::Read;

use http::{Request, Response};
use serde_json::{Value, json};
use shardmeter::{
    Registry, Timer,
    export::{http::Handler, prometheus::Encoder},
};

use crate::support::*;

fn get(handler: &Handler, path: &str, headers: &[(&str, &str)]) -> Response<Vec<u8>> {
    let request = headers
        .iter()
        .fold(Request::get(path), |request, &(name, value)| request.header(name, value));
    handler.handle(request.body(()).unwrap())
}

fn get_json(handler: &Handler, path: &str) -> Value {
    serde_json::from_slice(get(handler, path, &[]).body()).unwrap()
}

#[test]
fn the_format_follows_accept_and_its_weights() {
    const PROTO: &str = "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited";
    let (text, open) = ("text/plain; version=0.0.4", "application/openmetrics-text; version=1.0.0");
    let handler = Handler::new(&Registry::new());
    for (accept, expected) in [
        ("", text),
        ("*/*", text),
        ("image/png", text),
        ("text/html,application/xhtml+xml,*/*;q=0.8", text),
        (
            "application/openmetrics-text;version=1.0.0,application/openmetrics-text;version=0.0.1;q=0.75,text/plain;version=0.0.4;q=0.5,*/*;q=0.1",
            open,
        ),
        (
            "application/openmetrics-text;version=1.0.0;escaping=allow-utf-8;q=0.5,text/plain;version=1.0.0;q=0.3",
            open,
        ),
        ("application/openmetrics-text;q=0.2, text/plain;q=0.9", text),
        ("Application/OpenMetrics-Text , text/plain", open),
        ("text/plain, application/openmetrics-text", text),
        ("text/plain;q=0, */*", open),
        ("application/openmetrics-text;version=2.0.0, text/plain;q=0.1", text),
        ("application/openmetrics-text;q=NaN", text),
        ("text/html;note=\"a,application/openmetrics-text;b\"", text),
        ("application/vnd.google.protobuf", text),
        (&format!("{PROTO};q=0.7,text/plain;q=0.3"), PROTO),
    ] {
        let response = get(&handler, "/metrics", &[("accept", accept)]);
        assert!(
            response.headers()["content-type"].to_str().unwrap().starts_with(expected),
            "{accept}"
        );
    }
}

#[test]
fn it_gzips_only_when_asked() -> TestResult {
    let handler = Handler::new(&every_kind()).encoder(Encoder::new().created());
    let plain = get(&handler, "/metrics", &[]).into_body();
    assert_mentions(String::from_utf8_lossy(&plain), &["orders_created"]);
    for refusal in ["identity", "gzip;q=0", "gzip;q=0, *", "br"] {
        assert_eq!(get(&handler, "/metrics", &[("accept-encoding", refusal)]).into_body(), plain);
    }
    let (response, mut unpacked) =
        (get(&handler, "/metrics", &[("accept-encoding", "br, GZIP;q=0.5")]), Vec::new());
    flate2::read::GzDecoder::new(&response.body()[..]).read_to_end(&mut unpacked)?;
    assert_eq!((&response.headers()["content-encoding"], unpacked), (&"gzip".parse()?, plain));
    Ok(())
}

#[test]
fn the_actuator_has_springs_shape() -> TestResult {
    let (registry, _) = mocked();
    for (uri, status, seconds) in [("/a:b", "200", 1), ("/a:b", "500", 3), ("/c", "200", 9)] {
        let timer = Timer::builder("http requests")
            .description("Requests")
            .tag("uri", uri)
            .tag("status", status);
        timer.register(&registry)?.record(seconds * SECOND);
    }
    registry.gauge("broken", &[]).set(f64::NAN);
    let handler = Handler::new(&registry);
    assert_eq!(
        get_json(&handler, "/actuator/metrics"),
        json!({ "names": ["broken", "http requests"] })
    );
    assert_eq!(
        get_json(&handler, "/actuator/metrics/http%20requests?tag=uri:%2Fa:b"),
        json!({
            "name": "http requests",
            "description": "Requests",
            "baseUnit": "seconds",
            "measurements": [
                { "statistic": "COUNT", "value": 2.0 },
                { "statistic": "TOTAL_TIME", "value": 4.0 },
                { "statistic": "MAX", "value": 3.0 },
            ],
            "availableTags": [{ "tag": "status", "values": ["200", "500"] }],
        })
    );
    let both = get_json(&handler, "/actuator/metrics/http%20requests?tag=uri:/c&tag=status:200");
    assert_eq!(
        (&both["measurements"][1]["value"], &both["availableTags"]),
        (&json!(9.0), &json!([]))
    );
    assert_eq!(get_json(&handler, "/actuator/metrics/broken")["measurements"][0]["value"], "NaN");
    Ok(())
}

#[test]
fn bad_requests_get_their_status_and_a_cause() -> TestResult {
    let handler = Handler::new(&every_kind());
    for (path, status, cause) in [
        ("/actuator/metrics/ordres", 404, "did you mean `orders`"),
        ("/actuator/metrics/orders?tag=side:sell", 404, "side=buy"),
        ("/actuator/metrics/orders?tag=side", 400, "`side` is not key:value"),
        ("/actuator/metrics/orders?tag=:buy", 400, "key:value"),
        ("/other", 404, "/metrics"),
    ] {
        let response = get(&handler, path, &[]);
        assert_eq!(response.status(), status, "{path}");
        assert_mentions(String::from_utf8(response.into_body())?, &[cause]);
    }
    assert_eq!(handler.handle(Request::post("/metrics").body(())?).status(), 405);
    let head = handler.handle(Request::head("/metrics").body(())?);
    assert!(head.body().is_empty() && head.headers()["content-length"] != "0");
    Ok(())
}

#[test]
fn the_first_format_to_accept_answers_and_a_panic_is_contained() {
    let (registry, errors) = reporting(Registry::builder());
    let answering = |path: &'static str, body: &'static str| {
        move |scrape: &shardmeter::export::http::Scrape<'_>| {
            assert_ne!(scrape.request().uri.path(), "/panic");
            scrape.request().uri.path().starts_with(path).then(|| Response::new(body.into()))
        }
    };
    let handler = Handler::new(&registry)
        .format(answering("/metrics/a", "first"))
        .format(answering("/metrics", "second"));
    assert_eq!(get(&handler, "/metrics/a", &[]).body(), b"first");
    assert_eq!(get(&handler, "/metrics", &[]).body(), b"second");
    assert_eq!(get(&handler, "/panic", &[]).status(), 500);
    assert_mentions(errors.text(), &["an HTTP format", "panicked"]);
    assert_eq!(get(&handler, "/actuator/metrics", &[]).status(), 200);
}

#[test]
fn the_actuator_takes_a_list_of_tags_and_still_finds_a_value_with_a_comma() {
    let registry = shardmeter::Registry::new();
    for (a, b, count) in [("1", "2", 3), ("1", "9", 4), ("x,y", "2", 10), ("x,b:2", "5", 20)] {
        registry.counter("orders", &[("a", a), ("b", b)]).add(count);
    }
    for (tags, count) in
        [("a:1,b:2", 3.0), ("a:x,y", 10.0), ("a:x,b:2", 20.0), ("b:9&tag=a:1", 4.0)]
    {
        let request = http::Request::get(format!("/actuator/metrics/orders?tag={tags}"));
        let response = Handler::new(&registry).handle(request.body(()).unwrap());
        let meter: serde_json::Value = serde_json::from_slice(response.body()).unwrap();
        assert_eq!(meter["measurements"][0]["value"], count, "{tags}");
    }
}

#[test]
fn names_limit_a_scrape_and_rename_nothing() {
    let registry = every_kind();
    registry.gauge("a_b", &[]);
    registry.gauge("a.b", &[]);
    let handler = Handler::new(&registry);
    let families = |query: &str| {
        let body = get(&handler, &format!("/metrics?{query}"), &[]).into_body();
        let text = String::from_utf8(body).unwrap();
        let each = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
        each.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(families("name[]=orders_total&name%5B%5D=depth"), "depth orders_total");
    assert_eq!(families("name[]=energy_joules"), "energy_joules_total");
    assert_eq!(families("name[]=slo_seconds_bucket"), "slo_seconds");
    assert_eq!(families("name[]=slo"), "slo_seconds slo_seconds_max");
    assert_eq!(families("name[]=unknown&name[]="), "");
    let renamed = families("name[]=a.b");
    assert!(renamed.starts_with("a_b_") && families("other=1").contains(&renamed), "{renamed}");
}

#[test]
fn the_root_gives_a_scraper_the_metrics_and_anyone_else_the_page() {
    let handler = Handler::new(&Registry::new());
    for (accept, expected) in [
        ("", "text/html"),
        ("*/*", "text/html"),
        ("text/html,text/plain;q=0.8", "text/html"),
        ("text/plain;version=0.0.4;q=0.3,*/*;q=0.1", "text/plain"),
        ("application/openmetrics-text,text/html;q=0", "application/openmetrics-text"),
    ] {
        let response = get(&handler, "/", &[("accept", accept)]);
        assert!(
            response.headers()["content-type"].to_str().unwrap().starts_with(expected),
            "{accept}"
        );
    }
}

#[test]
fn the_stored_snapshot_is_served_whole_or_by_any_name_of_a_meter() -> TestResult {
    let registry = every_kind();
    let handler = Handler::new(&registry);
    let read =
        |path| serde_json::from_slice::<shardmeter::Snapshot>(get(&handler, path, &[]).body());
    assert_eq!(read("/snapshot")?, *registry.snapshot());
    assert_eq!(read("/metrics/snapshot")?, *registry.snapshot());

    let some =
        read("/snapshot?name[]=orders_total&name[]=latency_seconds_count&name[]=depth&name[]=x")?;
    assert_eq!(
        some,
        registry.snapshot().select(|id| ["depth", "latency", "orders"].contains(&id.name()))
    );
    assert_eq!(some.by_name().count(), 3);
    assert!(read("/snapshot?name[]=x")?.is_empty());
    Ok(())
}
