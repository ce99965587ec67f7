//! Stored snapshots, and all that a program might do with one that it has read.

use std::{io::sink, sync::LazyLock};

use shardmeter::{
    Snapshot,
    export::{
        json,
        prometheus::{self, Encoder, Format},
    },
    snapshot::Reading,
};

use super::Target;

pub const JSON: Target = Target {
    seeds: || each_name().map(|one| serde_json::to_vec(&one).unwrap()).collect(),
    check: |input| json::read(input).flatten().inspect(use_fully).count() > 0,
};

pub const POSTCARD: Target = Target {
    seeds: || each_name().map(|one| postcard::to_allocvec(&one).unwrap()).collect(),
    check: |input| postcard::from_bytes(input).inspect(use_fully).is_ok(),
};

static FIXTURES: LazyLock<Vec<Snapshot>> = LazyLock::new(|| {
    let text = concat!(
        include_str!("../../fixtures/snapshots-v1.jsonl"),
        include_str!("../../fixtures/snapshots-v2.jsonl"),
        include_str!("../../fixtures/snapshots-v3.jsonl"),
    );
    json::read(text.as_bytes()).map(Result::unwrap).collect()
});

fn each_name() -> impl Iterator<Item = Snapshot> {
    FIXTURES
        .iter()
        .flat_map(|all| all.by_name().map(|(name, _)| all.select(|id| id.name() == name)))
}

fn use_fully(read: &Snapshot) {
    let text = serde_json::to_string(read).unwrap();
    let again: Snapshot = serde_json::from_str(&text).unwrap();
    assert_eq!(serde_json::to_string(&again).unwrap(), text);

    show(read);
    show(&read.without_tags(|_| true));
    let has_name = |id: &shardmeter::Id| read.find(id.name()).iter().next().is_some();
    let others = FIXTURES.iter().map(|all| all.select(has_name)).filter(|one| !one.is_empty());
    for other in others.take(1).chain([again]) {
        let sums = [read.merge(&other), other.merge(read)];
        let rest = [read.since(&other), other.since(read), read.followed_by(&other)];
        for made in sums.into_iter().flatten().chain(rest) {
            show(&made);
            // What the program writes, it must read.
            postcard::from_bytes::<Snapshot>(&postcard::to_allocvec(&made).unwrap()).unwrap();
        }
    }
}

fn show(snapshot: &Snapshot) {
    assert!(prometheus::openmetrics(snapshot).len() + snapshot.to_string().len() < 1 << 20);
    Encoder::new().native_for_all().write(snapshot, Format::Protobuf, sink()).unwrap();
    Encoder::new().created().write(snapshot, Format::Text, sink()).unwrap();
    for series in snapshot {
        match series.reading() {
            Reading::Timer(samples) => assert!(samples.to_hdr().distinct_values() < 1 << 17),
            Reading::Summary(samples) => assert!(samples.to_hdr(1e3).distinct_values() < 1 << 17),
            other => drop(other.measurements()),
        }
    }
}
