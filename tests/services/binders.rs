//! Application info, calls, slow gauges and business events.

use std::{panic::catch_unwind, sync::mpsc};

use futures_util::FutureExt;
use shardmeter::{
    Binder, Registry, app_info,
    binder::{AppInfo, BusinessEvents, CallStatus, Calls, SlowGauges},
    export::prometheus,
    tag_enum,
    testing::*,
};

use crate::support::*;

#[test]
fn app_info_is_the_calling_crates() -> TestResult {
    let app = app_info!().commit(Some("abc")).build_time(Some("")).rustc_version(None);
    let registry = Registry::builder().filter(app.common_tag()).build();
    app.bind(&registry)?;
    let version = env!("CARGO_PKG_VERSION");
    let line = format!(
        "\napp_info{{application=\"shardmeter-tests\",commit=\"abc\",name=\"shardmeter-tests\",version=\"{version}\"}} 1\n"
    );
    assert_mentions(prometheus::text(&registry.collect()), &[&line]);
    assert_eq!(
        app,
        AppInfo::new("shardmeter-tests", version).commit(Some("abc")).build_time(Some(""))
    );
    Ok(())
}

#[test]
fn calls_start_at_zero_and_are_timed_by_status() -> TestResult {
    let (registry, clock) = mocked();
    let calls = Calls::new(&registry, "bank")?;
    let expect = |counts: [u64; 3]| {
        for (status, count) in ["OK", "WARN", "FAILED"].into_iter().zip(counts) {
            let tags = [("system", "bank"), ("status", status)];
            assert_timer(&registry, "external.calls", &tags, count, count as u32 * SECOND);
        }
    };
    let answer = |result: Result<u8, u8>| {
        clock.advance(SECOND);
        assert_ne!(result, Err(0));
        result
    };
    expect([0, 0, 0]);

    assert_eq!((calls.call(|| answer(Ok(1))), calls.call(|| answer(Err(1)))), (Ok(1), Err(1)));
    assert!(calls.call_with(|| answer(Err(2)), |_| CallStatus::Warn).is_err());
    assert!(catch_unwind(std::panic::AssertUnwindSafe(|| calls.call(|| answer(Err(0))))).is_err());
    expect([1, 1, 2]);

    assert_eq!(calls.call_future(async { answer(Ok(1)) }).now_or_never(), Some(Ok(1)));
    calls.call_future_with(async { answer(Ok(1)) }, |_| CallStatus::Warn).now_or_never();
    let timed_out = async { answer(Ok(1)).and(std::future::pending::<Result<u8, u8>>().await) };
    assert_eq!(calls.call_future(timed_out).now_or_never(), None);
    expect([2, 2, 3]);
    Ok(())
}

#[test]
fn a_slow_gauge_keeps_its_value_through_errors_and_shows_them() -> TestResult {
    let ((registry, errors), (results, updates)) =
        (reporting(Registry::builder()), mpsc::channel());
    let slow = SlowGauges::start(&registry, 2)?;
    slow.add("rows", &[("db", "a")], MS, move || {
        updates.recv().unwrap_or(Some(Ok(0.0))).expect("a result")
    })?;
    slow.add("quick", &[], 3600 * SECOND, || Ok::<_, String>(1.0))?;
    let status = [("gauge", "rows{db=a}")];

    eventually("a stuck update holds up no other", || {
        registry.collect().find("quick").gauge().is_ok()
    });
    assert_absent(&registry, "rows", &[]);
    assert_gauge(&registry, "slow.update.last.success", &status, 0.0);

    [Some(Ok(5.0)), Some(Err("no connection")), None]
        .into_iter()
        .try_for_each(|result| results.send(result))?;
    eventually("both failures are reported", || errors.text().lines().count() == 2);
    assert_mentions(
        errors.text(),
        &["the update of `rows{db=a}` failed: no connection", "panicked"],
    );
    assert_gauge(&registry, "rows", &[("db", "a")], 5.0);
    assert_counter(&registry, "slow.update.errors", &status, 2);
    assert_gauge(&registry, "slow.update.last.success", &status, 1_767_225_600.0);
    assert_gauge(&registry, "slow.update.interval", &status, 0.001);

    drop(slow);
    assert!(registry.ids().is_empty());
    Ok(())
}

#[test]
fn a_slow_gauge_that_is_refused_leaves_nothing() -> TestResult {
    let registry = Registry::builder().max_series(2).build();
    assert_mentions(SlowGauges::start(&registry, 0).unwrap_err(), &["threads", "zero"]);
    let (slow, update) = (SlowGauges::start(&registry, 1)?, || Ok::<_, String>(1.0));
    assert_mentions(
        slow.add("rows", &[], std::time::Duration::ZERO, update).unwrap_err(),
        &["interval", "zero"],
    );
    assert_mentions(slow.add("rows", &[], SECOND, update).unwrap_err(), &["max_series"]);
    assert!(registry.ids().is_empty());
    Ok(())
}

tag_enum! {
    enum Event as "event" { Sale = "sale", Refund = "refund" }
}

#[test]
fn events_are_weighted_and_their_thresholds_never_expire() -> TestResult {
    let (registry, clock) = mocked_with(Registry::builder().expire_idle_after(SECOND));
    let events = BusinessEvents::new(&registry)?;
    events
        .warn_threshold(Event::Refund, 1.0)?
        .warn_threshold(Event::Refund, 10.0)?
        .error_threshold(Event::Refund, 50.0)?;
    events.record(Event::Refund);
    events.record_weighted(Event::Refund, 2.5);
    assert_float_counter(&registry, "business.events", &[("event", "refund")], 3.5);
    let lines = [
        "business_events_total{event=\"refund\"} 3.5\n",
        "business_events_total{event=\"sale\"} 0\n",
    ];
    assert_mentions(prometheus::text(&registry.collect()), &lines);

    clock.advance(60 * SECOND);
    assert_gauge(
        &registry,
        "business.events.threshold",
        &[("event", "refund"), ("severity", "warn")],
        10.0,
    );
    assert_gauge(&registry, "business.events.threshold", &[("severity", "error")], 50.0);
    assert_mentions(events.warn_threshold(Event::Sale, f64::NAN).unwrap_err(), &["NaN"]);
    Ok(())
}

#[test]
fn events_may_not_use_the_tag_of_their_thresholds() {
    tag_enum! {
        enum Incident as "severity" { Major = "major" }
    }
    assert_mentions(
        BusinessEvents::<Incident>::new(&Registry::new()).unwrap_err(),
        &["`severity`"],
    );
    assert_eq!(shardmeter::TagSet::index(Incident::Major), 0);
}

#[test]
fn binders_of_your_own_go_in_a_list_and_can_fail() {
    struct Missing;

    impl Binder for Missing {
        fn bind(&self, _: &Registry) -> Result<(), shardmeter::Error> {
            Err(shardmeter::Error::other("no such device"))
        }
    }

    let (registry, binders): (_, [Box<dyn Binder>; 2]) =
        (Registry::new(), [Box::new(app_info!()), Box::new(Missing)]);
    assert_mentions(
        binders.iter().try_for_each(|binder| binder.bind(&registry)).unwrap_err(),
        &["no such device"],
    );
    assert_eq!(registry.names(), ["app.info"]);
}

#[test]
fn an_allocator_that_is_not_the_global_one_is_refused() {
    let unused = shardmeter::binder::Allocator::new(std::alloc::System);
    assert_mentions(
        shardmeter::Binder::bind(&unused, &Registry::new()).unwrap_err(),
        &["#[global_allocator]"],
    );
}

#[cfg(unix)]
#[test]
fn a_disk_agrees_with_df() -> TestResult {
    use shardmeter::{Binder, binder::Disk};
    let registry = Registry::new();
    Disk::new(".").bind(&registry)?;
    let df =
        String::from_utf8(std::process::Command::new("df").args(["-Pk", "."]).output()?.stdout)?;
    let bytes = |column| {
        df.lines().nth(1).unwrap().split_whitespace().nth(column).unwrap().parse::<f64>().unwrap()
            * 1024.0
    };
    let gauge =
        |name| registry.collect().find(name).tag("path", env!("CARGO_MANIFEST_DIR")).gauge();
    assert_within(gauge("disk.size")?, bytes(1), 0.001);
    assert!((gauge("disk.free")? - bytes(3)).abs() < 0.01 * bytes(1));
    assert_mentions(Disk::new("no/such").bind(&registry).unwrap_err(), &["no/such"]);
    Ok(())
}

#[test]
fn app_info_can_carry_the_compilers_version() -> TestResult {
    let registry = Registry::new();
    AppInfo::new("shop", "2").rustc_version(Some("1.88.0")).bind(&registry)?;
    assert_eq!(
        registry.collect().find("app.info").series()?.id().tag("rustc_version"),
        Some("1.88.0")
    );
    Ok(())
}
