//! The built-in filters, and the order in which filters run.

use shardmeter::{
    Counter, Id, Registry, Timer,
    filter::{self, Filter},
    testing::*,
};

use crate::support::*;

fn filtered(filters: impl IntoIterator<Item = Box<dyn Filter>>) -> Registry {
    mocked_with(
        filters.into_iter().fold(Registry::builder(), |builder, filter| builder.filter(filter)),
    )
    .0
}

#[test]
fn maps_run_in_order_and_common_tags_never_override() {
    let registry = filtered([
        filter::common_tags([("zone", "first"), ("app", "common")]),
        filter::common_tags([("zone", "second")]),
        filter::rename_tag("http.", "code", "status"),
        filter::replace_tag_values("status", |status| format!("{}xx", &status[..1]), &["404"]),
    ]);
    let id =
        |name, code| registry.counter(name, &[("code", code), ("app", "own")]).id().to_string();
    assert_eq!(id("http.calls", "503"), "http.calls{app=own, status=5xx, zone=first}");
    assert_eq!(id("http.calls", "404"), "http.calls{app=own, status=404, zone=first}");
    assert_eq!(id("db.calls", "503"), "db.calls{app=own, code=503, zone=first}");
}

#[test]
fn the_first_decision_stands_and_a_denial_is_no_error() -> TestResult {
    let registry = filtered([
        filter::accept_prefix("debug.keep"),
        filter::deny_prefix("debug."),
        filter::deny_unless(|id| id.tag("team").is_some()),
    ]);
    for name in ["debug.keep", "debug.drop", "plain"] {
        Counter::builder(name).register(&registry)?.inc();
    }
    registry.counter("owned", &[("team", "a")]);
    registry.gauge("debug.depth", &[]).set(5.0);
    assert_eq!(registry.gauge("debug.other", &[]).get(), 0.0);
    assert_eq!(
        registry.collect().by_name().map(|(name, _)| name).collect::<Vec<_>>(),
        ["debug.keep", "owned"]
    );
    Ok(())
}

#[test]
fn merged_ids_share_a_series_that_any_of_them_removes() {
    let registry = filtered([filter::ignore_tags(["user"])]);
    for id in [
        Id::new("logins", &[("user", "a")]),
        Id::new("logins", &[("user", "b")]),
        Id::new("logins", &[]),
    ] {
        registry.counter("logins", &[("user", "a")]).inc();
        registry.counter("logins", &[("user", "b")]).inc();
        assert_counter(&registry, "logins", &[], 2);
        assert!(registry.remove(&id) && !registry.remove(&id));
    }
}

#[test]
fn a_series_quota_counts_only_series_that_exist() -> TestResult {
    let registry = filtered([filter::max_series("job", 2), filter::deny_prefix("job.denied")]);
    let register = |name| Counter::builder(name).register(&registry);
    register("job.denied")?;
    register("job.a")?;
    assert!(Timer::builder("job.a").tag("kind", "clashes").register(&registry).is_err());
    register("job.b")?;
    register("job.a")?;
    register("other")?;
    assert_mentions(register("job.c").unwrap_err(), &["max_series(\"job\") = 2"]);
    registry.remove_name("job.a");
    register("job.c")?;
    Ok(())
}

#[test]
fn too_many_tag_values_are_refused_or_folded_with_totals_intact() {
    let (refusing, errors) =
        reporting(Registry::builder().filter(filter::max_tag_values("", "path", 3)));
    let (folding, _) = mocked_with(
        Registry::builder().filter(filter::max_tag_values("", "path", 3).fold_into("other")),
    );
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for (path, registry) in
                    (0..50).flat_map(|path| [(path, &refusing), (path, &folding)])
                {
                    registry.counter("hits", &[("path", &path.to_string())]).inc();
                }
            });
        }
    });
    assert_cardinality(&refusing, "hits", &[], 3);
    assert_eq!(error_count(&refusing, "limit"), 47 * 4);
    assert_mentions(&errors.take()[0], &["max_tag_values", "path"]);
    assert_cardinality(&folding, "hits", &[], 4);
    assert_counter(&folding, "hits", &[("path", "other")], 47 * 4);
}

#[test]
fn distributions_are_set_up_by_prefix_and_by_kind() -> TestResult {
    let registry = filtered([
        filter::buckets("db.", [7 * MS]),
        filter::buckets("db.", [512.0]),
        filter::quantiles("db.", [0.75]),
        filter::min_expected("web.", MS),
        filter::max_expected("web.", 5 * MS),
        filter::buckets("wrong.", [2.0, 1.0]),
    ]);
    Timer::builder("db.time").buckets([SECOND]).register(&registry)?;
    registry.summary("db.size", &[]);
    Timer::builder("web.time").default_buckets().register(&registry)?;
    let snapshot = registry.collect();
    let time = snapshot.find("db.time").timer()?;
    assert_eq!(
        (time.buckets().collect(), time.published_quantiles()),
        (vec![(7 * MS, 0)], &[0.75][..])
    );
    assert_eq!(snapshot.find("db.size").summary()?.buckets().next(), Some((512.0, 0)));
    assert_eq!(snapshot.find("web.time").timer()?.buckets().len(), 3);
    assert_mentions(
        shardmeter::Summary::builder("wrong.size").register(&registry).unwrap_err(),
        &["ascend"],
    );
    Ok(())
}
