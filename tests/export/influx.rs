//! Influx's requests and failures. `tests/readers` has a real server read the lines.

use shardmeter::{
    Registry, Snapshot,
    export::{Endpoint, Export, Exporter, Temporality, influx::Influx},
};

use crate::{receiver::*, support::*};

fn url(receiver: &Receiver, path: &str) -> String {
    format!("http://127.0.0.1:{}{path}", receiver.port)
}

fn taken_text(receiver: &Receiver) -> String {
    String::from_utf8(receiver.taken().concat()).unwrap()
}

#[test]
fn version_2_gets_a_token_gzip_and_its_precision() -> TestResult {
    let receiver = Receiver::start([]);
    let path = "/api/v2/write?org=o&bucket=b&precision=ms";
    Influx::new(url(&receiver, path))?.token("t0ken\n")?.export(&every_kind().collect()).unwrap();
    assert_mentions(
        &receiver.received()[0].head,
        &[&format!("post {path} "), "authorization: token t0ken\n", "content-encoding: gzip"],
    );
    assert_mentions(
        taken_text(&receiver),
        &[
            "orders,side=buy value=3 1767225660000\n",
            "\nbackup active=1,value=60,max=60 ",
            "\nsize count=3,sum=9,p50=3,",
        ],
    );

    Influx::new(Endpoint::new(url(&receiver, "/write?db=m")).gzip(false))?
        .export(&every_kind().collect())
        .unwrap();
    assert!(!receiver.received()[1].head.contains("gzip"));
    assert_mentions(taken_text(&receiver), &["value=3 1767225660000000000\n"]);
    Ok(())
}

#[test]
fn no_tag_has_the_key_of_a_field() -> TestResult {
    let (receiver, (registry, _)) = (Receiver::start([]), mocked());
    let tags = [("count", "a"), ("value", "b")];
    registry.counter("n", &tags).inc();
    registry.timer("t", &tags);
    Influx::new(url(&receiver, "/write?db=m"))?.export(&registry.collect()).unwrap();
    assert_mentions(
        taken_text(&receiver),
        &["n,count=a,exported_value=b value=1 ", "t,exported_count=a,value=b count=0,"],
    );
    Ok(())
}

#[test]
fn deltas_arrive_once_whichever_batches_fail() -> TestResult {
    let script = [
        Answer::Take,
        status(503),
        Answer::Take,
        status(500),
        Answer::Take,
        status(413),
        status(401),
    ];
    let (receiver, registry) = (Receiver::start(script), Registry::new());
    let influx = Influx::new(url(&receiver, "/write?db=m"))?.batch_bytes(1000);
    let export = Export::new(influx).temporality(Temporality::Delta).only(|id| id.name() == "n");
    let collector = patient_collector(&registry).every(3600 * SECOND).export(export).start()?;
    (1..=300).for_each(|n| registry.counter("n", &[("n", &n.to_string())]).add(n));
    ["500", "413", "401"]
        .iter()
        .for_each(|status| assert_mentions(collector.flush().unwrap_err(), &[status]));
    collector.stop()?;

    let text = taken_text(&receiver);
    let values =
        text.lines().map(|line| line.split(' ').nth(1).unwrap()["value=".len()..].parse().unwrap());
    assert_each_count_once(values.filter(|&value| value > 0.0), 300);
    assert!(
        receiver.taken().iter().skip(3).all(|body| body.len() < 550),
        "a 413 halves the batches"
    );
    Ok(())
}

#[test]
fn a_batch_with_a_bad_line_is_reported_and_the_others_go_on() -> TestResult {
    let receiver = Receiver::start([Answer::Reply(
        400,
        String::new(),
        br#"{"error":"partial write: field type conflict"}"#.into(),
    )]);
    let error = Influx::new(url(&receiver, "/write?db=m"))?
        .batch_bytes(1)
        .export(&every_kind().collect())
        .unwrap_err();
    assert_mentions(error, &["400 Bad Request partial write: field type conflict"]);
    assert_eq!(receiver.taken().len(), every_kind().collect().len() - 1);
    Ok(())
}

#[test]
fn a_refusal_is_told_also_when_a_later_batch_fails() -> TestResult {
    let answers = [(400, "conflict"), (401, "expired")];
    let receiver = Receiver::start(
        answers.map(|(status, why)| Answer::Reply(status, String::new(), why.into())),
    );
    let mut influx = Influx::new(url(&receiver, "/write?db=m"))?.batch_bytes(1);
    assert_mentions(influx.export(&every_kind().collect()).unwrap_err(), &["400", "401"]);
    Ok(())
}

#[test]
fn no_error_shows_a_secret() -> TestResult {
    let echo = Answer::Reply(
        401,
        String::new(),
        br#"{"message":"no: Token SECRET1, SECRET2, SECRET3"}"#.into(),
    );
    for port in [Receiver::start([echo]).port, free_port()] {
        let endpoint =
            Endpoint::new(format!("http://me:SECRET2@127.0.0.1:{port}/write?db=m&p=SECRET3"))
                .timeout(300 * MS);
        let mut influx = Influx::new(endpoint)?.token("SECRET1")?;
        let shown = format!("{} {influx:?}", influx.export(&every_kind().collect()).unwrap_err());
        assert!(
            shown.contains(&format!("127.0.0.1:{port}/write")) && !shown.contains("SECRET"),
            "{shown}"
        );
    }
    for (wrong, part) in [
        (Influx::new("http://me:SECRET@host:8086"), "whole write URL"),
        (Influx::new("host/write?p=SECRET"), "Influx endpoint"),
        (Influx::new("http://host/write?p=SECRET&precision=d"), "precision"),
        (Influx::new("http://host/write")?.token("SEC\nRET SECRET"), "authorization"),
        (Influx::new("http://host/write")?.token(""), "token"),
    ] {
        let shown = wrong.unwrap_err().to_string();
        assert!(shown.contains(part) && !shown.contains("SECRET"), "{shown}");
    }
    Ok(())
}

#[test]
fn no_two_deltas_share_a_timestamp() -> TestResult {
    let (receiver, (registry, clock)) = (Receiver::start([]), mocked());
    let mut influx = Influx::new(url(&receiver, "/write?db=m&precision=s"))?;
    let mut earlier = registry.collect();
    for pause in [10_000, 200, 0, 5000] {
        registry.counter("n", &[]).inc();
        clock.advance(pause * MS);
        let latest = registry.collect();
        influx.export(&latest.since(&earlier)).unwrap();
        earlier = latest;
    }
    let text = taken_text(&receiver);
    let times = text.lines().filter_map(|line| line.strip_prefix("n value=1 17672256"));
    assert_eq!(Vec::from_iter(times), ["10", "11", "12", "15"]);
    Ok(())
}

#[test]
fn a_precision_is_spelled_as_its_path_knows_it() -> TestResult {
    for (path, given, sent, time) in [
        ("/write", "us", "u", "1767225660000000"),
        ("/influx/write", "second", "s", "1767225660"),
        ("/write", "m", "m", "29453761"),
        ("/api/v2/write", "u", "us", "1767225660000000"),
        ("/api/v2/write", "n", "ns", "1767225660000000000"),
        ("/api/v3/write_lp", "ms", "millisecond", "1767225660000"),
        ("/telegraf", "us", "us", "1767225660000000"),
    ] {
        let receiver = Receiver::start([]);
        let mut influx = Influx::new(url(&receiver, &format!("{path}?precision={given}&db=m")))?;
        influx.export(&every_kind().collect()).unwrap();
        assert_mentions(&receiver.received()[0].head, &[&format!("{path}?precision={sent}&db=m ")]);
        assert_mentions(taken_text(&receiver), &[&format!("value=3 {time}\n")]);
    }
    assert_mentions(
        Influx::new("http://a/api/v2/write?precision=h").unwrap_err(),
        &["only /write"],
    );
    Ok(())
}

/// Stores nothing of a batch that has a bad line, and fails the request with this number.
fn strict_influx(failing: usize) -> (Influx, std::sync::mpsc::Receiver<String>) {
    use std::io::{BufRead, BufReader, Read, Write};

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/api/v2/write?bucket=b", listener.local_addr().unwrap());
    let (store, stored) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        for (number, stream) in listener.incoming().enumerate() {
            let mut stream = BufReader::new(stream.unwrap());
            let head =
                (&mut stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
            let len =
                head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).max();
            let body = std::io::read_to_string((&mut stream).take(len.unwrap())).unwrap();
            let status = match body.contains("taken") {
                _ if number == failing => 500,
                true => 400,
                false => (body.lines().for_each(|line| _ = store.send(line.to_owned())), 204).1,
            };
            write!(stream.get_mut(), "HTTP/1.1 {status} X\r\nconnection: close\r\n\r\n").unwrap();
        }
    });
    (Influx::new(Endpoint::new(url).gzip(false)).unwrap(), stored)
}

#[test]
fn lines_that_are_refused_with_their_batch_cost_no_others() -> TestResult {
    for failing in [usize::MAX, 0, 1, 4] {
        let ((influx, stored), registry) = (strict_influx(failing), Registry::new());
        let export = Export::new(influx).temporality(Temporality::Delta);
        let collector = patient_collector(&registry).every(3600 * SECOND).export(export).start()?;
        for n in 1..=300 {
            registry.counter(["a", "n", "z"][n as usize % 3], &[("n", &n.to_string())]).add(n);
            registry.counter("o.taken", &[("n", &n.to_string())]).inc();
        }
        registry.counter("z", &[("n", "taken")]).inc();
        let errors = [(); 2].map(|()| collector.flush().unwrap_err().to_string());
        assert_mentions(errors.concat(), &["answered 400", "dropped with no try of their own"]);

        let values = stored.try_iter().filter(|line| line.contains(",n="));
        let values =
            values.map(|line| line.split(' ').nth(1).unwrap()["value=".len()..].parse().unwrap());
        assert_each_count_once(values.filter(|&value| value > 0.0), 300);
    }
    Ok(())
}

#[test]
fn lines_that_a_later_export_gives_up_on_are_reported_though_its_own_batch_is_taken() {
    let ((mut influx, _stored), registry) = (strict_influx(1), Registry::new());
    (0..1000).for_each(|n| registry.counter("taken", &[("n", &n.to_string())]).inc());
    assert_mentions(influx.export(&registry.collect()).unwrap_err(), &["400", "then", "500"]);

    registry.clear();
    registry.counter("orders", &[]).inc();
    let error = influx.export(&registry.collect()).unwrap_err();
    assert_mentions(error, &["dropped with no try of their own"]);
    influx.export(&registry.collect()).unwrap();
}

#[test]
fn a_refusal_of_version_3_names_its_cause() -> TestResult {
    let line = r#"{"line_number":1,"error_message":"invalid column type"}"#;
    for data in [line.to_owned(), format!("[{line}]")] {
        let reply = format!(r#"{{"error":"partial write occurred","data":{data}}}"#);
        let receiver = Receiver::start([Answer::Reply(400, String::new(), reply.into())]);
        let mut influx = Influx::new(url(&receiver, "/api/v3/write_lp?db=m"))?;
        let error = influx.export(&every_kind().collect()).unwrap_err();
        assert_mentions(error, &["partial write occurred: invalid column type"]);
    }
    Ok(())
}

#[test]
fn a_refusal_keeps_the_names_of_the_querys_parameters() -> TestResult {
    let reply = br#"{"message":"bucket \"metrics\" not found"}"#;
    let receiver = Receiver::start([Answer::Reply(404, String::new(), reply.into())]);
    let mut influx = Influx::new(url(&receiver, "/api/v2/write?org=o&bucket=metrics"))?;
    assert_mentions(
        influx.export(&every_kind().collect()).unwrap_err(),
        &["bucket \"***\" not found"],
    );
    Ok(())
}

#[test]
fn a_half_that_fails_is_sent_again_and_is_split_only_if_it_was_too_large() -> TestResult {
    let (registry, _) = mocked();
    ["aa", "b", "c", "dd"].into_iter().for_each(|name| registry.counter(name, &[]).inc());
    let (full, empty) = (registry.collect(), Snapshot::default());
    // Each row has the answers, the requests that deliver one export, and those of a later export.
    for (answers, requests, later) in [
        (&[400, 500][..], "aa b c dd, aa b, aa b, c dd", "aa b c dd"),
        (&[400, 413], "aa b c dd, aa b, aa, b, c dd", "aa, b, c, dd"),
        (&[400, 413, 500], "aa b c dd, aa b, aa, aa, b, c dd", "aa, b, c, dd"),
        // A single line that is too large is dropped, and says nothing about the size of batches.
        (&[400, 400, 413], "aa b c dd, aa b, aa, b, c dd", "aa b c dd"),
        (&[413], "aa b c dd", "aa b, c dd"),
    ] {
        let receiver = Receiver::start(answers.iter().copied().map(status));
        let mut influx = Influx::new(url(&receiver, "/write?db=m"))?;
        influx.export(&full).unwrap_err();
        _ = influx.export(&empty);
        influx.export(&full).unwrap();
        let sent = receiver.received().into_iter().map(|request| {
            let lines = String::from_utf8(request.body).unwrap();
            Vec::from_iter(lines.lines().filter_map(|line| line.split(' ').next())).join(" ")
        });
        assert_eq!(Vec::from_iter(sent).join(", "), format!("{requests}, {later}"), "{answers:?}");
    }
    Ok(())
}
