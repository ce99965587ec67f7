//! Bad input, limits, and user code that misbehaves.

use std::sync::OnceLock;

use shardmeter::{Counter, Event, Gauge, Registry, Summary, filter, testing::*};

use crate::support::*;

#[test]
fn a_short_form_reports_bad_input_and_gives_a_handle_that_does_nothing() {
    let (registry, errors) = reporting(Registry::builder());
    registry.counter("work", &[]).inc();
    let (long, longer) = ("n".repeat(513), "v".repeat(4097));
    let keys: Vec<String> = (0..200_000).map(|n| format!("k{}", n * 7919 % 200_000)).collect();
    let many: Vec<(&str, &str)> = keys.iter().map(|key| (key.as_str(), "v")).collect();
    for (name, tags, cause) in [
        ("", &[][..], "name is empty"),
        ("a", &[("", "v")], "key is empty"),
        ("work", &[("other", "tags")], "counter"),
        ("shardmeter.errors", &[], "keeps that name"),
        (&long, &[], "max_name_bytes = 512"),
        ("a", &[(&*long, "v")], "max_name_bytes = 512"),
        ("a", &[("k", &*longer)], "max_tag_value_bytes = 4096"),
        ("a", &many[..33], "max_tags = 32"),
        ("a", &many, "max_tags = 32"),
    ] {
        let refused = registry.timer(name, tags);
        assert_eq!(refused.local().time(|| 7), 7);
        refused.record(MS);
        let reported = errors.take();
        assert!(reported.len() == 1 && reported[0].len() < 400, "{reported:?}");
        assert_mentions(&reported[0], &[cause]);
    }
    assert_eq!(registry.names(), ["work"]);
    assert_counter(&registry, "work", &[], 1);
    assert_eq!(["id", "conflict", "limit"].map(|kind| error_count(&registry, kind)), [3, 1, 5]);
}

#[test]
fn limits_can_be_raised_and_lowered() -> TestResult {
    let (registry, _) =
        mocked_with(Registry::builder().max_series(3).max_distributions(1).max_tags(100));
    let tags = |order: Vec<u32>| order.into_iter().map(|n| (format!("k{n}"), "v"));
    Counter::builder("wide").tags(tags((0..100).collect())).register(&registry)?.inc();
    Counter::builder("wide").tags(tags((0..100).rev().collect())).register(&registry)?.inc();
    assert_counter(&registry, "wide", &[], 2);
    registry.timer("first", &[]);
    assert_mentions(
        Summary::builder("second").register(&registry).unwrap_err(),
        &["max_distributions = 1"],
    );
    registry.counter("third", &[]);
    assert_mentions(
        Counter::builder("fourth").register(&registry).unwrap_err(),
        &["max_series = 3"],
    );
    registry.remove_name("first");
    Summary::builder("second").register(&registry)?;
    Ok(())
}

#[test]
fn series_of_one_name_share_their_unit_and_description() -> TestResult {
    let (registry, _) = mocked();
    registry.counter("sent", &[("to", "a")]);
    registry.collect();
    Counter::builder("sent")
        .tag("to", "b")
        .unit("bytes")
        .description("Sent out")
        .register(&registry)?;
    assert_mentions(
        Counter::builder("sent").unit("bits").register(&registry).unwrap_err(),
        &["bits", "bytes"],
    );
    let snapshot = registry.collect();
    let first = snapshot.find("sent").tag("to", "a").series()?.metadata();
    assert_eq!((first.unit(), first.description()), (Some("bytes"), Some("Sent out")));
    Ok(())
}

#[test]
fn a_callback_that_panics_harms_no_other_meter_then_or_later() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    Gauge::builder("broken").register_fn(&registry, || panic_quietly("on purpose"))?;
    for round in 1..=2 {
        registry.counter("ticks", &[]).inc();
        let snapshot = registry.collect();
        assert_eq!(snapshot.find("ticks").counter()?, round);
        assert_eq!(snapshot.find("shardmeter.errors").tag("kind", "callback").counter()?, round);
        assert!(snapshot.find("broken").gauge().is_err());
    }
    assert_mentions(errors.text(), &["`broken`", "on purpose"]);
    Ok(())
}

#[test]
fn filters_listeners_and_handlers_may_panic() {
    let builder = Registry::builder()
        .filter(filter::deny_if(|id| if id.name() == "bad" { panic!("on purpose") } else { false }))
        .listener(|_| panic!("on purpose"))
        .on_error(|_| panic!("on purpose"));
    let (registry, _) = mocked_with(builder);
    registry.counter("bad", &[]).inc();
    registry.counter("good", &[]).inc();
    assert_counter(&registry, "good", &[], 1);
    assert_absent(&registry, "bad", &[]);
    assert_eq!(error_count(&registry, "callback"), 3);
}

#[test]
fn all_user_code_may_call_the_registry() -> TestResult {
    struct OnDrop<F: Fn()>(F);
    impl<F: Fn()> Drop for OnDrop<F> {
        fn drop(&mut self) {
            (self.0)();
        }
    }
    static REGISTRY: OnceLock<Registry> = OnceLock::new();
    let reenter = |from: &'static str| {
        move || {
            let registry = REGISTRY.get().unwrap();
            registry.counter("inner", &[("from", from)]).inc();
            registry.collect();
        }
    };
    let [in_filter, in_listener, in_handler, in_gauge, in_drop] =
        ["filter", "listener", "handler", "gauge", "drop"].map(reenter);

    let builder = Registry::builder()
        .filter(filter::deny_if(move |id| {
            (id.name() == "outer").then(&in_filter).is_some_and(|()| false)
        }))
        .listener(move |event| {
            matches!(event, Event::Added(meter) if meter.id().name() == "outer")
                .then(&in_listener)
                .unwrap_or(())
        })
        .on_error(move |_| {
            in_handler();
            REGISTRY.get().unwrap().counter("", &[]);
        });
    let registry = REGISTRY.get_or_init(|| builder.build());
    let captured = OnDrop(in_drop);
    Gauge::builder("outer").register_fn(registry, move || {
        let _ = &captured;
        in_gauge();
        0.0
    })?;
    registry.counter("", &[]);
    registry.remove_name("outer");
    registry.collect();
    assert_cardinality(registry, "inner", &[], 5);
    Ok(())
}

#[test]
fn failed_assertions_show_what_was_recorded() {
    let assertions: [fn(&Registry); 7] = [
        |registry| assert_counter(registry, "orders", &[], 4),
        |registry| assert_gauge(registry, "depth", &[], f64::INFINITY),
        |registry| assert_timer(registry, "gc", &[], 4, SECOND),
        |registry| assert_timer_count(registry, "missing", &[], 0),
        |registry| assert_summary(registry, "size", &[], 3, 9.1),
        |registry| assert_absent(registry, "orders", &[("side", "buy")]),
        |registry| assert_cardinality(registry, "orders", &[], 2),
    ];
    for assertion in assertions {
        let panic = std::panic::catch_unwind(|| assertion(&every_kind())).unwrap_err();
        assert_mentions(
            panic.downcast_ref::<String>().unwrap(),
            &["expected", "recorded:", "orders{side=buy}"],
        );
    }
}

#[test]
fn with_no_handler_the_first_refusal_is_logged_and_each_is_counted() {
    struct Logger(Log);
    impl log::Log for Logger {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }

        fn log(&self, record: &log::Record<'_>) {
            self.0.push(record.args());
        }

        fn flush(&self) {}
    }
    in_own_process(|| {
        let lines = Log::default();
        log::set_logger(Box::leak(Box::new(Logger(lines.clone())))).unwrap();
        log::set_max_level(log::LevelFilter::Warn);
        let (registry, _) = mocked_with(Registry::builder().max_series(0));
        for name in ["first", "second", "third"] {
            registry.counter(name, &[]);
        }
        assert_mentions(lines.text(), &["first", "max_series = 0"]);
        assert_eq!(error_count(&registry, "limit"), 3);
    });
}
