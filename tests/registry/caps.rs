//! Caps and limits hold for every way of asking for a series.

use shardmeter::{
    Counter, Gauge, Id, MockClock, Registry, RegistryBuilder, Snapshot, filter,
    filter::Filter,
    meter::{GaugeRow, MultiGauge},
    testing::*,
};

use crate::support::*;

fn random_filter(rng: &mut fastrand::Rng, may_refuse: bool) -> Box<dyn Filter> {
    let (key, max) = (["a", "b", "c", "fixed"][rng.usize(..4)], rng.usize(..6));
    let prefix = ["", "calls", "other"][rng.usize(..3)];
    match rng.u8(..12) {
        0 => filter::ignore_tags([key]),
        1 => filter::rename_tag(prefix, key, ["b", "c"][rng.usize(..2)]),
        2 => filter::common_tags([(key, "common")]),
        3 => filter::accept_prefix(prefix),
        4 => filter::deny_prefix(["calls", "other", "other"][rng.usize(..3)]),
        5 if may_refuse => filter::max_series(prefix, 4 * max),
        6 => filter::replace_tag_values(key, |value| (value.len() % 2).to_string(), &["1"]),
        7 | 8 if may_refuse => Box::new(filter::max_tag_values(prefix, key, max)),
        _ => Box::new(filter::max_tag_values(prefix, key, max).fold_into("rest")),
    }
}

fn random_registry(seed: u64) -> Registry {
    let mut rng = fastrand::Rng::with_seed(seed);
    let builder = Registry::builder().max_series(rng.usize(..40)).max_tag_value_bytes(30);
    (0..rng.usize(..4))
        .fold(builder, |builder, _| builder.filter(random_filter(&mut rng, seed.is_multiple_of(2))))
        .build()
}

fn totals(snapshot: &Snapshot) -> Vec<String> {
    snapshot.iter().map(|series| format!("{} {:?}", series.id(), series.reading())).collect()
}

#[test]
fn a_family_and_the_short_form_agree_whatever_is_folded_refused_or_removed() -> TestResult {
    for seed in 0..400 {
        let (quick, slow) = (random_registry(seed), random_registry(seed));
        let calls =
            Counter::builder("calls").tag("fixed", "f").register_family(&quick, ["a", "b"])?;
        let mut rng = fastrand::Rng::with_seed(seed);
        for step in 0..1500 {
            let mut value = || match rng.u8(..40) {
                0 => "long".repeat(rng.usize(5..10)),
                1 => "rest".to_owned(),
                _ => rng.u8(..12).to_string(),
            };
            let (a, b) = (value(), value());
            let tags = [("a", &*a), ("b", &*b), ("fixed", "f")];
            let counter = slow.counter("calls", &tags);
            counter.inc();
            // Some series exist that the family has never seen.
            match step % 10 {
                0 => quick.counter("calls", &tags).inc(),
                _ => calls.with([&a, &b]).inc(),
            }
            if rng.u8(..50) == 0 {
                assert_eq!(quick.remove(counter.id()), slow.remove(counter.id()), "seed {seed}");
            }
        }
        assert_eq!(totals(&quick.collect()), totals(&slow.collect()), "seed {seed}");
    }
    Ok(())
}

#[test]
fn an_error_handler_hears_of_each_refusal() -> TestResult {
    let (registry, log) = reporting(Registry::builder().max_series(1));
    let calls = Counter::builder("calls").register_family(&registry, ["user"])?;
    ["a", "b", "b", "b"].into_iter().for_each(|user| calls.with([user]).inc());
    assert_eq!((log.take().len(), error_count(&registry, "limit")), (3, 3));
    Ok(())
}

#[test]
fn a_series_that_a_handle_has_brought_back_over_a_cap_is_found() -> TestResult {
    for is_back in [false, true] {
        let cap = filter::max_tag_values("calls", "user", 1).fold_into("other");
        let (registry, mock) =
            mocked_with(Registry::builder().expire_idle_after(SECOND).filter(cap));
        let calls = Counter::builder("calls").register_family(&registry, ["user"])?;
        let held = calls.with(["a"]).clone();
        registry.collect();
        mock.advance(SECOND);
        registry.collect();
        (0..5000).for_each(|user| calls.with([&user.to_string()]).inc());
        held.add(is_back.into());
        registry.collect();
        calls.with(["a"]).add(10);
        assert_eq!(held.get(), if is_back { 11 } else { 0 });
    }
    Ok(())
}

fn let_all_expire(registry: &Registry, mock: &MockClock) {
    registry.collect();
    mock.advance(SECOND);
    registry.collect();
}

/// Each way to allow ten series of `requests`, and the number of series that it may show.
fn limits_of_ten() -> [(RegistryBuilder, usize); 4] {
    let (builder, cap) = (
        || Registry::builder().expire_idle_after(SECOND).on_error(|_| {}),
        || filter::max_tag_values("requests", "client", 10),
    );
    [
        (builder().filter(cap().fold_into("other")), 11),
        (builder().filter(cap()), 10),
        (builder().filter(filter::max_series("requests", 10)), 10),
        (builder().max_series(10), 10),
    ]
}

#[test]
fn a_limit_holds_when_expired_values_return() -> TestResult {
    for (builder, allowed) in limits_of_ten() {
        let (registry, mock) = mocked_with(builder);
        let requests = Counter::builder("requests").register_family(&registry, ["client"])?;
        let local = requests.local();
        for round in 1..=20 {
            // Ten new clients take the places, and all the earlier ones come again.
            for client in (0..10 * round).rev().map(|client| client.to_string()) {
                match round % 4 {
                    0 => requests.with([&client]).inc(),
                    1 => local.with([&client]).inc(),
                    2 => registry.counter("requests", &[("client", &client)]).inc(),
                    _ => requests.get([&client]).unwrap_or_else(|| requests.with([&client])).inc(),
                }
            }
            let series = registry.collect().find("requests").iter().count();
            assert_eq!(series, if round == 1 { 10 } else { allowed }, "round {round}");
            let_all_expire(&registry, &mock);
        }
    }
    Ok(())
}

#[test]
fn a_level_that_is_refused_a_place_is_reported_and_kept() -> TestResult {
    for (builder, _) in limits_of_ten() {
        let (registry, mock) = mocked_with(builder);
        let gauge = |client: u32| registry.gauge("requests", &[("client", &client.to_string())]);
        gauge(0).add(7.0);
        let_all_expire(&registry, &mock);
        (1..=10).for_each(|client| gauge(client).set(1.0));
        gauge(0).add(100.0);
        assert!(registry.get::<Gauge>(&Id::new("requests", &[("client", "0")])).is_none());
        assert_absent(&registry, "requests", &[("client", "0")]);
        assert_eq!(error_count(&registry, "limit"), 1);

        let_all_expire(&registry, &mock);
        gauge(0).add(1.0);
        assert_gauge(&registry, "requests", &[("client", "0")], 8.0);
    }
    Ok(())
}

#[test]
fn looking_an_expired_series_up_takes_its_room() -> TestResult {
    for (builder, allowed) in limits_of_ten() {
        let (registry, mock) = mocked_with(builder);
        let levels = Gauge::builder("requests").register_family(&registry, ["client"])?;
        (0..10).for_each(|client| levels.with([&client.to_string()]).inc());
        let_all_expire(&registry, &mock);
        assert!(levels.get(["0"]).is_some() && registry.collect().is_empty());
        (0..10).for_each(|client| levels.get([&client.to_string()]).unwrap().inc());
        (10..20).for_each(|client| levels.with([&client.to_string()]).inc());
        assert_cardinality(&registry, "requests", &[], allowed);
    }
    Ok(())
}

#[test]
fn the_id_of_an_expired_series_is_not_scoped_twice() {
    let cap = filter::max_tag_values("db.reads", "user", 1).fold_into("other");
    let (registry, mock) = mocked_with(Registry::builder().expire_idle_after(SECOND).filter(cap));
    let db = registry.scope("db", &[]);
    let held = db.counter("reads", &[("user", "a")]);
    let_all_expire(&registry, &mock);
    db.counter("reads", &[("user", "b")]);
    assert_eq!(db.get_or_create::<Counter>(held.id()).id().to_string(), "db.reads{user=other}");
}

#[test]
fn known_tags_that_return_need_room() -> TestResult {
    shardmeter::tag_enum! { enum Side as "side" { Buy = "buy", Sell = "sell" } }
    let builder = Registry::builder().expire_idle_after(SECOND).max_series(2).on_error(|_| {});
    let (registry, mock) = mocked_with(builder);
    let orders = Counter::builder("orders").register_tagged::<Side>(&registry)?;
    let_all_expire(&registry, &mock);
    registry.counter("other", &[]);
    [Side::Sell, Side::Buy].into_iter().for_each(|side| orders.with(side).inc());
    assert_cardinality(&registry, "orders", &[], 1);
    Ok(())
}

#[test]
fn a_series_that_is_written_during_a_pass_does_not_expire() -> TestResult {
    static LATER: std::sync::OnceLock<Counter> = std::sync::OnceLock::new();
    let builder = Registry::builder().expire_idle_after(SECOND);
    let (registry, mock) =
        mocked_with(builder.listener(|_| LATER.get().into_iter().for_each(Counter::inc)));
    registry.counter("a", &[]);
    LATER.set(registry.counter("b", &[])).unwrap();
    let_all_expire(&registry, &mock);
    assert_eq!(registry.names(), ["b"]);
    Ok(())
}

#[test]
fn a_row_that_is_folded_still_meets_the_later_filters() -> TestResult {
    let registry = Registry::builder()
        .filter(filter::max_tag_values("", "user", 0).fold_into("other"))
        .filter(filter::deny_if(|id| id.tag("state") == Some("secret")))
        .build();
    let row = |user, state| GaugeRow::new(&[("user", user), ("state", state)], 1.0);
    let rows = move || vec![row("a", "secret"), row("b", "open"), row("c", "open")];
    MultiGauge::builder("jobs").register_fn(&registry, rows)?;
    assert_gauge(&registry, "jobs", &[("user", "other"), ("state", "open")], 2.0);
    assert_cardinality(&registry, "jobs", &[], 1);
    Ok(())
}

#[test]
fn a_tag_value_keeps_its_place_until_its_last_series_has_gone() {
    let cap = filter::max_tag_values("calls", "user", 1);
    let (registry, _) = reporting(Registry::builder().filter(cap));
    let calls = |user, path| registry.counter("calls", &[("user", user), ("path", path)]);
    for held in ["/a", "/b", "/c"].map(|path| calls("first", path)) {
        assert!(!calls("second", "/a").is_live(), "{} has the place", held.id());
        assert!(registry.remove(held.id()));
    }
    assert!(calls("second", "/a").is_live());
    assert_eq!(error_count(&registry, "limit"), 3);
}

#[test]
fn folding_an_expired_counter_is_no_error() {
    let cap = filter::max_tag_values("calls", "user", 1).fold_into("other");
    let (registry, mock) = mocked_with(Registry::builder().expire_idle_after(SECOND).filter(cap));
    let calls = |user| registry.counter("calls", &[("user", user)]);
    let _held = calls("a");
    let_all_expire(&registry, &mock);
    calls("b").inc();
    calls("a").add(2);
    assert_counter(&registry, "calls", &[("user", "other")], 2);
    assert_absent(&registry, "shardmeter.errors", &[]);
}

#[test]
fn rows_get_the_room_that_other_series_leave() -> TestResult {
    for (given, shown, refusals) in [(2, 2, 0), (3, 3, 0), (4, 3, 1), (9, 3, 1)] {
        let (registry, errors) = reporting(Registry::builder().max_series(5));
        let _others = (registry.counter("a", &[]), registry.counter("b", &[]));
        let row = |queue: u32| GaugeRow::new(&[("queue", &queue.to_string())], 1.0);
        MultiGauge::builder("jobs")
            .register_fn(&registry, move || (0..given).map(row).collect::<Vec<_>>())?;
        let rows = registry.collect().find("jobs").iter().count();
        assert_eq!((rows, errors.take().len()), (shown, refusals), "{given} rows");
    }
    Ok(())
}

#[test]
fn names_keys_and_values_may_be_as_long_as_their_limits_and_no_longer() {
    let (registry, _) = mocked_with(Registry::builder().max_name_bytes(4).max_tag_value_bytes(6));
    let register = |name, key, value| Counter::builder(name).tag(key, value).register(&registry);
    assert!(register("jobs", "kind", "backup").is_ok());
    for (name, key, value, limit) in [
        ("tasks", "kind", "backup", "max_name_bytes = 4"),
        ("jobs", "queue", "backup", "max_name_bytes = 4"),
        ("jobs", "kind", "restore", "max_tag_value_bytes = 6"),
        ("jobs", "kind", "éééé", "max_tag_value_bytes = 6"),
    ] {
        assert_mentions(register(name, key, value).unwrap_err(), &[limit]);
    }
}

#[test]
fn a_timer_that_is_a_function_needs_no_room_among_the_distributions() -> TestResult {
    let (registry, _) = mocked_with(Registry::builder().max_distributions(0));
    shardmeter::Timer::builder("gc").register_fn(&registry, || (2, SECOND))?;
    assert_timer(&registry, "gc", &[], 2, SECOND);
    Ok(())
}
