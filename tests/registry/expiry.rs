//! Expiry of idle series.

use shardmeter::{Counter, Gauge, MockClock, Registry, RegistryBuilder, filter, testing::*};

use crate::support::*;

fn expiring(builder: RegistryBuilder) -> (Registry, MockClock) {
    mocked_with(builder.expire_idle_after(60 * SECOND))
}

fn let_a_minute_pass(registry: &Registry, mock: &MockClock) {
    registry.collect();
    mock.advance(60 * SECOND);
    registry.collect();
}

#[test]
fn a_held_handle_brings_its_series_back_with_its_total() -> TestResult {
    let (registry, mock) = expiring(Registry::builder());
    let (ticks, step, depth) = (
        registry.counter("ticks", &[]).local(),
        registry.timer("step", &[]),
        registry.gauge("depth", &[]),
    );
    let write = || (ticks.add(5), step.record(MS), depth.set(1.0));
    write();
    let_a_minute_pass(&registry, &mock);
    let while_away = registry.collect();
    assert!(while_away.is_empty() && registry.ids().is_empty());

    write();
    assert_counter(&registry, "ticks", &[], 10);
    assert_timer(&registry, "step", &[], 2, 2 * MS);
    assert_gauge(&registry, "depth", &[], 1.0);
    assert_eq!(registry.collect().since(&while_away).find("ticks").counter()?, 5);
    Ok(())
}

#[test]
fn a_series_that_nobody_holds_is_gone_for_good_and_busy_ones_stay() -> TestResult {
    let (registry, mock) = expiring(Registry::builder());
    registry.counter("idle", &[]).add(5);
    Gauge::builder("function").register_fn(&registry, || 1.0)?;
    for _ in 0..5 {
        registry.gauge("steady", &[]).set(1.0);
        registry.collect();
        mock.advance(40 * SECOND);
    }
    assert_eq!(registry.names(), ["function", "steady"]);
    registry.gauge("idle", &[]).set(1.0);
    assert_gauge(&registry, "idle", &[], 1.0);
    Ok(())
}

#[test]
fn expiry_makes_room_under_limits_while_a_family_still_caches_the_series() -> TestResult {
    let (registry, mock) =
        expiring(Registry::builder().max_series(2).filter(filter::max_tag_values("", "user", 2)));
    let logins = Counter::builder("logins").register_family(&registry, ["user"])?;
    for round in 0..40 {
        (0..2).for_each(|user| logins.with([&format!("{round}-{user}")]).inc());
        assert_eq!(registry.collect().find("logins").merged().counter()?, 2);
        let_a_minute_pass(&registry, &mock);
    }
    assert_eq!(error_count(&registry, "limit"), 0);
    Ok(())
}
