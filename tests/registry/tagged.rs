//! Typed tags.

use std::{borrow::Cow, collections::BTreeMap, net::IpAddr, sync::Arc};

use shardmeter::{meter::Outcome, testing::*, *};

use crate::support::*;

#[derive(Clone, Copy, TagValue)]
enum Side {
    Buy = 7,
    SellShort = -1,
}

#[derive(TagValue)]
#[tag(rename_all = "UPPERCASE", key = "http.method")]
enum Method {
    Get,
    #[tag(rename = "other")]
    Unknown,
}

tag_enum! { enum Grade as "grade" { Best = 'a', Worst = 'f' } }

#[derive(Clone, Copy, Tags)]
struct Fill {
    side: Side,
    maker: bool,
    grade: Option<Grade>,
}

const FILL: Fill = Fill { side: Side::Buy, maker: true, grade: None };

#[derive(Tags)]
struct Client<'a> {
    name: &'a str,
    code: Option<u16>,
}

fn counters<T: Tags>(registry: &Registry) -> Tagged<Counter, T> {
    Counter::builder("n").register_tagged(registry).unwrap()
}

fn totals(registry: &Registry) -> BTreeMap<String, u64> {
    let snapshot = registry.collect();
    let each = snapshot.find("n").iter().map(|series| match series.reading() {
        snapshot::Reading::Counter(total) => (series.id().to_string(), *total),
        other => panic!("{other:?}"),
    });
    each.collect()
}

#[test]
fn each_known_set_has_its_own_series_from_the_start() {
    let registry = Registry::new();
    let (fills, mut expected) = (counters::<Fill>(&registry), BTreeMap::new());
    assert_eq!(Vec::from_iter(totals(&registry).into_values()), [0; 12]);
    let local = fills.local();
    for (side, side_text) in [(Side::Buy, "buy"), (Side::SellShort, "sell_short")] {
        for (grade, text) in
            [(None, ""), (Some(Grade::Best), "grade=a, "), (Some(Grade::Worst), "grade=f, ")]
        {
            for maker in [false, true] {
                let count = expected.len() as u64;
                fills.with(Fill { side, maker, grade }).add(count);
                local.with(Fill { side, maker, grade }).add(100 * count);
                expected.insert(format!("n{{{text}maker={maker}, side={side_text}}}"), 101 * count);
            }
        }
    }
    assert_eq!(totals(&registry), expected);
}

#[test]
fn an_enum_alone_is_a_tag_and_a_tag_set() -> TestResult {
    let methods = counters::<Method>(&Registry::new());
    assert_eq!(methods.with(Method::Get).id().to_string(), "n{http.method=GET}");
    assert_eq!(methods.with(&Method::Unknown).id().to_string(), "n{http.method=other}");
    assert_eq!(counters(&Registry::new()).with(Grade::Worst).id().to_string(), "n{grade=f}");
    let sides = Counter::builder("n").register_enum(&Registry::new())?;
    assert_eq!(sides.with(Side::SellShort).id().to_string(), "n{side=sell_short}");
    Ok(())
}

#[test]
fn a_wrapper_of_known_values_has_a_series_for_each() -> TestResult {
    #[derive(TagValue)]
    struct Taker(Side);
    #[derive(TagValue)]
    struct Hidden(Option<bool>);
    #[derive(Tags)]
    struct Trade {
        taker: Taker,
        hidden: Hidden,
    }
    let registry = Registry::new();
    let trades: Tagged<Counter, Trade> = Counter::builder("trades").register_tagged(&registry)?;
    assert_eq!(registry.ids().len(), 2 * 3);
    let trade = |side, hidden| Trade { taker: Taker(side), hidden: Hidden(hidden) };
    for (side, hidden, id) in [
        (Side::Buy, Some(false), "trades{hidden=false, taker=buy}"),
        (Side::Buy, None, "trades{taker=buy}"),
        (Side::SellShort, Some(true), "trades{hidden=true, taker=sell_short}"),
    ] {
        assert_eq!(trades.with(trade(side, hidden)).id().to_string(), id);
    }
    Ok(())
}

#[test]
fn every_sort_of_value_has_its_text() {
    #[derive(TagValue)]
    struct Name<'a>(Option<&'a str>);
    struct Wide;
    impl TagValue for Wide {
        fn as_tag<'a>(&'a self, buffer: &'a mut TagBuffer) -> &'a str {
            buffer.format(format_args!("{:070}", 1))
        }
    }
    #[derive(Tags)]
    #[tag(rename_all = "kebab-case")]
    struct All<'a, 'b> {
        a_b: String,
        cow: Cow<'a, str>,
        empty: Arc<str>,
        ip: IpAddr,
        least: i128,
        missing: Name<'b>,
        r#type: &'b Side,
        #[tag(rename = "w.x")]
        wide: Wide,
    }
    let all = All {
        a_b: "é".repeat(9),
        cow: "moo".into(),
        empty: "".into(),
        ip: [127, 0, 0, 1].into(),
        least: i128::MIN,
        missing: Name(None),
        r#type: &Side::Buy,
        wide: Wide,
    };
    let (least, text) = (i128::MIN, &all.a_b);
    assert_eq!(
        counters(&Registry::new()).with(&all).id().to_string(),
        format!(
            "n{{a-b={text}, cow=moo, empty=, ip=127.0.0.1, least={least}, type=buy, w.x={:070}}}",
            1
        )
    );
}

#[test]
fn too_many_known_sets_are_registered_as_they_are_used() {
    #[derive(Default, Tags)]
    struct Flags {
        a: Option<bool>,
        b: Option<bool>,
        c: Option<bool>,
        d: Option<bool>,
        e: Option<bool>,
        f: Option<bool>,
        g: Option<bool>,
        h: Option<bool>,
    }
    let registry = Registry::new();
    counters::<Flags>(&registry).local().with(Flags { b: Some(false), ..Flags::default() }).inc();
    assert_eq!(totals(&registry), [("n{b=false}".to_owned(), 1)].into());
}

#[test]
fn a_removed_series_starts_again_at_its_next_use() {
    fn check<T: Tags<Declared = T>>(tags: T) {
        let registry = Registry::new();
        let tagged = counters::<T>(&registry);
        tagged.with(&tags).add(5);
        assert!(tagged.remove(&tags) && !tagged.remove(&tags) && tagged.get(&tags).is_none());
        tagged.with(&tags).add(2);
        assert_eq!(totals(&registry).values().sum::<u64>(), 2);
        registry.clear();
        tagged.with(&tags).inc();
        assert_eq!(tagged.get(&tags).map(|counter| counter.get()), Some(1));
    }
    check(FILL);
    check(Client { name: "acme", code: None });

    let registry = Registry::new();
    let fills = counters::<Fill>(&registry);
    registry.clear();
    fills.local().with(FILL).inc();
    assert_eq!(totals(&registry)["n{maker=true, side=buy}"], 1);
}

#[test]
fn idle_series_expire_and_come_back() {
    let (registry, mock) = mocked_with(Registry::builder().expire_idle_after(SECOND));
    let (fills, clients) = (counters::<Fill>(&registry), counters::<Client<'_>>(&registry));
    for _ in 0..2 {
        fills.with(FILL).inc();
        clients.with(Client { name: "acme", code: Some(1) }).inc();
        assert_eq!(totals(&registry).values().filter(|&&total| total > 0).count(), 2);
        mock.advance(2 * SECOND);
        assert_eq!(totals(&registry), [].into());
    }
}

#[test]
fn filters_and_caps_hold_for_known_values() {
    let (registry, errors) = reporting(
        Registry::builder()
            .filter(filter::deny_if(|id| id.tag("grade").is_some()))
            .filter(filter::max_tag_values("n", "side", 1).fold_into("rest")),
    );
    let fills = counters::<Fill>(&registry);
    fills.with(Fill { grade: Some(Grade::Best), ..FILL }).inc();
    fills.local().with(Fill { grade: Some(Grade::Best), ..FILL }).inc();
    fills.with(Fill { side: Side::SellShort, ..FILL }).add(2);
    assert_counter(&registry, "n", &[("side", "rest"), ("maker", "true")], 2);
    assert_eq!((totals(&registry).values().sum::<u64>(), errors.text()), (2, String::new()));

    let small = Registry::builder().max_series(3).build();
    assert_mentions(
        Counter::builder("n").register_tagged::<Fill>(&small).unwrap_err(),
        &["max_series"],
    );
}

#[test]
fn open_values_meet_filters_as_they_do_in_short_forms() {
    for seed in 0..200 {
        let build = || {
            let mut rng = fastrand::Rng::with_seed(seed);
            let builder = (0..3).fold(Registry::builder().on_error(|_| {}), |builder, _| {
                let key = ["name", "code"][rng.usize(..2)];
                match rng.u8(..if seed % 2 == 0 { 5 } else { 3 }) {
                    0 => builder.filter(filter::max_tag_values("n", key, 2).fold_into("rest")),
                    1 => builder.filter(filter::ignore_tags([key])),
                    2 => builder.filter(filter::common_tags([("code", "1")])),
                    3 => builder.filter(filter::max_tag_values("n", key, 3)),
                    _ => builder.filter(filter::max_series("n", 6)),
                }
            });
            builder.build()
        };
        let (typed, plain, mut rng) = (build(), build(), fastrand::Rng::with_seed(!seed));
        let clients = counters::<Client<'_>>(&typed);
        for count in 0..100 {
            let (name, code) = (&*"x".repeat(rng.usize(..5)), rng.bool().then(|| rng.u16(..5)));
            clients.with(Client { name, code }).add(count);
            let code = code.map(|code| code.to_string());
            let tags =
                [("name", name)].into_iter().chain(code.as_deref().map(|code| ("code", code)));
            plain.counter("n", &Vec::from_iter(tags)).add(count);
        }
        assert_eq!(totals(&typed), totals(&plain), "seed {seed}");
    }
}

#[tokio::test]
async fn futures_are_timed_under_typed_tags_in_tasks() -> TestResult {
    let (registry, mock) = mocked();
    let calls: Tagged<Timer, Client<'static>> =
        Timer::builder("calls").register_tagged(&registry)?;
    let task = tokio::spawn(async move {
        let name = &*String::from("acme");
        calls.time_future_under(Client { name, code: None }, async { mock.advance(MS) }).await;
        let by_code = |outcome: Outcome<&u16>| match outcome {
            Outcome::Completed(&code) => Client { name, code: Some(code) },
            _ => Client { name, code: None },
        };
        calls.time_future(async { 429 }, by_code).await
    });
    assert_eq!(task.await?, 429);
    assert_timer_count(&registry, "calls", &[("code", "429")], 1);
    assert_eq!(registry.collect().find("calls").merged().timer()?.total(), MS);
    Ok(())
}
