//! DogStatsD, read by the grammar in Datadog's documentation.

use std::{collections::BTreeSet, net::UdpSocket};

use shardmeter::{
    Registry, Snapshot,
    export::{Exporter, Style, TimeUnit, datadog::DogStatsd},
};

use crate::support::*;

#[derive(Debug)]
struct Line {
    text: String,
    name: String,
    value: f64,
    sort: String,
    /// As the agent counts it.
    times: u64,
    tags: Vec<String>,
}

fn parse(text: &str) -> Line {
    let (rest, tags) = text.split_once("|#").unwrap_or((text, ""));
    let (rest, rate) =
        rest.split_once("|@").map_or((rest, 1.0), |(rest, rate)| (rest, rate.parse().unwrap()));
    let ((name, value), sort) =
        rest.split_once('|').and_then(|(rest, sort)| Some((rest.split_once(':')?, sort))).unwrap();
    let (value, tags): (f64, Vec<String>) =
        (value.parse().unwrap(), tags.split_terminator(',').map(String::from).collect());
    let is_made_of = |text: &str, others: &str| {
        text.len() <= 200
            && text.starts_with(char::is_alphabetic)
            && text.chars().all(|c| c.is_alphanumeric() || others.contains(c))
    };
    assert!(name.is_ascii() && is_made_of(name, "_."), "{text}");
    assert!(tags.iter().all(|tag| is_made_of(tag, "_-:./")), "{text}");
    assert!(
        value.is_finite() && ["c", "g", "d"].contains(&sort) && rate > 0.0 && rate <= 1.0,
        "{text}"
    );
    Line {
        text: text.into(),
        name: name.into(),
        value,
        sort: sort.into(),
        times: (1.0 / rate) as u64,
        tags,
    }
}

/// All that is waiting. Loopback delivers a datagram before its `send` returns.
fn drain(
    most_bytes: usize,
    mut receive: impl FnMut(&mut [u8]) -> std::io::Result<usize>,
) -> Vec<Line> {
    let (mut lines, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
    while let Ok(len) = receive(&mut buffer) {
        let datagram = str::from_utf8(&buffer[..len]).unwrap();
        assert!(len <= most_bytes || datagram.lines().count() == 1);
        lines.extend(datagram.split_terminator('\n').map(parse));
    }
    lines
}

struct Agent(UdpSocket);

impl Agent {
    fn on(port: u16) -> Self {
        let socket = UdpSocket::bind(("127.0.0.1", port)).unwrap();
        socket.set_read_timeout(Some(50 * MS)).unwrap();
        Self(socket)
    }

    fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    fn exporter(&self) -> DogStatsd {
        DogStatsd::udp(self.0.local_addr().unwrap()).unwrap()
    }

    fn lines(&self) -> Vec<Line> {
        drain(1432, |buffer| self.0.recv(buffer))
    }

    fn gets(&self, mut exporter: DogStatsd, registry: &Registry) -> Vec<Line> {
        exporter.export(&registry.collect().since(&Snapshot::default())).unwrap();
        self.lines()
    }
}

fn text(lines: &[Line]) -> String {
    lines.iter().map(|line| line.text.clone() + "\n").collect()
}

#[test]
fn totals_are_counts_levels_are_gauges_and_samples_are_distributions() {
    let agent = Agent::on(0);
    let lines = agent.gets(agent.exporter(), &every_kind());
    assert_mentions(
        text(&lines),
        &[
            "orders:3|c|#side:buy\n",
            "energy:1.5|c\n",
            "hits:10|c\nhits.rate_mean:0.16",
            "depth:7.5|g\n",
            "queued:0|g\nqueued:-2|g\n",
            "sessions.max:3|g\n",
            "backup.active:1|g\n",
            "build:1|g|#version:1.2\n",
            "pool.count:5|g\n",
            "gc.count:4|c\ngc.sum:2|c\n",
            "size:2|d\nsize:3|d\nsize:4|d\nslo:0|d\n",
            "slo.le_0_01:2|c\n",
        ],
    );
    let others = text(&agent.gets(agent.exporter(), &signed_and_coarse()));
    assert_mentions(others, &["coarse.count:2|c\n", "coarse.max:0.05|g\n", "pnl:-100|d\n"]);

    agent.exporter().export(&every_kind().collect()).unwrap();
    assert!(
        agent.lines().iter().all(|line| line.sort == "g"),
        "totals that are no deltas must not be added up"
    );
}

#[test]
fn the_distributions_of_two_hosts_merge_into_the_right_counts_and_quantiles() {
    let (agent, mut recorded, mut received) = (Agent::on(0), Vec::new(), Vec::new());
    for host in [1, 50] {
        let registry = Registry::new();
        for times in 1..=200 {
            let micros = host * times * 7;
            (0..times).for_each(|_| registry.timer("t", &[]).record_nanos(micros * 1000));
            recorded.extend((0..times).map(|_| micros as f64));
        }
        let lines = agent.gets(
            agent.exporter().style(Style::new().time_unit(TimeUnit::Microseconds)),
            &registry,
        );
        assert!(lines.iter().all(|line| (&*line.name, &*line.sort) == ("t", "d")));
        received.extend(lines.iter().flat_map(|line| (0..line.times).map(|_| line.value)));
    }
    [&mut recorded, &mut received].into_iter().for_each(|all| all.sort_by(f64::total_cmp));
    assert_eq!(received.len(), recorded.len());
    received
        .iter()
        .zip(&recorded)
        .for_each(|(&received, &recorded)| assert_within(received, recorded, 0.01));
}

#[test]
fn awkward_text_breaks_no_line_and_joins_no_series() {
    let agent = Agent::on(0);
    for seed in 0..10 {
        let (registry, count) = awkward_counters(seed);
        let lines = agent.gets(agent.exporter(), &registry);
        assert_each_count_once(lines.iter().map(|line| line.value), count);
        let normal = |text: &str| {
            (0..4)
                .fold(text.to_owned(), |text, _| text.replace("__", "_"))
                .trim_end_matches('_')
                .to_owned()
        };
        let series = lines.iter().map(|line| {
            (
                normal(&line.name),
                line.tags.iter().map(|tag| normal(&tag.to_lowercase())).collect::<BTreeSet<_>>(),
            )
        });
        assert_eq!(series.collect::<BTreeSet<_>>().len() as u64, count, "seed {seed}");
    }
}

#[test]
fn a_distribution_shares_its_name_with_no_other_series() {
    let (agent, (registry, _)) = (Agent::on(0), reporting(Registry::builder()));
    registry.timer("db-calls", &[]).record(SECOND);
    registry.counter("db_calls", &[]).inc();
    let lines = text(&agent.gets(agent.exporter(), &registry));
    assert_mentions(lines, &["db_calls:1|d\n", "db_calls:1|c|#duplicate:"]);
}

#[test]
fn a_tag_with_no_value_hides_no_clash() {
    let (agent, (registry, _)) = (Agent::on(0), reporting(Registry::builder()));
    registry.counter("n", &[("a", "x")]).add(1);
    registry.counter("n", &[("a", "X")]).add(2);
    let variables = [("DD_DOGSTATSD_PORT", &*agent.port().to_string()), ("DD_TAGS", "canary")];
    let lines = text(&agent.gets(DogStatsd::from_vars(variables).unwrap(), &registry));
    assert_mentions(lines, &["n:1|c|#a:x,canary\n", "n:2|c|#a:X,canary,duplicate:"]);
}

#[test]
fn a_meters_own_tag_wins_over_a_variables_in_any_case() {
    let (agent, registry) = (Agent::on(0), Registry::new());
    registry.counter("n", &[("version", "own")]).inc();
    let variables = [("DD_DOGSTATSD_PORT", &*agent.port().to_string()), ("DD_VERSION", "2")];
    let style = Style::new().naming(shardmeter::export::Naming::PascalCase);
    let lines = agent.gets(DogStatsd::from_vars(variables).unwrap().style(style), &registry);
    assert_eq!(text(&lines), "N:1|c|#Version:own\n");
}

#[cfg(target_os = "linux")]
#[test]
fn counts_wait_while_a_local_agent_is_down() -> TestResult {
    let (registry, port) = (Registry::new(), Agent::on(0).port());
    let collector = patient_collector(&registry)
        .every(3600 * SECOND)
        .export(DogStatsd::udp(format!("localhost:{port}"))?)
        .start()?;
    for _ in 0..3 {
        registry.counter("orders", &[]).add(2);
        assert_mentions(
            collector.flush().unwrap_err(),
            &["dogstatsd", "cannot send to localhost", "refused"],
        );
    }
    let agent = Agent::on(port);
    collector.flush()?;
    collector.stop()?;
    let orders: Vec<_> = agent.lines().into_iter().filter(|line| line.name == "orders").collect();
    assert_eq!(text(&orders), "orders:6|c\n");
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_unix_agent_that_is_missing_and_then_stalls_gets_each_count_once() -> TestResult {
    let (folder, registry) = (tempfile::tempdir()?, Registry::new());
    let path = folder.path().join("dsd.socket");
    let exporter = DogStatsd::unix(&path)?.max_datagram_bytes(2000);
    let collector = patient_collector(&registry).every(3600 * SECOND).export(exporter).start()?;
    (1..=20_000).for_each(|n| registry.counter("orders", &[("n", &n.to_string())]).add(n));
    assert_mentions(collector.flush().unwrap_err(), &["dsd.socket"]);

    let agent = std::os::unix::net::UnixDatagram::bind(&path)?;
    assert_mentions(collector.flush().unwrap_err(), &["stopped reading"]);
    agent.set_read_timeout(Some(50 * MS))?;
    let (stopping, mut lines) = (std::thread::spawn(|| collector.stop().map(drop)), Vec::new());
    let mut is_over = false;
    while !std::mem::replace(&mut is_over, stopping.is_finished()) {
        lines.extend(drain(2000, |buffer| agent.recv(buffer)));
    }
    stopping.join().unwrap()?;
    assert_each_count_once(
        lines.iter().filter(|line| line.name == "orders").map(|line| line.value),
        20_000,
    );
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_line_that_is_too_long_is_reported_though_its_batch_was_sent_in_two_exports() -> TestResult {
    let (folder, registry) = (tempfile::tempdir()?, Registry::builder().max_tags(64).build());
    let path = folder.path().join("dsd.socket");
    let agent = std::os::unix::net::UnixDatagram::bind(&path)?;
    agent.set_read_timeout(Some(50 * MS))?;
    let tags = (0..64).map(|n| (format!("key{n}"), "x".repeat(190)));
    shardmeter::Counter::builder("a").tags(tags).register(&registry)?.inc();
    // A datagram for each of these is more than the socket holds, so the first export stops part of the way.
    (0..1000).for_each(|n| registry.counter("b", &[("n", &n.to_string())]).inc());
    let mut exporter = DogStatsd::unix(&path)?.max_datagram_bytes(1);
    assert_mentions(exporter.export(&registry.collect()).unwrap_err(), &["stopped reading"]);

    registry.clear();
    registry.counter("c", &[]).inc();
    let exporting = std::thread::spawn(move || exporter.export(&registry.collect()).unwrap_err());
    while !exporting.is_finished() {
        drain(100, |buffer| agent.recv(buffer));
    }
    assert_mentions(exporting.join().unwrap(), &["1 lines are dropped"]);
    Ok(())
}

#[test]
fn the_variables_choose_the_agent_and_add_tags() {
    let (agent, registry) = (Agent::on(0), Registry::new());
    registry.counter("n", &[("version", "own")]).inc();
    let (port, other) = (agent.port().to_string(), Agent::on(0));
    let (url, other_port) = (format!("udp://127.0.0.1:{port}"), other.port().to_string());
    let tags = [
        ("DD_ENV", "prod"),
        ("DD_SERVICE", " "),
        ("DD_VERSION", "2"),
        ("DD_ENTITY_ID", "e-1"),
        ("DD_TAGS", "env:x team:a:b canary team:c"),
    ];
    for place in [
        [("DD_AGENT_HOST", "127.0.0.1"), ("DD_DOGSTATSD_PORT", &*port)],
        [("DD_AGENT_HOST", ""), ("DD_DOGSTATSD_PORT", &port)],
        [("DD_AGENT_HOST", &url[6..]), ("DD_DOGSTATSD_PORT", &other_port)],
        [("DD_DOGSTATSD_URL", &url), ("DD_DOGSTATSD_PORT", &other_port)],
    ] {
        let lines =
            agent.gets(DogStatsd::from_vars(place.into_iter().chain(tags)).unwrap(), &registry);
        assert_eq!(
            text(&lines),
            "n:1|c|#canary,dd.internal.entity_id:e-1,env:prod,team:a:b,team:c,version:own\n",
            "{place:?}"
        );
    }
    for (variable, value, shown) in [
        ("DD_AGENT_HOST", "fd00::1", "[fd00::1]:8125"),
        ("DD_DOGSTATSD_URL", "unix:///x/s", "\"/x/s\""),
        ("DD_DOGSTATSD_SOCKET", "/y", "\"/y\""),
    ] {
        assert_mentions(format!("{:?}", DogStatsd::from_vars([(variable, value)])), &[shown]);
    }
    for wrong in [
        ("DD_DOGSTATSD_PORT", "x"),
        ("DD_DOGSTATSD_URL", "tcp://a:1"),
        ("DD_DOGSTATSD_URL", "unix://"),
        ("DD_AGENT_HOST", "a b"),
        ("DD_TAGS", ":x"),
    ] {
        assert_mentions(DogStatsd::from_vars([wrong]).unwrap_err(), &[wrong.0]);
    }
}

#[test]
fn no_sample_rate_is_under_the_agents_floor() {
    let agent = Agent::on(0);
    for count in [249_999_999, 250_000_001, 1_000_000_000, 77_777_777_777] {
        let registry = Registry::new();
        registry.summary("size", &[]).record_many(1.0, count);
        let lines = agent.gets(agent.exporter(), &registry);
        assert!(lines.iter().all(|line| 1.0 / line.times as f64 > 3.845e-9));
        assert_eq!(lines.iter().map(|line| line.times).sum::<u64>(), count);
    }
}

#[test]
fn only_a_variable_sets_the_host_that_a_series_is_filed_under() {
    let (agent, registry) = (Agent::on(0), Registry::new());
    registry.counter("n", &[("host", "db1")]).inc();
    registry.timer("t", &[("Host", "db2")]).record(SECOND);
    let variables = [("DD_DOGSTATSD_PORT", &*agent.port().to_string()), ("DD_TAGS", "host:own")];
    assert_mentions(
        text(&agent.gets(DogStatsd::from_vars(variables).unwrap(), &registry)),
        &["n:1|c|#exported_host:db1,host:own\n", "t:1|d|#exported_Host:db2,host:own\n"],
    );
}

#[test]
fn a_negative_gauge_shares_a_datagram_with_the_zero_before_it() {
    let (agent, registry) = (Agent::on(0), Registry::new());
    (0..40).for_each(|n| registry.gauge("level", &[("n", &n.to_string())]).set(-5.0));
    for bytes in [1, 20, 50, 100, 333] {
        agent.exporter().max_datagram_bytes(bytes).export(&registry.collect()).unwrap();
        let (mut buffer, mut pairs) = ([0; 2000], 0);
        while let Ok(len) = agent.0.recv(&mut buffer) {
            let lines = str::from_utf8(&buffer[..len]).unwrap().lines().map(parse);
            let values =
                Vec::from_iter(lines.filter(|line| line.name == "level").map(|line| line.value));
            assert!(values.chunks(2).all(|pair| pair == [0.0, -5.0]), "{bytes}: {values:?}");
            pairs += values.len() / 2;
        }
        assert_eq!(pairs, 40);
    }
}

#[cfg(unix)]
#[test]
fn an_agent_that_takes_streams_gets_each_packet_after_its_length() -> TestResult {
    use std::io::Read;

    let (folder, registry) = (tempfile::tempdir()?, Registry::new());
    let path = folder.path().join("dsd.socket");
    let agent = std::os::unix::net::UnixListener::bind(&path)?;
    (1..=1000).for_each(|n| registry.counter("orders", &[("n", &n.to_string())]).add(n));
    for scheme in ["unix", "unixstream"] {
        let url = format!("{scheme}://{}", path.display());
        DogStatsd::from_vars([("DD_DOGSTATSD_URL", url)])?.export(&registry.collect()).unwrap();
        let mut stream = agent.accept()?.0;
        let lines = drain(8192, |buffer| {
            let mut len = [0; 4];
            stream.read_exact(&mut len)?;
            let packet = &mut buffer[..u32::from_le_bytes(len) as usize];
            stream.read_exact(packet).map(|()| packet.len())
        });
        let orders = lines.iter().filter(|line| line.name == "orders");
        assert_each_count_once(orders.map(|line| line.value), 1000);
    }
    Ok(())
}

#[test]
fn the_variables_of_origin_detection_end_each_line() {
    let (agent, registry) = (Agent::on(0), Registry::new());
    registry.gauge("level", &[("a", "b")]).set(1.0);
    let (port, external) = (agent.port().to_string(), ("DD_EXTERNAL_ENV", "it-false,cn-|sh\nop"));
    for (variables, ending) in [
        ([external, ("DD_CARDINALITY", "LOW")], "|e:it-false,cn-shop|card:low"),
        ([external, ("DD_ORIGIN_DETECTION_ENABLED", "false")], ""),
        ([("DD_CARDINALITY", "some"), ("DATADOG_CARDINALITY", "high")], "|card:high"),
    ] {
        let variables = variables.into_iter().chain([("DD_DOGSTATSD_PORT", &*port)]);
        DogStatsd::from_vars(variables).unwrap().export(&registry.collect()).unwrap();
        let mut buffer = [0; 2000];
        let len = agent.0.recv(&mut buffer).unwrap();
        assert_eq!(str::from_utf8(&buffer[..len]).unwrap(), format!("level:1|g|#a:b{ending}\n"));
    }
}
