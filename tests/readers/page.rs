//! The live page in headless Chromium, through WebDriver.

use std::{process::Command, thread, time::SystemTime};

use serde_json::{Value, json};
use shardmeter::{LoopWatch, Registry, Timer, export::http::Server};

use crate::{programs::*, support::*};

struct Browser {
    driver: Listening,
    session: String,
}

impl Browser {
    fn open(url: &str) -> Self {
        let mut command = Command::new("chromedriver");
        command.arg("--port=0");
        let mut browser = Self {
            driver: Listening::start(command, "successfully on port "),
            session: "/session".into(),
        };
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-dev-shm-usage",
            "--window-size=1400,900",
        ];
        // Chromium will not start as root with its sandbox.
        flags.extend(
            (run(Command::new("id").arg("-u"), b"").trim() == "0").then_some("--no-sandbox"),
        );
        let started = browser.post("", json!({ "capabilities": { "alwaysMatch": { "goog:chromeOptions": { "args": flags } } } }));
        browser.session = format!("/session/{}", started["sessionId"].as_str().unwrap());
        browser.post("/url", json!({ "url": url }));
        browser
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let mut response = client()
            .post(self.driver.url(&format!("{}{path}", self.session)))
            .send(body.to_string())
            .unwrap();
        let mut answer: Value =
            serde_json::from_str(&response.body_mut().read_to_string().unwrap()).unwrap();
        assert!(response.status().is_success(), "{answer}");
        answer["value"].take()
    }

    fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    fn act(&self, selector: &str, action: &str, body: Value) {
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
        let element = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{element}/{action}"), body);
    }

    fn search(&self, text: &str) {
        self.act("#search", "clear", json!({}));
        self.act("#search", "value", json!({ "text": text }));
    }

    fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    #[track_caller]
    fn await_text(&self, selector: &str, part: &str) {
        let text = format!("document.querySelector('{selector}')?.textContent ?? ''");
        eventually(&format!("{selector} shows `{part}`"), || {
            self.evaluate(&text).as_str().unwrap().contains(part)
        });
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = client().delete(self.driver.url(&self.session)).call();
    }
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_searches_draws_and_notices_the_end() -> TestResult {
    const MARKUP: &str = "<img src=x onerror=\"window.hacked=1\">";
    let registry = Registry::new();
    (0..100_000).for_each(|n| registry.counter("many", &[("n", &n.to_string())]).inc());
    shardmeter::Gauge::builder(MARKUP)
        .tag(MARKUP, MARKUP)
        .description(MARKUP)
        .unit(MARKUP)
        .register(&registry)?;
    let steps = ["0", "1"]
        .map(|core| Timer::builder("step").tag("core", core).register(&registry).unwrap());
    thread::spawn(move || {
        loop {
            steps.iter().zip([2, 8]).for_each(|(step, millis)| step.record(millis * MS));
            thread::sleep(10 * MS);
        }
    });
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let origin = format!("http://{}/", server.local_addr());
    let browser = Browser::open(&origin);

    browser.await_text("#count", "3 names, 100,003 series");
    browser.await_text("#name", "step");
    browser.click("#rows .row");
    browser.await_text("#name", MARKUP);
    browser.await_text("#tags", MARKUP);
    assert_eq!(browser.evaluate("[document.images.length, window.hacked]"), json!([0, null]));

    browser.search("MANY n=9999");
    browser.await_text("#count", "11 of 100,003");
    browser.search("step");
    browser.await_text("#count", "2 of 100,003");
    browser.await_text("#tags", "all 2 series");
    browser.await_text("#rows .inner:last-child", "core=1");
    browser.click("#rows .inner:last-child");
    browser.await_text("#tags", "core=1");
    browser.await_text("#figures", "recent p998 ms");
    browser.await_text("#figures", "/s");
    browser.await_text("#cores tbody tr", "2 ms");
    for (chart, label) in [("#quantiles", "p99"), ("#curve", "99%"), ("#trend", "/s")] {
        browser.await_text(chart, label);
        let has_line = format!(
            "[...document.querySelectorAll('{chart} path')].some(path => /L[\\d.]+,[\\d.]+h/.test(path.getAttribute('d')))"
        );
        eventually("a line is drawn", || browser.evaluate(&has_line) == true);
    }
    let elsewhere = format!(
        "performance.getEntriesByType('resource').filter(one => !one.name.startsWith('{origin}'))"
    );
    assert_eq!(browser.evaluate(&elsewhere), json!([]));

    registry.remove_name("step");
    browser.await_text("#hint", "no longer there");
    drop(server);
    browser.await_text("#status", "The process is gone");
    Ok(())
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_groups_sorts_and_keeps_its_view_in_the_url() -> TestResult {
    let registry = Registry::new();
    let jobs = |n: u32| registry.counter("pool.jobs", &[("queue", &format!("q{n:04}"))]);
    (0..5000).for_each(|n| jobs(n).inc());
    (0..250).for_each(|n| registry.counter(&format!("quiet.{n:03}"), &[]).inc());
    registry.timer("write", &[]).record(MS);
    let busy = jobs(4321);
    thread::spawn(move || {
        loop {
            busy.inc();
            thread::sleep(10 * MS);
        }
    });
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let origin = format!("http://{}/", server.local_addr());
    let browser = Browser::open(&origin);

    browser.await_text("#rows .row", "5,000 series");
    browser.await_text("#rows .pager", "1–200 of 252");
    browser.click("#rows .pager button:last-child");
    browser.await_text("#rows .pager", "201–252 of 252");
    browser.click("#sort [value=p99]");
    browser.await_text("#rows .row", "write");

    browser.search(r#"pool_jobs_total{queue="q0007",instance="a:1"}"#);
    browser.await_text("#tags", "queue=q0007");
    browser.await_text("#ignored", "instance");
    browser.search("pool_jobs_total");
    browser.await_text("#tags", "all 5,000 series");
    browser.click("#sort [value=rate]");
    browser.await_text("#rows .inner", "queue=q4321");
    browser.click("#rows .inner");
    browser.await_text("#tags", "queue=q4321");

    let is_restored = || {
        browser.await_text("#tags", "queue=q4321");
        browser.await_text("#rows .inner[aria-current=true]", "queue=q4321");
        browser.await_text("#sort [aria-pressed=true]", "rate");
        assert_eq!(browser.evaluate("document.querySelector('#search').value"), "pool_jobs_total");
    };
    let link = browser.evaluate("location.href");
    browser.post("/refresh", json!({}));
    is_restored();
    browser.post("/url", json!({ "url": format!("{origin}#name=write") }));
    browser.await_text("#name", "write");
    browser.post("/url", json!({ "url": link }));
    is_restored();
    Ok(())
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_leads_from_a_loop_to_the_time_of_its_stall() -> TestResult {
    let (registry, mock) = mocked();
    let scope = registry.scope("", &[("core", "3")]);
    let mut watch = LoopWatch::builder("<b>engine</b>").start(&scope)?;
    mock.advance(MS);
    watch.tick(false);
    mock.advance(3 * MS);
    watch.tick_with_context(true, u64::MAX);
    mock.advance(2 * SECOND);
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let browser = Browser::open(&format!("http://{}/", server.local_addr()));

    browser.await_text("#loops tbody tr", "3<b>engine</b>75%");
    browser.await_text("#loops .alarming", "2 s");
    browser.click("#loops button");
    browser.await_text("#name", "loop.stalls");
    browser.await_text("#slowest tbody tr", "3 ms");
    browser.await_text("#slowest tbody tr", "18446744073709551615");

    let snapshot = registry.collect();
    let time_of_day = |time: SystemTime, step: u64| {
        let millis =
            time.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs() / step * step * 1000;
        let text = browser.evaluate(&format!("new Date({millis}).toTimeString().slice(0, 8)"));
        text.as_str().unwrap().to_owned()
    };
    let stalled = snapshot.find("loop.stalls").series()?.slowest()[0].recorded_at();
    browser.await_text("#slowest tbody tr", &time_of_day(stalled, 1));
    browser.await_text("#clock", &time_of_day(snapshot.taken_at(), 1));
    mock.advance(SECOND);
    browser.await_text("#trend", &time_of_day(registry.collect().taken_at(), 5));
    Ok(())
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_lists_stalls_and_draws_their_laps() -> TestResult {
    let (registry, mock) = mocked();
    let [parse, risk] = ["parse", "<i>risk</i>"].map(|name| registry.timer(name, &[]));
    let mut watch = LoopWatch::builder("engine").start(&registry)?;
    for (order, millis) in [(7, 9), (8, 3)] {
        mock.advance(MS);
        watch.lap(&parse, order);
        mock.advance(millis * MS);
        watch.lap(&risk, order);
        watch.tick_with_context(true, order);
    }
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let browser = Browser::open(&format!("http://{}/", server.local_addr()));

    browser.await_text("#stalls summary", "2 kept");
    browser.await_text("#stallRows tbody tr", "4 ms<i>risk</i>8");
    browser.await_text("#timeline tbody tr:last-child", "parse71 ms10 ms earlier");
    browser.click("#stallSort [value=worst]");
    browser.await_text("#stalls h3", "engine stalled 10 ms");
    let widths = "[...document.querySelectorAll('#timeline i')].map(bar => Math.round(parseFloat(bar.style.width)))";
    assert_eq!(browser.evaluate(widths), json!([100, 90, 10]));
    browser.click("#stallRows tbody tr:last-child button");
    browser.await_text("#stalls h3", "engine stalled 4 ms");
    mock.advance(2 * SECOND);
    browser.await_text("#stallRows tbody tr", "stuck nowengine2 s");
    Ok(())
}
