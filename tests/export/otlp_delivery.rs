//! OTLP against a receiver that misbehaves.

use std::{collections::BTreeMap, thread, time::SystemTime};

use opentelemetry_proto::tonic::metrics::v1::{metric::Data, number_data_point::Value};
use shardmeter::{
    Collector, Registry,
    export::{Export, Exporter, Temporality, otlp::Otlp},
};

use crate::{
    receiver::{Answer, Receiver, status},
    support::*,
};

#[derive(Debug)]
struct Point {
    start: u64,
    time: u64,
    value: i64,
    attributes: String,
}

/// The points of the sum `jobs` in what the receiver took.
fn jobs(receiver: &Receiver) -> Vec<Point> {
    let points = |data| if let Data::Sum(sum) = data { sum.data_points } else { Vec::new() };
    let each = receiver.data("jobs").into_iter().flat_map(points).map(|point| {
        let Some(Value::AsInt(value)) = point.value else { panic!("{point:?}") };
        let (start, time) = (point.start_time_unix_nano, point.time_unix_nano);
        Point { start, time, value, attributes: format!("{:?}", point.attributes) }
    });
    each.collect()
}

fn pause(seconds_or_date: impl std::fmt::Display) -> Answer {
    Answer::Reply(429, format!("Retry-After: {seconds_or_date}\r\n"), Vec::new())
}

#[test]
fn deltas_add_up_and_never_overlap_through_every_kind_of_outage() -> TestResult {
    let faults =
        [status(504), status(503), pause(1), Answer::Hang, Answer::Reset, pause(3), status(502)];
    let receiver =
        Receiver::start(faults.into_iter().flat_map(|fault| [Answer::Take, Answer::Take, fault]));
    let registry = Registry::builder().on_error(|_| {}).build();
    let otlp = Otlp::builder(receiver.url())
        .timeout(2 * SECOND)
        .max_request_bytes(600)
        .gzip(true)
        .build()?;
    let export = Export::new(otlp).temporality(Temporality::Delta);
    let collector = patient_collector(&registry).every(5 * MS).export(export).start()?;
    let mut rounds = 0;
    while !receiver.is_through_script() {
        (0..20).for_each(|n| registry.counter("jobs", &[("n", &n.to_string())]).inc());
        rounds += 1;
        thread::sleep(MS);
    }
    collector.stop()?;

    let mut by_series: BTreeMap<_, Vec<Point>> = BTreeMap::new();
    jobs(&receiver)
        .into_iter()
        .for_each(|point| by_series.entry(point.attributes.clone()).or_default().push(point));
    assert_eq!(by_series.len(), 20);
    for points in by_series.values() {
        assert_eq!(points.iter().map(|point| point.value).sum::<i64>(), rounds);
        assert!(points.windows(2).all(|pair| pair[0].time <= pair[1].start), "{points:?}");
    }
    assert!(receiver.taken().iter().all(|body| body.len() <= 600));
    Ok(())
}

#[test]
fn a_receiver_that_is_not_there_at_first_gets_everything() -> TestResult {
    // Bound and not listening, so it refuses connections and no other test can take its port.
    let socket = tokio::net::TcpSocket::new_v4()?;
    socket.bind("127.0.0.1:0".parse()?)?;
    let (registry, errors) = reporting(Registry::builder());
    let otlp = Otlp::builder(format!("http://{}/v1/metrics", socket.local_addr()?))
        .timeout(SECOND)
        .build()?;
    let export = Export::new(otlp).temporality(Temporality::Delta);
    let collector = patient_collector(&registry).every(5 * MS).export(export).start()?;
    registry.counter("jobs", &[]).add(3);
    eventually("it is reported", || errors.text().contains("otlp: cannot reach http://127.0.0.1"));

    let listener =
        tokio::runtime::Runtime::new()?.block_on(async { socket.listen(16)?.into_std() })?;
    listener.set_nonblocking(false)?;
    let receiver = Receiver::on(listener, []);
    registry.counter("jobs", &[]).add(4);
    collector.stop()?;
    assert_eq!(jobs(&receiver).iter().map(|point| point.value).sum::<i64>(), 7);
    Ok(())
}

#[test]
fn only_what_the_specification_allows_is_retried() -> TestResult {
    let snapshot = every_kind().collect();
    for code in [429, 502, 503, 504, 400, 401, 404, 413, 500, 501, 307] {
        let receiver =
            Receiver::start([Answer::Reply(code, "Location: /elsewhere\r\n".into(), Vec::new())]);
        let result = Otlp::builder(receiver.url()).build()?.export(&snapshot);
        let is_retried = [429, 502, 503, 504].contains(&code);
        assert_eq!(
            (result.is_ok(), receiver.received().len()),
            (is_retried, 1 + usize::from(is_retried))
        );
        result.unwrap_or_else(|error| assert_mentions(error, &[&code.to_string()]));
    }
    Ok(())
}

#[test]
fn a_pause_is_kept_in_seconds_or_as_a_date_even_into_the_next_export() -> TestResult {
    let snapshot = every_kind().collect();
    for long in [pause(600), pause(httpdate::fmt_http_date(SystemTime::now() + 600 * SECOND))] {
        let receiver = Receiver::start([long]);
        let mut otlp = Otlp::builder(receiver.url()).build()?;
        assert_mentions(otlp.export(&snapshot).unwrap_err(), &["429"]);
        assert_mentions(otlp.export(&snapshot).unwrap_err(), &["asked for a pause"]);
        assert_eq!(receiver.received().len(), 1);
    }
    Ok(())
}

#[test]
fn a_partial_success_is_reported_and_never_sent_again() -> TestResult {
    let receiver = Receiver::start([Answer::Reply(
        200,
        String::new(),
        b"\x0a\x0b\x08\x02\x12\x07too old".into(),
    )]);
    let (registry, errors) = reporting(Registry::builder());
    registry.counter("jobs", &[]).add(3);
    let export =
        Export::new(Otlp::builder(receiver.url()).build()?).temporality(Temporality::Delta);
    let collector = patient_collector(&registry).every(MS).export(export).start()?;
    eventually("it is reported", || errors.text().contains("rejected 2 points: too old"));
    collector.stop()?;
    assert_eq!(jobs(&receiver).iter().map(|point| point.value).sum::<i64>(), 3);
    Ok(())
}

#[tokio::test(flavor = "current_thread")]
async fn a_stop_gives_up_on_a_silent_receiver_inside_a_runtime() -> TestResult {
    let receiver = Receiver::start([Answer::Hang]);
    let otlp = Otlp::builder(receiver.url()).timeout(3600 * SECOND).build()?;
    let collector =
        Collector::builder(&Registry::new()).stop_timeout(200 * MS).export(otlp).start()?;
    assert_mentions(
        collector.stop().unwrap_err(),
        &["otlp: it did not finish within the stop timeout"],
    );
    Ok(())
}

#[test]
fn secrets_are_sent_and_never_shown() -> TestResult {
    let receiver = Receiver::start([Answer::Reply(
        401,
        String::new(),
        b"who is s3cret-token? ?key=pa55word".into(),
    )]);
    let url = receiver.url().replace("://", "://me:pa55word@") + "?key=pa55word";
    let builder = Otlp::builder(url).header("A-Tenant", "3").header("X-Key", "Bearer s3cret-token");
    let mut otlp = builder.clone().build()?;
    let error = otlp.export(&every_kind().collect()).unwrap_err();
    assert_mentions(
        &receiver.received()[0].head,
        &["x-key: bearer s3cret-token", "application/x-protobuf"],
    );
    let malformed = builder.clone().header("X-Key", "s3cret\n").build().unwrap_err();
    let shown = format!("{builder:?} {otlp:?} {error} {error:?} {malformed} {malformed:?}");
    assert!(
        shown.contains("401") && !shown.contains("cret") && !shown.contains("pa55word"),
        "{shown}"
    );
    Ok(())
}

#[test]
fn what_another_status_refuses_is_dropped_counted_and_reported() -> TestResult {
    for code in [400, 401, 413, 500] {
        let (receiver, registry) = (Receiver::start([status(code)]), Registry::new());
        let add = |count| {
            (0..20).for_each(|n| registry.counter("jobs", &[("n", &n.to_string())]).add(count))
        };
        let export =
            Export::new(Otlp::builder(receiver.url()).build()?).only(|id| id.name() == "jobs");
        let collector = patient_collector(&registry).every(3600 * SECOND);
        let collector = collector.export(export.temporality(Temporality::Delta)).start()?;
        add(100);
        assert_mentions(
            collector.flush().unwrap_err(),
            &[&code.to_string(), "20 series are dropped"],
        );
        add(1);
        assert_eq!(collector.stop()?.find("shardmeter.export.failures").counter()?, 1);
        assert_eq!(jobs(&receiver).iter().map(|point| point.value).sum::<i64>(), 20);
        let [first, second, ..] = &receiver.received()[..] else { panic!("there were several") };
        assert_eq!(second.body.len() <= first.body.len() / 2, code == 413);
    }
    Ok(())
}

#[test]
fn a_partial_success_that_rejects_nothing_is_a_success() -> TestResult {
    let warning = Answer::Reply(200, String::new(), b"\x0a\x08\x12\x06moving".into());
    Otlp::builder(Receiver::start([warning]).url())
        .build()?
        .export(&every_kind().collect())
        .unwrap();
    Ok(())
}

#[test]
fn a_derived_name_gives_way_to_a_meter() -> TestResult {
    let (receiver, (registry, errors)) = (Receiver::start([]), reporting(Registry::builder()));
    registry.meter::<shardmeter::meter::ConcurrentGauge>("pool", &[]);
    registry.gauge("pool.max", &[]);
    Otlp::builder(receiver.url()).build()?.export(&registry.collect()).unwrap();
    assert_mentions(String::from_utf8_lossy(&receiver.taken()[0]), &["pool.max_"]);
    assert_mentions(errors.text(), &["`pool` has its max as `pool.max_`"]);
    Ok(())
}

#[test]
fn points_have_a_length_and_keep_their_start_after_the_clock_steps_back() -> TestResult {
    let ((registry, mock), [deltas, totals]) = (mocked(), [[], []].map(Receiver::start));
    let [mut of_deltas, mut of_totals] =
        [&deltas, &totals].map(|receiver| Otlp::builder(receiver.url()).build().unwrap());
    let (counter, mut earlier) = (registry.counter("jobs", &[]), registry.collect());
    for back in [0, 35, 0, 0, 0, 0] {
        counter.inc();
        mock.rewind(back * SECOND);
        mock.advance(10 * SECOND);
        let latest = registry.collect();
        of_deltas.export(&latest.since(&earlier)).unwrap();
        of_totals.export(&latest).unwrap();
        earlier = latest;
    }
    let (deltas, totals) = (jobs(&deltas), jobs(&totals));
    let lengths: Vec<_> = deltas.iter().map(|point| point.time - point.start).collect();
    assert_eq!(lengths, [10_000_000_000; 6]);
    assert!(totals.iter().all(|point| point.start < point.time));
    assert!(totals[1..].iter().all(|point| point.start == totals[1].start), "{totals:?}");
    Ok(())
}

#[test]
fn deltas_leave_out_idle_totals_of_every_kind_and_keep_levels() -> TestResult {
    let (receiver, registry) = (Receiver::start([]), every_kind());
    let mut otlp = Otlp::builder(receiver.url()).build()?;
    let earlier = registry.collect();
    registry.counter("jobs", &[("is", "idle")]);
    registry.counter("jobs", &[("is", "busy")]).inc();
    let interval = registry.collect().since(&earlier);
    otlp.export(&interval).unwrap();
    let are_sent =
        |names: &[&str]| Vec::from_iter(names.iter().map(|name| receiver.data(name).len()));
    assert_eq!(are_sent(&["orders", "energy", "hits", "latency", "slo", "size", "gc"]), [0; 7]);
    assert_eq!(are_sent(&["depth", "queued", "hits.rate", "sessions"]), [1; 4]);
    assert_eq!(jobs(&receiver).len(), 1);

    otlp.export(&interval.select(|id| id.name() == "orders")).unwrap();
    assert_eq!(receiver.received().len(), 1);
    Ok(())
}

#[test]
fn a_unit_that_comes_late_is_reported_once() -> TestResult {
    let (receiver, (registry, errors)) = (Receiver::start([]), reporting(Registry::builder()));
    let mut otlp = Otlp::builder(receiver.url()).build()?;
    registry.counter("sent", &[]).inc();
    for unit in [None, Some("bytes"), Some("bytes")] {
        registry.describe("sent", None, unit)?;
        otlp.export(&registry.collect()).unwrap();
    }
    assert_eq!(errors.take(), ["invalid unit of `sent`: it came after the first export over OTLP"]);
    Ok(())
}

#[test]
fn deltas_follow_each_other_while_the_clock_stands_still() -> TestResult {
    let ((registry, mock), receiver) = (mocked(), Receiver::start([]));
    let mut otlp = Otlp::builder(receiver.url()).build()?;
    let (counter, mut earlier) = (registry.counter("jobs", &[]), registry.collect());
    for pause in [10, 0, 0, 10] {
        counter.inc();
        mock.advance(pause * SECOND);
        let latest = registry.collect();
        otlp.export(&latest.since(&earlier)).unwrap();
        earlier = latest;
    }
    let points = jobs(&receiver);
    let follows =
        |at: usize| points[at].start == points[at - 1].time && points[at].start < points[at].time;
    assert!((1..4).all(follows), "{points:?}");
    Ok(())
}
