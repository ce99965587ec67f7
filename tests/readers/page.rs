//! The live page in headless Chromium, through WebDriver.

use std::{process::Command, thread};

use serde_json::{Value, json};
use shardmeter::{Registry, Timer, export::http::Server};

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

    #[track_caller]
    fn await_text(&self, selector: &str, part: &str) {
        let text = format!("document.querySelector('{selector}').textContent");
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

    browser.await_text("#count", "100,003 series; showing the first 200");
    browser.await_text("#name", MARKUP);
    browser.await_text("#tags", MARKUP);
    assert_eq!(browser.evaluate("[document.images.length, window.hacked]"), json!([0, null]));

    browser.search("MANY n=9999");
    browser.await_text("#count", "11 of 100,003");
    browser.search("step");
    browser.await_text("#count", "2 of 100,003");
    browser.act("#rows button:last-child", "click", json!({}));
    browser.await_text("#tags", "core=1");
    browser.await_text("#figures", "recent p998 ms");
    browser.await_text("#figures", "/s");
    browser.await_text("#cores tr:nth-child(2)", "2 ms");
    for (chart, label) in [("#quantiles", "p99"), ("#curve", "99%"), ("#trend", "now")] {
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
