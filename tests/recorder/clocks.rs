//! Stamps, the choice of clock, and spans that run backwards.

use std::{
    pin::pin,
    task::{Context, Waker},
    thread,
    time::{Duration, Instant, SystemTime},
};

use shardmeter::{Clock, LoopWatch, Registry, Sample, Stamp, Timer};

use crate::support::*;

const US: Duration = Duration::from_micros(1);

#[test]
fn a_stamp_travels_as_a_plain_number_and_one_read_serves_two_timers() -> TestResult {
    let (registry, mock) = mocked();
    let (queued, whole) = (registry.timer("queued", &[]), registry.timer("whole", &[]).local());
    let arrived = registry.clock().stamp_at(registry.clock().system_time() - 30 * US);
    let in_the_ring: u64 = registry.clock().stamp().to_bits();
    mock.advance(7 * US);
    let now = registry.clock().stamp();
    queued.record_between(Stamp::from_bits(in_the_ring), now);
    whole.record_between(arrived, now);

    let snapshot = registry.collect();
    assert_eq!(snapshot.find("queued").timer()?.total(), 7 * US);
    assert_eq!(snapshot.find("whole").timer()?.total(), 37 * US);
    assert_eq!(size_of::<Stamp>(), 8);
    Ok(())
}

#[test]
fn both_real_clocks_agree_with_instant() {
    for clock in [Clock::default(), Clock::system()] {
        let timer = Registry::builder().clock(clock.clone()).build().timer("nap", &[]).local();
        let (outer, sample, inner) = (Instant::now(), Sample::start(&clock), Instant::now());
        thread::sleep(20 * MS);
        let (inner, timed, outer) = (inner.elapsed(), sample.stop_into(&timer), outer.elapsed());
        assert!(inner.mul_f64(0.99) <= timed && timed <= outer.mul_f64(1.01), "{timed:?}");
    }
}

/// This is what lets two processes compare their stamps.
#[test]
#[cfg(target_os = "linux")]
fn a_stamp_of_the_system_clock_is_the_kernels_monotonic_time() -> TestResult {
    let now = || Duration::try_from(rustix::time::clock_gettime(rustix::time::ClockId::Monotonic));
    let (before, stamp, after) = (now()?, Clock::system().stamp(), now()?);
    assert!((before..=after).contains(&Duration::from_nanos(stamp.to_bits())));
    Ok(())
}

#[test]
fn on_a_real_clock_a_later_exemplar_has_a_later_time() {
    let registry = Registry::new();
    let orders = registry.counter("orders", &[]);
    let time_of_next = || {
        orders.add_with_exemplar(1, TRACE_ID);
        registry.collect().find("orders").series().unwrap().exemplars()[0].recorded_at()
    };
    let first = time_of_next();
    eventually("an exemplar had a later time", || time_of_next() > first);
}

#[test]
fn a_time_of_day_may_be_from_before_the_machine_started_or_yet_to_come() -> TestResult {
    const YEAR: Duration = Duration::from_secs(365 * 86_400);
    for clock in [Clock::default(), Clock::system()] {
        let registry = Registry::builder().clock(clock.clone()).on_error(|_| {}).build();
        let since = |name, time| {
            registry.timer(name, &[]).record_between(clock.stamp_at(time), clock.stamp());
            registry.collect().find(name).timer().unwrap().total()
        };
        let now = SystemTime::now();
        assert_within(since("past", now - YEAR).as_secs_f64(), YEAR.as_secs_f64(), 1e-5);
        assert!(since("unset", SystemTime::UNIX_EPOCH) > 10 * YEAR);
        assert_eq!(since("future", now + 300 * YEAR), Duration::ZERO);
    }
    Ok(())
}

#[test]
fn a_span_that_runs_backwards_counts_as_zero_and_is_reported_however_it_is_timed() -> TestResult {
    type Way = fn(&Timer, &Clock, &dyn Fn());
    let ways: [(&str, Way); 10] = [
        ("hop", |timer, _, work| timer.time(work)),
        ("hop", |timer, _, work| timer.local().time(work)),
        ("hop", |timer, _, work| timer.batch().time(work)),
        ("hop", |timer, _, work| drop((timer.start_owned(), work()))),
        ("hop", |timer, clock, work| {
            timer.record_between(clock.stamp(), (work(), clock.stamp()).1)
        }),
        ("hop", |timer, clock, work| _ = (Sample::start(clock), work()).0.stop(timer)),
        ("hop", |timer, clock, work| _ = (Sample::start(clock), work()).0.lap(&timer.local())),
        ("clock", |timer, clock, work| timer.record((Sample::start(clock), work()).0.elapsed())),
        ("clock", |timer, _, work| {
            let future = pin!(timer.time_future(async { work() }));
            assert!(future.poll(&mut Context::from_waker(Waker::noop())).is_ready());
        }),
        ("hop", |timer, _, work| drop((timer.start().with_context(1), work()))),
    ];
    for (nth, (named, way)) in ways.into_iter().enumerate() {
        let errors = Log::default();
        let log = errors.clone();
        let (registry, mock) =
            mocked_with(Registry::builder().on_error(move |error| log.push(error)));
        let timer = Timer::builder("hop").time_one_in(2).register(&registry)?;
        way(&timer, registry.clock(), &|| mock.rewind(NS));
        way(&timer, registry.clock(), &|| ());
        way(&timer, registry.clock(), &|| mock.rewind(SECOND));
        let hop = registry.collect().find("hop").timer()?;
        assert_eq!((hop.count(), hop.total()), (3, Duration::ZERO), "way {nth}");
        assert_eq!(error_count(&registry, "sample"), 2, "way {nth}");
        assert_mentions(errors.text(), &[named, "backwards"]);
    }
    Ok(())
}

#[test]
fn a_turn_of_a_loop_that_runs_backwards_is_reported() -> TestResult {
    let (registry, mock) = mocked_with(Registry::builder().on_error(|_| {}));
    let mut watch = LoopWatch::builder("engine").start(&registry)?;
    mock.rewind(SECOND);
    watch.tick(true);
    assert_eq!(error_count(&registry, "sample"), 1);
    assert_eq!(registry.collect().find("loop.busy").timer()?.max(), Some(Duration::ZERO));
    Ok(())
}
