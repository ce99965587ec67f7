//! Graphite, and through it the fields, styles and clashes that DogStatsD and Influx share.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Read,
    net::TcpListener,
    thread,
};

use shardmeter::{
    Gauge, Registry, Snapshot,
    export::{Exporter, Naming, Style, TimeUnit, graphite::Graphite},
};

use crate::support::*;

struct Carbon(TcpListener, Graphite);

impl Carbon {
    fn new(set_up: impl FnOnce(Graphite) -> Graphite) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let graphite = set_up(Graphite::new(listener.local_addr().unwrap()).unwrap());
        Self(listener, graphite)
    }

    /// The lines, without their time.
    fn gets(&mut self, snapshot: &Snapshot) -> Vec<String> {
        let text = thread::scope(|scope| {
            let text = scope.spawn(|| read_one(&self.0));
            self.1.export(snapshot).unwrap();
            text.join().unwrap()
        });
        let time = format!(
            " {}",
            snapshot.taken_at().duration_since(std::time::UNIX_EPOCH).unwrap().as_secs()
        );
        text.split_terminator('\n')
            .map(|line| line.strip_suffix(&time).unwrap().to_owned())
            .collect()
    }
}

fn read_one(listener: &TcpListener) -> String {
    let mut text = String::new();
    listener.accept().unwrap().0.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn every_kind_has_its_fields() {
    let mut carbon = Carbon::new(|graphite| graphite);
    let lines = carbon.gets(&every_kind().collect());
    let exact = lines.iter().filter(|line| !line.contains(".p") && !line.starts_with("hits.rate_"));
    assert_eq!(
        exact.map(String::as_str).collect::<Vec<_>>().join(", "),
        "age 90, backup.active 1, backup 60, backup.max 60, build;version=1.2 1, depth 7.5, energy 1.5, gc.count 4, gc.sum 2, \
         hits 10, latency.count 100, latency.sum 5.05, latency.max 0.1, orders;side=buy 3, pool.count 5, pool.max 9, queued -2, \
         sessions 2, sessions.min 0, sessions.max 3, size.count 3, size.sum 9, size.max 4, slo.count 4, slo.sum 0.56, \
         slo.le_0_01 2, slo.le_0_1 3, slo.max 0.5"
    );
    assert_mentions(
        lines.join("\n"),
        &["size.p50 3\n", "latency.p99_9 0.1\n", "hits.rate_15m 0.16"],
    );
    assert_mentions(
        carbon.gets(&signed_and_coarse().collect()).join("\n"),
        &["pnl.le_minus_10 2\n", "pnl.sum -106\n", "coarse.le_0_01 1\n"],
    );
    assert_mentions(
        carbon.gets(&aged_tasks().0.collect()).join("\n"),
        &["jobs.p50 16\n", "jobs.le_40 9\n"],
    );
}

#[test]
fn a_style_changes_names_keys_and_times_and_nothing_else() {
    let (registry, _) = mocked();
    registry.counter("orders.matched", &[("order.side", "Buy.Now")]).inc();
    for (naming, line) in [
        (Naming::AsGiven, "prod.a.orders.matched;order.side=Buy.Now 1"),
        (Naming::SnakeCase, "prod.a.orders_matched;order_side=Buy.Now 1"),
        (Naming::KebabCase, "prod.a.orders-matched;order-side=Buy.Now 1"),
        (Naming::CamelCase, "prod.a.ordersMatched;orderSide=Buy.Now 1"),
        (Naming::PascalCase, "prod.a.OrdersMatched;OrderSide=Buy.Now 1"),
    ] {
        let mut carbon =
            Carbon::new(|graphite| graphite.style(Style::new().prefix("prod.a.").naming(naming)));
        assert_eq!(carbon.gets(&registry.collect()), [line]);
    }
    let style = Style::new().time_unit(TimeUnit::Milliseconds);
    let text = Carbon::new(|graphite| graphite.style(style).dotted())
        .gets(&every_kind().collect())
        .join("\n");
    assert_mentions(
        text,
        &[
            "age 90000\n",
            "backup.active 1\n",
            "slo.count 4\n",
            "slo.le_10 2\n",
            "slo.max 500",
            "size.max 4\n",
            "build.version.1_2 1\n",
        ],
    );
}

#[test]
fn awkward_text_breaks_no_line_and_joins_no_series() {
    for seed in 0..20 {
        let (registry, count) = awkward_counters(seed);
        let style = Style::new()
            .naming([Naming::AsGiven, Naming::SnakeCase, Naming::CamelCase][seed as usize % 3]);
        let mut carbon = Carbon::new(|graphite| {
            if seed % 2 == 0 { graphite.dotted() } else { graphite }.style(style)
        });
        let lines = carbon.gets(&registry.collect());
        let points: Vec<[&str; 2]> = lines
            .iter()
            .map(|line| line.split_whitespace().collect::<Vec<_>>().try_into().unwrap())
            .collect();
        assert_each_count_once(points.iter().map(|point| point[1].parse().unwrap()), count);
        assert_eq!(
            points.iter().map(|point| point[0]).collect::<BTreeSet<_>>().len() as u64,
            count
        );
    }
}

#[test]
fn a_running_series_keeps_its_path_and_a_clash_is_reported_once() {
    let (registry, log) = reporting(Registry::builder());
    let mut carbon = Carbon::new(|graphite| graphite);
    registry.gauge("x.count", &[("k", "a b")]).set(7.0);
    assert_eq!(carbon.gets(&registry.collect()), ["x.count;k=a_b 7"]);

    shardmeter::Timer::builder("x")
        .tag("k", "a_b")
        .totals_only()
        .register(&registry)
        .unwrap()
        .record(SECOND);
    for _ in 0..2 {
        let lines = carbon.gets(&registry.collect().select(|id| id.name().starts_with('x')));
        assert_eq!(
            lines,
            [
                "x.count;duplicate=badf700d;k=a_b 1",
                "x.sum;duplicate=badf700d;k=a_b 1",
                "x.count;k=a_b 7"
            ]
        );
    }
    assert_eq!(
        log.take(),
        ["`x` has a series that Graphite would take for another, so it gets the tag `duplicate`"]
    );
}

#[test]
fn a_marked_series_keeps_its_path_when_its_rival_goes_and_returns() {
    let ((registry, _), mut carbon) =
        (reporting(Registry::builder()), Carbon::new(|graphite| graphite));
    let mut lines = || carbon.gets(&registry.collect().select(|id| id.name().starts_with('a')));
    registry.counter("a b", &[]).add(100);
    registry.counter("a_b", &[]).add(2);
    let marked = lines().remove(1);
    assert!(marked.starts_with("a_b;duplicate=") && marked.ends_with(" 2"), "{marked}");
    registry.remove(&shardmeter::Id::new("a b", &[]));
    assert_eq!(lines(), [&*marked]);
    registry.counter("a b", &[]).add(5);
    assert_eq!(lines(), ["a_b 5", &marked]);
}

#[test]
fn what_is_kept_between_exports_follows_series_that_come_and_go() {
    let ((registry, _), mut rng) = (reporting(Registry::builder()), fastrand::Rng::with_seed(3));
    let (mut carbon, mut before) = (Carbon::new(|graphite| graphite), BTreeMap::new());
    registry.counter("first", &[]).inc();
    for _ in 0..40 {
        for _ in 0..rng.usize(..400) {
            let name = ["a", "b c", "b_c", "b|c"][rng.usize(..4)];
            let value = rng.u32(..900).to_string();
            match rng.u8(..3) {
                0 => _ = registry.remove(&shardmeter::Id::new(name, &[("n", &value)])),
                _ => registry.counter(name, &[("n", &value)]).inc(),
            }
        }
        let snapshot = registry.collect();
        let lines = carbon.gets(&snapshot);
        let paths = lines.iter().map(|line| line.split_once(' ').unwrap().0.to_owned());
        let now: BTreeMap<_, _> = snapshot.iter().map(|one| one.id().clone()).zip(paths).collect();
        let distinct: BTreeSet<_> = now.values().collect();
        assert_eq!(distinct.len(), snapshot.len());
        for (id, path) in &now {
            match before.get(id) {
                Some(old) => assert_eq!(path, old),
                None if path.contains("duplicate") => {
                    let usual = format!("b_c;n={}", id.tag("n").unwrap());
                    assert!(distinct.contains(&usual), "{path} has no rival");
                }
                None => {}
            }
        }
        before = now;
    }
}

#[test]
fn nan_and_infinity_cost_only_their_own_value() {
    let (registry, _) = mocked();
    for (name, value) in
        [("a", f64::NAN), ("b", f64::INFINITY), ("c", 1e300), ("d", f64::NEG_INFINITY)]
    {
        Gauge::builder(name).register_fn(&registry, move || value).unwrap();
    }
    registry.timer("idle", &[]);
    assert_eq!(
        Carbon::new(|graphite| graphite).gets(&registry.collect()),
        ["c 1e+300", "idle.count 0", "idle.sum 0", "idle.max 0"]
    );
}

#[test]
fn it_reconnects_and_a_receiver_that_is_down_or_stuck_is_named() -> TestResult {
    let (registry, port) = (Registry::new(), free_port());
    let collector = patient_collector(&registry)
        .every(3600 * SECOND)
        .export(Graphite::new(format!("localhost:{port}"))?)
        .start()?;
    let orders = registry.counter("orders.matched", &[("side", "buy")]);
    orders.add(3);
    assert_mentions(
        collector.flush().unwrap_err(),
        &["graphite", &format!("cannot send to localhost:{port}")],
    );
    for expected in ["orders.matched;side=buy 3 ", "orders.matched;side=buy 4 "] {
        let carbon = TcpListener::bind(("127.0.0.1", port))?;
        collector.flush()?;
        assert_mentions(read_one(&carbon), &[expected]);
        orders.inc();
    }
    drop(collector);

    let (stuck, long) = (TcpListener::bind("127.0.0.1:0")?, "x".repeat(200));
    (0..40_000)
        .for_each(|n| registry.counter(&long, &[("n", &n.to_string()), (&long, &long)]).inc());
    assert_mentions(
        Graphite::new(stuck.local_addr()?)?.export(&registry.collect()).unwrap_err(),
        &["stopped reading"],
    );
    Ok(())
}

#[test]
fn a_malformed_address_is_refused_and_not_repeated() {
    for address in [
        "",
        "host",
        "host:0",
        "host:70000",
        ":2003",
        "tcp://host:2003",
        "user:secret@host:2003",
        "::1:2003",
    ] {
        let error = Graphite::new(address).unwrap_err().to_string();
        assert!(error.contains("Graphite address") && !error.contains("secret"), "{error}");
    }
    assert!(Graphite::new("[::1]:2003").is_ok());
}

#[test]
fn no_two_deltas_fall_on_one_point_until_the_clock_is_set_far_back() -> TestResult {
    let (carbon, (registry, clock)) = (std::net::TcpListener::bind("127.0.0.1:0")?, mocked());
    let graphite = || Graphite::new(carbon.local_addr().unwrap()).unwrap();
    assert_mentions(graphite().resolution(1500 * MS).unwrap_err(), &["whole number"]);
    let (mut graphite, mut earlier) = (graphite().resolution(10 * SECOND)?, registry.collect());
    for (forward, back, time) in
        [(20, 0, 620), (3, 0, 630), (30, 0, 650), (0, 9, 660), (0, 100, 540)]
    {
        registry.counter("n", &[]).inc();
        clock.advance(forward * SECOND);
        clock.rewind(back * SECOND);
        let latest = registry.collect();
        graphite.export(&latest.since(&earlier)).unwrap();
        earlier = latest;
        assert_mentions(
            std::io::read_to_string(carbon.accept()?.0)?,
            &[&format!("n 1 1767225{time}\n")],
        );
    }
    Ok(())
}
