//! The live page in headless Chromium and Firefox, through WebDriver.

use std::{
    env,
    process::Command,
    sync::{Arc, Mutex},
    thread,
    time::SystemTime,
};

use serde_json::{Value, json};
use shardmeter::{LoopWatch, Registry, Timer, export::http::Server};

use crate::{programs::*, support::*};

struct Browser {
    driver: Listening,
    session: String,
}

#[derive(Clone, Copy)]
enum Make {
    Chromium,
    Firefox,
}

/// Runs each of these functions as a test in both browsers.
macro_rules! in_each_browser {
    ($($test:ident)*) => {$(
        mod $test {
            #[test]
            #[ignore = "needs chromium and chromedriver"]
            fn in_chromium() -> super::TestResult {
                super::$test(super::Make::Chromium)
            }

            #[test]
            #[ignore = "needs firefox and geckodriver"]
            fn in_firefox() -> super::TestResult {
                super::$test(super::Make::Firefox)
            }
        }
    )*};
}

in_each_browser! {
    the_page_searches_draws_and_notices_the_end
    the_page_groups_sorts_and_keeps_its_view_in_the_url
    the_page_leads_from_a_loop_to_the_time_of_its_stall
    the_page_lists_stalls_and_draws_their_laps
    the_page_works_by_keyboard_and_back_and_on_a_phone
    the_page_shows_the_age_of_its_figures_an_outage_and_a_restart
}

fn start_chromedriver() -> (Listening, Value) {
    let mut command = Command::new("chromedriver");
    command.arg("--port=0");
    let mut flags = vec![
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-dev-shm-usage",
    ];
    // Chromium will not start as root with its sandbox.
    flags.extend((run(Command::new("id").arg("-u"), b"").trim() == "0").then_some("--no-sandbox"));
    (
        Listening::start(command, "successfully on port "),
        json!({ "goog:chromeOptions": { "args": flags } }),
    )
}

/// `FIREFOX` names the program, where the one on the path is only a script that starts it.
fn start_geckodriver() -> (Listening, Value) {
    let mut command = Command::new("geckodriver");
    command.arg("--port=0");
    command.args(
        env::var_os("FIREFOX")
            .iter()
            .flat_map(|program| ["--binary".as_ref(), program.as_os_str()]),
    );
    (
        Listening::start(command, "Listening on 127.0.0.1:"),
        json!({ "moz:firefoxOptions": { "args": ["-headless"] } }),
    )
}

impl Browser {
    fn open(make: Make, url: &str) -> Self {
        let (driver, options) = match make {
            Make::Chromium => start_chromedriver(),
            Make::Firefox => start_geckodriver(),
        };
        let mut browser = Self { driver, session: "/session".into() };
        let started = browser.post("", json!({ "capabilities": { "alwaysMatch": options } }));
        browser.session = format!("/session/{}", started["sessionId"].as_str().unwrap());
        browser.post("/window/rect", json!({ "width": 1400, "height": 1000 }));
        browser.post("/url", json!({ "url": url }));
        browser
    }

    /// Presses keys in whatever has the focus.
    fn press(&self, keys: &str) {
        let each = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        let actions: Vec<_> = each.collect();
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": actions }] }),
        );
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let mut response = client()
            .post(self.driver.url(&format!("{}{path}", self.session)))
            .content_type("application/json")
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

fn the_page_searches_draws_and_notices_the_end(make: Make) -> TestResult {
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
    let browser = Browser::open(make, &origin);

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
    browser.await_text("#hint", "Nothing matches the search");
    drop(server);
    browser.await_text("#status", "The process is gone");
    Ok(())
}

fn the_page_groups_sorts_and_keeps_its_view_in_the_url(make: Make) -> TestResult {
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
    let browser = Browser::open(make, &origin);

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

fn the_page_leads_from_a_loop_to_the_time_of_its_stall(make: Make) -> TestResult {
    let (registry, mock) = mocked();
    let scope = registry.scope("", &[("core", "3")]);
    let mut watch = LoopWatch::builder("<b>engine</b>").start(&scope)?;
    mock.advance(MS);
    watch.tick(false);
    mock.advance(3 * MS);
    watch.tick_with_context(true, u64::MAX);
    mock.advance(2 * SECOND);
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let browser = Browser::open(make, &format!("http://{}/", server.local_addr()));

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

fn the_page_lists_stalls_and_draws_their_laps(make: Make) -> TestResult {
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
    let browser = Browser::open(make, &format!("http://{}/", server.local_addr()));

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

fn the_page_works_by_keyboard_and_back_and_on_a_phone(make: Make) -> TestResult {
    let [tab, enter, up, down] = ["\u{e004}", "\u{e007}", "\u{e013}", "\u{e015}"];
    let (registry, mock) = mocked();
    (0..210).for_each(|n| registry.counter(&format!("c{n:03}"), &[]).inc());
    for zone in ["east", "west"] {
        registry
            .timer("wait", &[("app", "shop"), ("cluster", "production"), ("zone", zone)])
            .record(MS);
    }
    let mut watches: Vec<_> = (0..12)
        .map(|n| {
            LoopWatch::builder(format!("l{n:02}")).stall_after(SECOND / 2).start(&registry).unwrap()
        })
        .collect();
    for _ in 0..5 {
        mock.advance(400 * MS);
        watches
            .iter_mut()
            .enumerate()
            .filter(|watch| watch.0 != 7)
            .for_each(|watch| watch.1.tick(true));
    }
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let browser = Browser::open(make, &format!("http://{}/", server.local_addr()));
    let focused =
        || browser.evaluate("document.activeElement.textContent").as_str().unwrap().to_owned();

    browser.await_text("#stuck", "Stuck: l07 for 2 s");
    browser.click("#search");
    browser.press(&[down, down, down, up, enter].concat());
    browser.await_text("#name", "c001");
    browser.press(&[down, enter].concat());
    browser.await_text("#name", "c002");
    browser.post("/back", json!({}));
    browser.await_text("#name", "c001");
    assert!((0..5).any(|_| (browser.press(tab), focused().contains("Watched loops")).1));
    browser.click("#rows .pager button:last-child");
    browser.await_text("#rows .pager", "201–");
    assert_eq!(focused(), "next ›");

    browser.search(&format!("wait zone{enter}"));
    browser.await_text("#slowest", "slowest(8)");
    browser.await_text(".row.inner", "zone=east");
    assert_eq!(
        browser.evaluate("document.querySelector('.row.inner span').textContent"),
        "zone=east"
    );
    browser.post("/window/rect", json!({ "width": 500, "height": 900 }));
    let small = "[...document.querySelectorAll('button, summary, input')].filter(one => one.offsetParent && \
                 Math.min(one.offsetWidth, one.offsetHeight) < 44).map(one => one.outerHTML)";
    eventually("all can be tapped", || browser.evaluate(small) == json!([]));
    assert_eq!(
        browser.evaluate("document.querySelector('#stuck').getBoundingClientRect().bottom < 150"),
        true
    );

    browser.search("sum(nothing_total)");
    browser.await_text("#hint", "Nothing matches");
    assert_eq!(browser.evaluate("document.querySelector('#detail').hidden"), true);
    Ok(())
}

fn the_page_shows_the_age_of_its_figures_an_outage_and_a_restart(make: Make) -> TestResult {
    let (registry, stopped) = (Registry::new(), Arc::new(Mutex::new(())));
    registry.gauge("depth", &[]).set(5.0);
    let lock = stopped.clone();
    let server = Server::builder(&registry)
        .format(move |_| (drop(lock.lock()), None).1)
        .bind("127.0.0.1:0")?;
    let address = server.local_addr();
    let browser = Browser::open(make, &format!("http://{address}/"));
    let await_pieces = |count: usize| {
        let line = "document.querySelector('#trend path')?.getAttribute('d') ?? ''";
        eventually("the line has its gaps", || {
            browser.evaluate(line).as_str().unwrap().matches('M').count() >= count
        });
    };
    await_pieces(1);

    let held = stopped.lock();
    browser.await_text("#status", "s old");
    thread::sleep(2 * SECOND);
    drop(held);
    browser.await_text("#status", "live");
    await_pieces(2);
    assert_eq!(browser.evaluate("document.querySelectorAll('.restart').length"), 0);

    drop(server);
    browser.await_text("#status", "gone");
    let _again = Server::builder(&registry).bind(address)?;
    browser.await_text("#trend", "restart");
    await_pieces(3);
    Ok(())
}
