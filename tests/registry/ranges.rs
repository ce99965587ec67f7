//! Integer tags with a range, and tag structs within each other.

use shardmeter::{Counter, Registry, TagValue, Tagged, Tags};

use crate::support::*;

const QUEUES: usize = 3;

#[derive(Tags)]
struct Symbol {
    #[tag(range = 0..2000)]
    symbol: u16,
}

#[derive(Tags)]
struct Fill {
    partial: bool,
    #[tag(flatten)]
    of: Symbol,
    #[tag(range = 1..=QUEUES - 1)]
    queue: Option<Queue>,
}

#[derive(TagValue)]
struct Queue(u64);

#[derive(Tags)]
struct Client<'a> {
    name: &'a str,
    #[tag(range = -1..2)]
    tier: i8,
}

#[derive(Tags)]
struct Reject<'a> {
    #[tag(flatten)]
    of: Symbol,
    #[tag(flatten)]
    client: Client<'a>,
}

fn fill(partial: bool, symbol: u16, queue: Option<u64>) -> Fill {
    Fill { partial, of: Symbol { symbol }, queue: queue.map(Queue) }
}

#[test]
fn each_value_of_a_range_has_its_own_series_from_the_start() -> TestResult {
    let registry = Registry::new();
    let fills: Tagged<Counter, Fill> = Counter::builder("fills").register_tagged(&registry)?;
    assert_eq!(registry.collect().len(), 2 * 2000 * 3);
    let local = fills.local();
    for (tags, id) in [
        ((true, 1999, Some(2)), "fills{partial=true, queue=2, symbol=1999}"),
        ((false, 0, Some(1)), "fills{partial=false, queue=1, symbol=0}"),
        ((false, 7, None), "fills{partial=false, symbol=7}"),
    ] {
        let fill = || fill(tags.0, tags.1, tags.2);
        assert_eq!(
            [fills.with(fill()).id().to_string(), local.with(&fill()).id().to_string()],
            [id; 2]
        );
        assert!(fills.remove(fill()) && fills.with(fill()).is_live());
        assert_eq!(fills.with(fill()).id().to_string(), id);
    }
    Ok(())
}

#[test]
fn a_value_outside_its_range_is_reported_and_counted_nowhere() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let fills: Tagged<Counter, Fill> = Counter::builder("fills").register_tagged(&registry)?;
    let rejects: Tagged<Counter, Reject<'static>> =
        Counter::builder("rejects").register_tagged(&registry)?;
    let local = fills.local();
    for (symbol, queue) in
        [(2000, None), (0, Some(0)), (0, Some(3)), (0, Some(u64::MAX)), (1, Some(1 << 32 | 1))]
    {
        fills.with(fill(false, symbol, queue)).inc();
        local.with(fill(false, symbol, queue)).inc();
    }
    let name = String::from("acme");
    for (symbol, tier) in [(5, -1), (5, 2), (2000, 0)] {
        rejects.with(Reject { of: Symbol { symbol }, client: Client { name: &name, tier } }).inc();
    }
    let snapshot = registry.collect();
    assert_eq!(snapshot.find("fills").merged().counter()?, 0);
    assert_eq!(
        snapshot.find("rejects").series()?.id().to_string(),
        "rejects{name=acme, symbol=5, tier=-1}"
    );
    assert_eq!(error_count(&registry, "id"), 12);
    assert_mentions(errors.text(), &["`fills`", "Fill` is outside its range"]);
    Ok(())
}
