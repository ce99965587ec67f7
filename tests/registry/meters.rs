//! The meters beyond the four common ones.

use std::thread;

use shardmeter::meter::{ConcurrentGauge, LongTaskTimer, RateMeter, UpDownCounter};

use crate::support::*;

#[test]
fn an_in_flight_guard_may_end_on_another_thread() -> TestResult {
    let (registry, _) = mocked();
    let busy: UpDownCounter = registry.meter("busy", &[]);
    let now = || registry.collect().find("busy").up_down_counter().unwrap();
    let (borrowed, owned) = (busy.track(), busy.track_owned());
    assert_eq!(now(), 2);
    thread::spawn(move || drop(owned)).join().unwrap();
    drop(borrowed);
    busy.add(-3);
    assert_eq!(now(), -3);
    Ok(())
}

#[test]
fn rates_follow_dropwizards_ticks() {
    let (registry, mock) = mocked();
    let hits: RateMeter = registry.meter("hits", &[]);
    let rates = || registry.collect().find("hits").rate_meter().unwrap();
    hits.add(3);
    mock.advance(4 * SECOND);
    assert_eq!((rates().count(), rates().mean(), rates().one_minute()), (3, 0.75, 0.0));
    mock.advance(SECOND);
    assert_eq!((rates().one_minute(), rates().fifteen_minutes()), (0.6, 0.6));

    // Twelve missed ticks, replayed one by one here.
    mock.advance(60 * SECOND);
    let replayed = |minutes: f64| {
        (0..12).fold(0.6, |rate, _| rate - (1.0 - (-5.0 / (60.0 * minutes)).exp()) * rate)
    };
    assert_within(rates().one_minute(), replayed(1.0), 1e-12);
    assert_within(rates().five_minutes(), replayed(5.0), 1e-12);
    assert_within(rates().fifteen_minutes(), replayed(15.0), 1e-12);
}

#[test]
fn a_steady_rate_reads_the_same_however_seldom_it_is_collected() {
    let (registry, mock) = mocked();
    let hits: RateMeter = registry.meter("hits", &[]);
    for seconds in [5, 60, 600, 15] {
        hits.add(100 * u64::from(seconds));
        mock.advance(seconds * SECOND);
        assert_within(
            registry.collect().find("hits").rate_meter().unwrap().one_minute(),
            100.0,
            1e-12,
        );
    }
}

#[test]
fn a_concurrent_gauge_shows_the_last_completed_minute() {
    let (registry, mock) = mocked();
    let open: ConcurrentGauge = registry.meter("open", &[]);
    let read = || {
        registry
            .collect()
            .find("open")
            .concurrent_gauge()
            .map(|g| (g.current(), g.min(), g.max()))
            .unwrap()
    };
    let _first = open.track();
    drop((open.track(), open.track()));
    assert_eq!(read(), (1, 0, 0));
    mock.advance(61 * SECOND);
    // No collection has closed the first minute, and this must not count for it.
    drop([(); 5].map(|()| open.track()));
    assert_eq!(read(), (1, 0, 3));
    mock.advance(60 * SECOND);
    assert_eq!(read(), (1, 1, 6));
    drop(open.track());
    mock.advance(120 * SECOND);
    assert_eq!(read(), (1, 1, 1));
}

#[test]
fn a_long_task_timer_shows_tasks_while_they_run() {
    let (registry, mock) = mocked();
    let jobs: LongTaskTimer = registry.meter("jobs", &[]);
    let read = || {
        registry
            .collect()
            .find("jobs")
            .long_task_timer()
            .map(|t| (t.active(), t.total(), t.longest()))
            .unwrap()
    };
    let (first, twin) = (jobs.start(), jobs.start());
    mock.advance(10 * SECOND);
    let later = jobs.start();
    mock.advance(SECOND);
    assert_eq!(read(), (3, 23 * SECOND, Some(11 * SECOND)));
    assert_eq!(first.stop(), 11 * SECOND);
    assert_eq!(read(), (2, 12 * SECOND, Some(11 * SECOND)));
    drop(twin);
    assert_eq!(read(), (1, SECOND, Some(SECOND)));
    drop(later);
    assert_eq!(read(), (0, std::time::Duration::ZERO, None));
}
