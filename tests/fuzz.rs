//! Mutated input to each parser that we wrote. `FUZZ_ROUNDS` sets how much, and `SEED` the seed.

mod support;

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use shardmeter::{
    Snapshot,
    export::{
        json,
        prometheus::{self, Encoder, Format},
    },
    snapshot::Reading,
};
use support::*;

const NUMBERS: &[&str] = &[
    "0",
    "1",
    "-1",
    "-0.0",
    "10",
    "255",
    "999999999",
    "4294967295",
    "9223372036854775807",
    "18446744073709551615",
    "1e-320",
    "1.7e308",
    "0.5",
    "null",
    "\"NaN\"",
    "[]",
];
const MARKS: &[u8] = b"\",;=:%&?/\\*[]{} \t\n\xff\xc3\x00";

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..=bytes.len());
    let end = (at + rng.usize(..12)).min(bytes.len());
    match rng.u8(..8) {
        0 => drop(bytes.drain(at..end)),
        1 => bytes.insert(at, *rng.choice(MARKS).unwrap()),
        2 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte = rng.u8(..)),
        3 => {
            let (piece, to) = (bytes[at..end].to_vec(), rng.usize(..=bytes.len()));
            bytes.splice(to..to, piece);
        }
        // Swapping a whole number keeps the syntax, and so reaches the checks behind it.
        _ => {
            let start = at + bytes[at..].iter().position(u8::is_ascii_digit).unwrap_or(0);
            let start = start
                - bytes[..start].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
            let digits = bytes[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            bytes.splice(start..start + digits, rng.choice(NUMBERS).unwrap().bytes());
        }
    }
}

/// `try_input` says whether the input was accepted. Some must be, and it must never panic.
fn fuzz(seeds: &[impl AsRef<[u8]>], try_input: impl Fn(&[u8]) -> bool) {
    let (mut rng, rounds, mut accepted) =
        (Rng::with_seed(setting("SEED", 1)), setting("FUZZ_ROUNDS", 5000), 0);
    for _ in 0..rounds {
        let mut input = seeds[rng.usize(..seeds.len())].as_ref().to_vec();
        (0..rng.u8(1..4)).for_each(|_| mutate(&mut input, &mut rng));
        let result = catch_unwind(AssertUnwindSafe(|| try_input(&input)));
        accepted +=
            u64::from(result.unwrap_or_else(|_| panic!("on input {}", input.escape_ascii())));
    }
    assert!(accepted > rounds / 100, "only {accepted} inputs got past the parser");
}

/// Small snapshots of one series each, and what they can be combined with.
fn snapshots() -> (Vec<Snapshot>, Snapshot) {
    let all = Snapshot::clone(&every_kind().collect());
    let names = all.by_name().map(|(name, _)| name).chain(["slo", "size"].repeat(8));
    (names.map(|name| all.select(|id| id.name() == name)).collect(), all)
}

/// All that a program might do with a snapshot that it has read.
fn use_fully(read: &Snapshot, other: &Snapshot) {
    let merged = [read.merge(other), other.merge(read), read.merge(read)].into_iter().flatten();
    for snapshot in merged.chain([read.clone(), read.since(other), other.since(read)]) {
        let snapshot = snapshot.select(|id| read.find(id.name()).iter().next().is_some());
        assert!(prometheus::openmetrics(&snapshot).len() + snapshot.to_string().len() < 1 << 20);
        Encoder::new()
            .native_for_all()
            .write(&snapshot, Format::Protobuf, std::io::sink())
            .unwrap();
        Encoder::new().created().write(&snapshot, Format::Text, std::io::sink()).unwrap();
        for series in &snapshot {
            match series.reading() {
                Reading::Timer(samples) => assert!(samples.to_hdr().distinct_values() < 1 << 17),
                Reading::Summary(samples) => {
                    assert!(samples.to_hdr(1e3).distinct_values() < 1 << 17)
                }
                other => drop(other.measurements()),
            }
        }
    }
}

#[test]
fn json_snapshots() {
    let (each, all) = snapshots();
    let seeds: Vec<_> = each.iter().map(|one| serde_json::to_vec(one).unwrap()).collect();
    fuzz(&seeds, |input| {
        json::read(input).flatten().inspect(|read| use_fully(read, &all)).count() > 0
    });
}

#[test]
fn binary_snapshots() {
    let (each, all) = snapshots();
    let seeds: Vec<_> = each.iter().map(|one| postcard::to_allocvec(one).unwrap()).collect();
    fuzz(&seeds, |input| postcard::from_bytes(input).inspect(|read| use_fully(read, &all)).is_ok());
}

#[test]
fn accept_headers() {
    let handler = shardmeter::export::http::Handler::new(&mocked().0);
    let seeds = [
        "application/openmetrics-text;version=1.0.0;q=0.75,text/plain;version=\"0.0.4\";q=0.5,*/*;q=0.1",
        "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited",
        "gzip;q=0.5, *;q=0",
    ];
    fuzz(&seeds, |input| {
        let request =
            http::Request::get("/metrics").header("accept", input).header("accept-encoding", input);
        request.body(()).map(|request| assert_eq!(handler.handle(request).status(), 200)).is_ok()
    });
}

#[test]
fn paths_and_queries() {
    let handler = shardmeter::export::http::Handler::new(&every_kind());
    let seeds = [
        "/actuator/metrics/orders?tag=side:buy&tag=a%3Ab",
        "/?live=la+%C3%A9&key=0123456789abcde%C3%A9slo",
    ];
    fuzz(&seeds, |input| {
        let status = http::Request::get(input)
            .body(())
            .map(|request| handler.handle(request).status().as_u16());
        status.map(|status| assert!([200, 400, 404].contains(&status))).is_ok()
    });
}

#[test]
fn otel_variables() {
    let seeds = [
        "OTEL_EXPORTER_OTLP_ENDPOINT=https://user:word@[::1]:4318/base/?a=1",
        "OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=http://example.invalid:4318/v1/metrics",
        "OTEL_EXPORTER_OTLP_HEADERS=a=b%20c, d = e==",
        "OTEL_EXPORTER_OTLP_TIMEOUT=1000",
        "OTEL_METRIC_EXPORT_INTERVAL=60000",
        "OTEL_EXPORTER_OTLP_COMPRESSION=gzip",
        "OTEL_RESOURCE_ATTRIBUTES=team=caf%C3%A9,n=1",
    ];
    // Nothing is exported, so nothing is connected to.
    fuzz(&seeds, |input| {
        let text = String::from_utf8_lossy(input);
        let (name, value) = text.split_once('=').unwrap_or_default();
        match shardmeter::export::otlp::OtlpBuilder::from_vars([(name, value)]) {
            Ok(builder) => drop(builder.build().expect("what the variables allow can be built")),
            Err(error) => assert_mentions(error, &[name]),
        }
        name.starts_with("OTEL_")
    });
}
