//! The data that the live page polls. `tests/readers/page.rs` checks the page itself.

use serde_json::{Value, json};
use shardmeter::{
    Counter, LoopWatch, Registry, Summary, Timer,
    export::{http::Handler, prometheus::Encoder},
};

use crate::support::*;

fn poll(handler: &Handler, search: &str, parts: &[(&str, &str)]) -> Value {
    let mut query = form_urlencoded::Serializer::new(String::new());
    let query = query.append_pair("live", search).extend_pairs(parts).finish();
    let reply = handler.handle(http::Request::get(format!("/?{query}")).body(()).unwrap());
    serde_json::from_slice(reply.body()).unwrap()
}

/// One field of each row.
fn column(rows: &Value, field: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn a_large_family_is_one_row_and_pages_reach_everything() {
    let registry = Registry::new();
    (0..5000).for_each(|n| registry.counter("a.large", &[("n", &format!("{n:04}"))]).add(2));
    (0..250).for_each(|n| registry.counter(&format!("b{n:03}"), &[]).inc());
    let handler = Handler::new(&registry);

    let data = poll(&handler, "", &[("open", "a.large"), ("openFrom", "4980")]);
    assert_eq!([&data["names"], &data["matches"]], [251, 5250]);
    assert_eq!([number(&data["rows"][0]["count"]), number(&data["rows"][0]["value"])], [5e3, 1e4]);
    assert_eq!(data["rows"][1]["name"], "b000");
    assert_eq!(data["opened"]["rows"][19]["tags"], json!([["n", "4999"]]));
    for from in ["200", "99999"] {
        let data = poll(&handler, "", &[("from", from)]);
        assert_eq!((&data["from"], &data["rows"][50]["name"]), (&json!(200), &json!("b249")));
    }
}

#[test]
fn rates_sort_all_names_and_series() {
    let (registry, mock) = mocked();
    let family: Vec<_> =
        (0..500).map(|n| registry.counter("family", &[("n", &format!("{n:03}"))])).collect();
    let singles: Vec<_> = (0..300).map(|n| registry.counter(&format!("s{n:03}"), &[])).collect();
    singles[0].add(1_000_000);
    let handler = Handler::new(&registry);
    let by_rate = || poll(&handler, "", &[("sort", "rate"), ("open", "family")]);
    assert_eq!(by_rate()["rows"][0]["rate"], Value::Null);

    mock.advance(2 * SECOND);
    family.iter().for_each(Counter::inc);
    family[499].add(19);
    singles[299].add(2000);
    registry.counter("a.new", &[]).add(100);
    // The second poll is too soon for a rate of its own.
    for data in [by_rate(), by_rate()] {
        let top = Value::from(&data["rows"].as_array().unwrap()[..4]);
        assert_eq!(column(&top, "name"), json!(["s299", "family", "a.new", "s000"]));
        assert_eq!(column(&top, "rate"), json!([1000.0, 259.5, 50.0, 0.0]));
        let first = &data["opened"]["rows"][0];
        assert_eq!((&first["tags"], number(&first["rate"])), (&json!([["n", "499"]]), 10.0));
    }
}

#[test]
fn a_rate_spans_neither_a_removal_nor_a_long_gap() {
    let (registry, mock) = mocked();
    let handler = Handler::new(&registry);
    let rate = || poll(&handler, "jobs", &[])["rows"][0]["rate"].as_f64();
    registry.counter("jobs", &[]).add(5);
    rate();
    mock.advance(SECOND);
    registry.remove_name("jobs");
    registry.counter("jobs", &[]).add(7);
    assert_eq!(rate(), Some(7.0));
    mock.advance(3600 * SECOND);
    assert_eq!(rate(), None);
    mock.advance(SECOND);
    assert_eq!(rate(), Some(0.0));
}

#[test]
fn p99_is_of_the_merged_samples_and_sorts_times_first() -> TestResult {
    let (registry, _) = mocked();
    (0..300).for_each(|n| registry.timer(&format!("t{n:03}"), &[]).record((n + 1) * MS));
    for n in 0..200 {
        let time = if n == 150 { 9 * SECOND } else { MS / 2 };
        registry.timer("family", &[("n", &n.to_string())]).record(time);
    }
    Summary::builder("bytes").unit("bytes").register(&registry)?.record(4096.0);
    registry.counter("a.counter", &[]).inc();
    let handler = Handler::new(&registry);

    let data = poll(&handler, "", &[("sort", "p99"), ("open", "family")]);
    assert_eq!(data["rows"][0]["name"], "t299");
    assert_eq!(data["opened"]["rows"][0]["tags"], json!([["n", "150"]]));
    let data = poll(&handler, "", &[("sort", "p99"), ("from", "200")]);
    let last = Value::from(&data["rows"].as_array().unwrap()[100..]);
    assert_eq!(column(&last, "name"), json!(["family", "bytes", "a.counter"]));
    assert_within(number(&last[0]["recent"][1]), 0.0005, 0.01);
    assert_eq!(last[0]["recent"][2], 9.0);
    Ok(())
}

#[test]
fn a_search_takes_words_scraped_names_and_selectors() {
    let registry = Registry::new();
    for queue in ["a", "ab", "say \"é\"\n"] {
        registry.counter("pool.jobs", &[("queue", queue), ("job", "mail")]).inc();
    }
    registry.counter("pool.jobs.failed", &[("queue", "a")]).inc();
    registry.timer("http.time", &[("http.route", "/users/{id}")]).record(MS);
    let handler = Handler::new(&registry);
    let cases: &[(&str, u64, &[&str])] = &[
        ("pool_jobs_total", 3, &[]),
        ("POOL_JOBS queue=a", 3, &[]),
        ("http_time_seconds_max", 1, &[]),
        ("http_route=/users/{id}", 1, &[]),
        ("{id}", 1, &[]),
        ("count", 0, &[]),
        (r#"pool_jobs_total{queue="a"}"#, 1, &[]),
        (r#"pool.jobs{ queue != 'a', }"#, 2, &[]),
        (r#"pool_jobs_total{queue="say \"é\"\n"}"#, 1, &[]),
        (r#"pool_jobs_total{queue="none"}"#, 0, &[]),
        (r#"pool_jobs_total{queue="a"#, 3, &[]),
        (r#"{queue="a"}"#, 2, &[]),
        (r#"{__name__="pool_jobs_failed_total"}"#, 1, &[]),
        (r#"nothing_total{queue="a"}"#, 0, &[]),
        ("rate(pool_jobs_total[5m])", 3, &[]),
        (r#"sum(rate(pool_jobs_total{queue="ab",instance="h:1"}[5m])) > 3"#, 1, &["instance"]),
        (r#"pool_jobs_total{job="app",exported_job="mail"}"#, 3, &["job"]),
        (r#"pool_jobs_total{queue=~"a.*"}"#, 3, &["queue"]),
        (r#"http_time_seconds_bucket{http_route="/users/{id}",le="1"}"#, 1, &["le"]),
    ];
    for &(search, matches, ignored) in cases {
        let data = poll(&handler, search, &[]);
        assert_eq!(
            json!([data["matches"], data["ignored"]]),
            json!([matches, ignored]),
            "{search}"
        );
    }
    assert_eq!(poll(&handler, "jobs_total", &[])["rows"][0]["alias"], "pool_jobs_total");

    let as_given = handler.encoder(Encoder::new().as_given());
    assert_eq!(poll(&as_given, "pool_jobs_total", &[])["matches"], 0);
    assert_eq!(poll(&as_given, "pool_jobs{}", &[])["matches"], 3);
}

#[test]
fn a_name_has_the_slowest_of_all_its_series() -> TestResult {
    let (registry, mock) = mocked();
    for (side, time, context) in [("buy", 2 * MS, 7), ("sell", 5 * MS, u64::MAX)] {
        let timer = Timer::builder("match").tag("side", side).slowest(2).register(&registry)?;
        timer.record_with_context(time, context);
    }
    mock.advance(3 * SECOND);
    let handler = Handler::new(&registry);
    let data = poll(&handler, "", &[("name", "match"), ("open", "match")]);
    let slowest = &data["chosen"]["slowest"];
    assert_eq!(column(slowest, "value"), json!([0.005, 0.002]));
    assert_eq!(column(slowest, "context"), json!(["18446744073709551615", "7"]));
    assert_within(number(&data["time"]) - number(&slowest[0]["time"]), 3.0, 0.001);

    let key = data["opened"]["rows"][0]["key"].as_str().unwrap();
    let slowest = &poll(&handler, "", &[("key", key)])["chosen"]["slowest"];
    assert_eq!(column(slowest, "tags"), json!([[["side", "buy"]]]));
    Ok(())
}

#[test]
fn loops_go_by_core_whatever_their_scope() -> TestResult {
    let (registry, mock) = mocked();
    let start = |name, scope: Registry| LoopWatch::builder(name).stall_after(2 * MS).start(&scope);
    let mut engine = start("engine", registry.scope("", &[("core", "10")]))?;
    let _feed = start("feed", registry.scope("md", &[("core", "2"), ("venue", "x")]))?;
    let _unplaced = start("audit", registry.clone())?;
    for (time, did_work) in [(3 * MS, true), (MS, false)] {
        mock.advance(time);
        engine.tick(did_work);
    }
    let data = poll(&Handler::new(&registry), "no such meter", &[]);
    let loops = &data["loops"]["rows"];
    assert_eq!(column(loops, "name"), json!(["md.feed", "engine", "audit"]));
    assert_eq!(column(loops, "core"), json!(["2", "10", null]));
    assert_eq!(column(loops, "duty"), json!([null, 0.75, null]));
    assert_eq!(column(loops, "stalls"), json!([0, 1, 0]));
    assert_eq!(column(loops, "worst"), json!([null, 0.003, null]));
    assert_eq!(column(loops, "silence"), json!([0.004, 0.0, 0.004]));
    Ok(())
}

#[test]
fn every_kind_has_a_row_and_a_detail_in_every_order() {
    for registry in [every_kind(), signed_and_coarse()] {
        let handler = Handler::new(&registry);
        for (name, _) in registry.collect().by_name() {
            for sort in ["", "rate", "p99"] {
                let data = poll(&handler, "", &[("sort", sort), ("open", name), ("name", name)]);
                assert_eq!(
                    [&data["chosen"]["name"], &data["opened"]["rows"][0]["name"]],
                    [name; 2]
                );
            }
        }
    }
}

#[test]
fn what_is_pasted_from_an_alert_a_query_or_a_chat_is_found_or_listed_as_ignored() {
    let registry = Registry::new();
    ["buy", "sell"].iter().for_each(|side| registry.counter("orders", &[("side", side)]).inc());
    registry.counter("sum", &[]).inc();
    let handler = Handler::new(&registry);
    for (search, matches, ignored) in [
        ("{side=buy}", 1, &[][..]),
        ("orders_total{side=“buy”}", 1, &[]),
        (r#"orders_total{side=\"buy\"}"#, 1, &[]),
        (r#"[FIRING:1] Low orders_total{side="buy"}"#, 1, &[]),
        ("[FIRING:1] Low orders_total", 2, &[]),
        ("sum(orders_total)", 2, &[]),
        ("sum by (side) (rate(orders_total[5m]))", 2, &[]),
        ("orders_total > 5", 2, &[]),
        (r#"side="buy""#, 1, &[]),
        (r#"{"orders", side="buy"}"#, 1, &[]),
        (r#"`orders_total{side="buy"}`"#, 1, &[]),
        ("`orders_total`", 2, &[]),
        ("orders_total{side: buy}", 2, &["side: buy"]),
        (r#"{region="us"}"#, 0, &["region"]),
        ("orders side=hold", 0, &[]),
        ("sum(nothing_total)", 0, &[]),
    ] {
        let data = poll(&handler, search, &[]);
        assert_eq!(
            (&data["matches"], &data["ignored"]),
            (&json!(matches), &json!(ignored)),
            "{search}"
        );
    }
}

#[test]
fn exact_matches_come_first_and_a_name_is_charted_as_it_was_found() {
    let registry = Registry::new();
    registry.counter("also", &[("tenant", "t10")]).inc();
    for n in 1..=300 {
        let tags =
            [("app", "shop"), ("region", ["us", "eu", "jp"][n % 3]), ("tenant", &format!("t{n}"))];
        registry.counter("requests", &tags).add(2);
    }
    let handler = Handler::new(&registry);
    let data = poll(&handler, "tenant=t1", &[("open", "requests")]);
    assert_eq!(column(&data["rows"], "name"), json!(["requests", "also"]));
    assert_eq!(
        (&data["opened"]["rows"][0]["tags"][2][1], &data["opened"]["sharedKeys"]),
        (&json!("t1"), &json!(["app"]))
    );
    let chosen =
        &poll(&handler, r#"requests_total{region="us"}"#, &[("name", "requests")])["chosen"];
    assert_eq!(
        [&chosen["count"], &chosen["size"], &chosen["value"]],
        [&json!(100), &json!(300), &json!(200.0)]
    );
}

#[test]
fn stalls_are_listed_after_the_stuck_loops_and_any_can_be_chosen() -> TestResult {
    let (registry, mock) = mocked();
    let (parse, scope) = (registry.timer("parse", &[]), registry.scope("", &[("shard", "1")]));
    let mut watch = LoopWatch::builder("engine").stall_after(200 * MS).start(&scope)?;
    for (millis, order) in [(125, 7), (500, 8), (250, 9)] {
        mock.advance(millis * MS);
        watch.lap(&parse, order);
        watch.tick_with_context(true, order);
    }
    let stalls = |parts: &[_]| poll(&Handler::new(&registry), "", parts)["stalls"].take();

    let latest = stalls(&[]);
    assert_eq!(column(&latest["rows"], "context"), json!(["9", "8"]));
    assert_eq!(column(&stalls(&[("stallSort", "worst")])["rows"], "length"), json!([0.5, 0.25]));
    assert_eq!(latest["chosen"]["context"], "9");
    assert_eq!(stalls(&[("stall", "gone")])["chosen"], Value::Null);
    let chosen = &stalls(&[("stall", latest["rows"][1]["key"].as_str().unwrap())])["chosen"];
    assert_eq!(chosen["tags"], json!([["shard", "1"]]));
    assert_eq!(chosen["hidesStack"], false);
    assert_eq!(column(&chosen["laps"], "start"), json!([-0.125, 0.0]));
    assert_eq!(column(&chosen["laps"], "length"), json!([0.125, 0.5]));

    // A stuck loop is listed at once, and gets the banner after a second.
    for banner in [json!([]), json!([1.0])] {
        mock.advance(500 * MS);
        let now = stalls(&[]);
        assert_eq!(column(&now["rows"], "isOngoing"), json!([true, false, false]));
        assert_eq!(column(&now["stuck"], "length"), banner);
    }
    Ok(())
}
