//! Short ways to say common things.

use shardmeter::*;

use crate::support::*;

#[test]
fn a_gauge_and_an_up_down_counter_step_both_ways() -> TestResult {
    let registry = Registry::new();
    let (gauge, queued): (_, UpDownCounter) = (registry.gauge("g", &[]), registry.meter("q", &[]));
    gauge.set(0.5);
    (0..3).for_each(|_| gauge.inc());
    gauge.dec();
    queued.dec();
    assert_eq!((gauge.get(), registry.collect().find("q").up_down_counter()?), (2.5, -1));
    Ok(())
}

#[test]
#[allow(clippy::needless_borrows_for_generic_args, reason = "it is how short forms are called")]
fn tags_may_be_borrowed_or_owned_everywhere() -> TestResult {
    let owned = vec![("b".to_owned(), "2".to_owned())];
    let map = std::collections::BTreeMap::from([("c".to_owned(), "3".to_owned())]);
    let registry = Registry::builder()
        .filter(filter::common_tags(&[("x", "7")]))
        .filter(filter::common_tags([(Box::<str>::from("y"), '8')]))
        .build();
    let builder = Counter::builder("n").tags(&[("a", "1")]);
    let counter =
        builder.tags(&owned).tags(&map).tags([("d", 4.to_string())]).register(&registry)?;
    assert_eq!(counter.id().to_string(), "n{a=1, b=2, c=3, d=4, x=7, y=8}");
    Ok(())
}

#[test]
fn a_tag_enum_prints_if_asked_and_leaves_room_for_the_users_own() {
    tag_enum! { enum Side as "side": Display { Buy = "buy", Sell = "sell" } }
    tag_enum! { enum Own as "own" { Only = "only" } }
    impl Own {
        fn as_str(self) -> &'static str {
            "mine"
        }
    }
    impl std::fmt::Display for Own {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str(self.as_str())
        }
    }
    assert_eq!(
        format!("{:>5} {} {}", Side::Buy, Side::Sell.as_str(), Own::Only),
        "  buy sell mine"
    );
}

#[tokio::test]
async fn a_family_times_a_future_in_a_task_that_must_be_send() -> TestResult {
    let (registry, mock) = mocked();
    let fetches = Timer::builder("fetch").register_family(&registry, ["host"])?;
    let work = async move {
        tokio::task::yield_now().await;
        mock.advance(50 * MS);
    };
    tokio::spawn(async move { fetches.time_future_under([&"a".repeat(2)], work).await }).await?;
    assert_eq!(registry.collect().find("fetch").tag("host", "aa").timer()?.total(), 50 * MS);
    Ok(())
}

#[test]
fn timing_only_the_making_of_a_future_is_reported_once() {
    async fn fetch() {}
    let (registry, errors) = reporting(Registry::builder());
    let timer = |name| registry.timer(name, &[]);
    for _ in 0..2 {
        drop(timer("block").time(|| async {}));
        drop(timer("function").local().time(fetch));
        drop(timer("batched").batch().time(fetch));
        drop(timer("pinned").time(|| Box::pin(fetch())));
        drop(
            timer("erased")
                .time(|| Box::pin(fetch()) as std::pin::Pin<Box<dyn Future<Output = ()>>>),
        );
        drop(registry.meter::<meter::LongTaskTimer>("long", &[]).time(fetch));
        let plain = timer("plain");
        let _ = (plain.time(String::new), plain.time(|| || 1), plain.time(|| Box::pin(1)));
        registry.collect();
    }
    assert_mentions(
        errors.text(),
        &["block", "function", "batched", "pinned", "erased", "long", "time_future"],
    );
    assert_eq!(errors.take().len(), 6);
}
