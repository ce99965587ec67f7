//! A family takes short cuts past filters and limits. It must end up where the long way does.

use shardmeter::{Counter, Registry, Snapshot, filter, filter::Filter};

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
        let family =
            || Counter::builder("calls").tag("fixed", "f").register_family(&quick, ["a", "b"]);
        let mut calls = family()?;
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
            // A family goes on with a fold that it remembers, where a cap would by now refuse.
            if seed.is_multiple_of(2) {
                calls = family()?;
            }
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
fn a_series_that_has_no_place_in_a_full_cap_is_still_found() -> TestResult {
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
