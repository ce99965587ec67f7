//! Settings that cannot take effect.

use shardmeter::{Builder, Counter, Registry, Summary, Timer, filter};

use crate::support::*;

#[test]
fn each_setting_that_comes_too_late_is_reported_once_for_its_name() -> TestResult {
    type Set = fn(Builder<'static, Summary>) -> Builder<'static, Summary>;
    let settings: [(&str, Set); 10] = [
        ("buckets", |it| it.buckets([5.0])),
        ("default_buckets", |it| it.default_buckets()),
        ("quantiles", |it| it.quantiles([0.75])),
        ("precision", |it| it.precision(3)),
        ("expected_range", |it| it.expected_range(1.0, 2.0)),
        ("window", |it| it.window(SECOND)),
        ("totals_only", |it| it.totals_only()),
        ("signed", |it| it.signed()),
        ("scale", |it| it.scale(2.0)),
        ("per_core", |it| it.per_core()),
    ];
    for (setting, set) in settings {
        let (registry, errors) = reporting(Registry::builder());
        for nth in ["1", "2", "1"] {
            registry.summary("early", &[("nth", nth)]);
            set(Summary::builder("early")).register_family(&registry, ["nth"])?.with([nth]);
            set(Summary::builder("early")).tag("nth", nth).register(&registry)?;
            set(Summary::builder("alike")).register(&registry)?;
            registry.summary("alike", &[]);
        }
        let [error] = &errors.take()[..] else { panic!("{setting} is not reported once") };
        assert_mentions(error, &[&format!("{setting} of `early`")]);
    }
    let (registry, errors) = reporting(Registry::builder());
    let _early = (registry.timer("query", &[]), registry.counter("calls", &[]));
    Timer::builder("query").buckets([5 * MS]).register(&registry)?;
    Counter::builder("calls").per_core().register(&registry)?;
    assert_mentions(errors.text(), &["buckets of `query`", "per_core of `calls`"]);
    Ok(())
}

#[test]
fn a_setting_that_holds_or_that_a_filter_overrules_is_not_reported() -> TestResult {
    let (registry, errors) = reporting(Registry::builder().filter(filter::buckets("db", [MS])));
    Timer::builder("query").buckets([MS, SECOND]).register(&registry)?;
    let usual = Timer::builder("query").precision(2).window(60 * SECOND).quantiles([0.5]);
    usual.buckets([SECOND]).register(&registry)?;
    for _ in 0..2 {
        Timer::builder("db").buckets([SECOND]).register(&registry)?;
    }
    assert_eq!(errors.text(), "");
    Ok(())
}

#[test]
fn buckets_of_the_wrong_type_are_reported_unless_others_fit() {
    let filters = [
        filter::buckets("numbers.", [1.0]),
        filter::buckets("times.", [MS]),
        filter::buckets("both.", [1.0]),
        filter::buckets("both.", [MS]),
    ];
    let (registry, errors) =
        reporting(filters.into_iter().fold(Registry::builder(), |all, one| all.filter(one)));
    for nth in ["1", "2"] {
        for prefix in ["numbers", "times", "both"] {
            registry.timer(&format!("{prefix}.timer"), &[("nth", nth)]);
            registry.summary(&format!("{prefix}.summary"), &[("nth", nth)]);
        }
    }
    assert_mentions(errors.text(), &["of `numbers.timer`", "of `times.summary`"]);
    assert_mentions(errors.text(), &["a timer takes `Duration`s", "has no unit of time"]);
    assert_eq!(errors.take().len(), 2);

    let (registry, errors) = reporting(Registry::builder().filter(filter::buckets("", [MS])));
    registry.summary("size", &[]);
    assert_eq!(errors.text(), "");
}

#[test]
fn buckets_follow_the_scraped_name_a_suffix_and_the_unit_of_time() -> TestResult {
    let bounds = |filters: Vec<Box<dyn filter::Filter>>, name: &str, unit: &str| {
        let registry = filters.into_iter().fold(Registry::builder(), |all, one| all.filter(one));
        let registry = reporting(registry).0;
        Summary::builder(name).unit(unit).register(&registry).unwrap();
        registry.summary(name, &[("later", "with no unit")]);
        let summary = registry.collect().find(name).merged().summary().unwrap();
        summary.buckets().map(|bucket| bucket.0).collect::<Vec<_>>()
    };
    for (filter, name, unit, expected) in [
        (filter::buckets("db.", [10 * MS]), "db.query", "seconds", &[0.01][..]),
        (filter::buckets("db.", [7 * MS]), "db.query", "milliseconds", &[7.0]),
        (filter::buckets("", [MS]), "db.query_microseconds", "", &[1000.0]),
        (filter::buckets("db.", [MS]), "db.rows", "bytes", &[]),
        (filter::buckets("db_query", [2.0]), "db.query", "", &[2.0]),
        (filter::buckets("db_query_seconds", [2.0]), "db.query", "seconds", &[2.0]),
        (filter::buckets("db.", [2.0]), "db_query", "", &[]),
        (filter::buckets_by_suffix("query_seconds", [SECOND]), "db.query", "seconds", &[1.0]),
        (filter::buckets_by_suffix("_query", [2.0]), "db.query", "seconds", &[2.0]),
        (filter::buckets_by_suffix("db", [2.0]), "db.query", "", &[]),
    ] {
        assert_eq!(bounds(vec![filter], name, unit), expected, "{name} in {unit}");
    }
    let both = vec![filter::buckets("db", [2.0]), filter::buckets("db", [MS])];
    assert_eq!(bounds(both, "db.query", "seconds"), [2.0]);
    let twice = vec![filter::buckets("db", [SECOND]), filter::buckets("db", [MS])];
    assert_eq!(bounds(twice, "db.query", "seconds"), [0.001]);
    Ok(())
}

#[test]
fn the_settings_of_a_folded_id_are_not_held_against_the_series_that_takes_it() -> TestResult {
    let cap = filter::max_tag_values("query", "table", 0).fold_into("other");
    let (registry, errors) = reporting(Registry::builder().filter(cap));
    registry.timer("query", &[("table", "users")]);
    let orders =
        Timer::builder("query").tag("table", "orders").buckets([MS]).register(&registry)?;
    assert_eq!(orders.id().to_string(), "query{table=other}");
    assert_eq!(errors.text(), "");
    Ok(())
}

#[test]
fn a_handle_cannot_replace_a_series() {
    let (registry, _) = mocked();
    let error = Counter::builder("calls").replace().register(&registry).unwrap_err();
    assert_mentions(error, &["only a function can be replaced"]);
}
