//! `#[timed]` and `#[counted]`.

use std::{cell::Cell, error::Error, fmt::Display, panic::catch_unwind};

use futures_util::FutureExt;
use shardmeter::{MockClock, Registry, counted, global, testing::*, timed};

use crate::support::*;

#[timed]
fn halve(number: u32) -> Option<u32> {
    if number == 0 {
        return None;
    }
    assert!(number < 100);
    Some(number.checked_sub(1)?.div_ceil(2))
}

struct Cart<T>(T);

trait Priced {
    fn total(&self) -> u32;
}

impl<T: Display> Cart<T> {
    #[counted]
    #[timed(name = "cart.show", description = "Time to show a cart")]
    async fn show(&self) -> impl Display {
        self.0.to_string()
    }
}

impl<T> Priced for Cart<T> {
    #[counted(tags(type = "web", "shop.region" = concat!("e", "u")))]
    fn total(&self) -> u32 {
        5
    }
}

#[tokio::test]
async fn the_default_is_the_functions_path_in_the_global_registry() -> TestResult {
    assert_eq!((halve(0), halve(8)), (None, Some(4)));
    assert!(catch_unwind(|| halve(100)).is_err());
    assert_timer_count(global(), "services.attributes.halve", &[], 3);

    assert_eq!(format!("{}{}", Cart(1).show().await, Cart("a").show().await), "1a");
    assert_counter(global(), "services.attributes.Cart.show", &[], 2);
    let snapshot = global().collect();
    assert_eq!(
        snapshot.find("cart.show").series()?.metadata().description(),
        Some("Time to show a cart")
    );

    assert_eq!(Cart(()).total(), 5);
    assert_counter(
        global(),
        "services.attributes.Cart.total",
        &[("type", "web"), ("shop.region", "eu")],
        1,
    );
    Ok(())
}

struct Store {
    registry: Registry,
    clock: MockClock,
    rows: Vec<u32>,
}

impl Store {
    fn new() -> Self {
        let (registry, clock) = mocked();
        Self { registry, clock, rows: vec![7] }
    }

    #[timed(name = "find", registry = self.registry, outcome)]
    fn find(&mut self, text: &str) -> Result<&mut u32, Box<dyn Error>> {
        self.clock.advance(SECOND);
        let at: usize = text.parse()?;
        Ok(&mut self.rows[at])
    }

    #[timed(name = "load", registry = &self.registry, outcome)]
    #[timed(name = "load.untagged", registry = self.registry)]
    #[counted(name = "loads", registry = self.registry)]
    async fn load(
        &self,
        text: &str,
        not_sync: Cell<u8>,
    ) -> Result<impl Display + use<>, Box<dyn Error + Send + Sync>> {
        self.clock.advance(SECOND);
        if text == "wait" {
            std::future::pending::<()>().await;
        }
        Ok(self.rows[text.parse::<usize>()?] + u32::from(not_sync.get()))
    }
}

#[test]
fn a_methods_outcome_is_tagged() {
    let mut store = Store::new();
    *store.find("0").unwrap() += 1;
    assert!(store.find("x").is_err());
    assert!(catch_unwind(std::panic::AssertUnwindSafe(|| store.find("9").is_ok())).is_err());
    for outcome in ["ok", "error", "panic"] {
        assert_timer(&store.registry, "find", &[("outcome", outcome)], 1, SECOND);
    }
    assert_eq!(store.rows, [8]);
}

#[test]
fn a_cancelled_call_is_never_taken_for_a_completed_one() {
    fn sendable<F: Future + Send>(future: F) -> F {
        future
    }
    let store = Store::new();
    let load =
        |text| sendable(store.load(text, Cell::new(1))).now_or_never().map(|result| result.is_ok());
    assert_eq!([load("0"), load("x"), load("wait")], [Some(true), Some(false), None]);
    assert!(catch_unwind(std::panic::AssertUnwindSafe(|| load("9"))).is_err());
    drop(store.load("never polled", Cell::new(0)));

    for outcome in ["ok", "error", "cancelled", "panic"] {
        assert_timer(&store.registry, "load", &[("outcome", outcome)], 1, SECOND);
    }
    assert_timer(&store.registry, "load.untagged", &[], 3, 3 * SECOND);
    assert_counter(&store.registry, "loads", &[], 4);
}

#[test]
fn a_name_that_is_taken_is_reported_and_the_function_runs() {
    #[counted(name = "depth", registry = registry)]
    fn work(registry: &Registry) -> u8 {
        3
    }
    let (registry, errors) = reporting(Registry::builder());
    registry.gauge("depth", &[]);
    assert_eq!(work(&registry), 3);
    assert_mentions(errors.text(), &["`depth`", "gauge"]);
}

#[async_trait::async_trait]
trait Source {
    async fn fetch(&self, text: &str) -> Result<u8, std::num::ParseIntError>;
}

#[async_trait::async_trait]
impl Source for Store {
    #[timed(registry = self.registry, outcome)]
    async fn fetch(&self, text: &str) -> Result<u8, std::num::ParseIntError> {
        self.clock.advance(SECOND);
        Ok(text.parse::<u8>()? + 1)
    }
}

#[test]
fn an_async_trait_method_is_timed_to_its_end() {
    let store = Store::new();
    assert_eq!(store.fetch("1").now_or_never(), Some(Ok(2)));
    assert_timer(
        &store.registry,
        "services.attributes.Store.fetch",
        &[("outcome", "ok")],
        1,
        SECOND,
    );
}
