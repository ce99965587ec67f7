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

#[test]
fn tags_that_are_given_by_reference_are_held_to_their_range() -> TestResult {
    let (registry, _) = reporting(Registry::builder());
    let logins: Tagged<Counter, Client<'static>> =
        Counter::builder("logins").register_tagged(&registry)?;
    for client in &[1, 2].map(|tier| Client { name: "acme", tier }) {
        logins.with(client).inc();
    }
    let snapshot = registry.collect();
    assert_eq!(snapshot.find("logins").series()?.id().to_string(), "logins{name=acme, tier=1}");
    assert_eq!(error_count(&registry, "id"), 1);
    Ok(())
}

#[test]
fn borrowed_fields_and_flattened_enums_index_their_own_series() -> TestResult {
    #[derive(TagValue)]
    enum Side {
        Buy,
        Sell,
    }
    #[derive(Tags)]
    struct Venue {
        lit: bool,
    }
    #[derive(Tags)]
    struct Order<'a> {
        #[tag(range = 2..4)]
        lane: &'a u8,
        urgent: &'a bool,
        #[tag(flatten)]
        venue: &'a Venue,
        #[tag(flatten)]
        side: Side,
    }
    let (registry, errors) = reporting(Registry::builder());
    let orders: Tagged<Counter, Order<'static>> =
        Counter::builder("orders").register_tagged(&registry)?;
    assert_eq!(registry.ids().len(), 16);
    for (lane, urgent, lit, side, id) in [
        (2, false, true, Side::Buy, "orders{lane=2, lit=true, side=buy, urgent=false}"),
        (3, true, false, Side::Sell, "orders{lane=3, lit=false, side=sell, urgent=true}"),
    ] {
        let order = Order { lane: &lane, urgent: &urgent, venue: &Venue { lit }, side };
        assert_eq!(orders.with(order).id().to_string(), id);
    }
    assert_eq!(errors.text(), "");
    Ok(())
}
