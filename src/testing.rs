//! Assertions for tests of instrumented code.
//!
//! Give each test its own [`Registry`], so that tests can run in parallel. Each assertion collects
//! a snapshot itself, so a test needs no collector and no sleep. A failed assertion panics, and
//! prints everything that was recorded.
//!
//! ```
//! use shardmeter::{Registry, testing::{assert_absent, assert_counter}};
//!
//! let registry = Registry::new();
//! registry.counter("orders", &[("side", "buy")]).add(2);
//! assert_counter(&registry, "orders", &[("side", "buy")], 2);
//! assert_absent(&registry, "orders", &[("side", "sell")]);
//! ```
//!
//! To assert a value, the name and the tags must match exactly one series. That series may have
//! other tags too.

use std::{cell::Cell, fmt::Debug, time::Duration};

use crate::{
    Error, Registry,
    snapshot::{Reading, Search},
};

type Tags<'a> = &'a [(&'a str, &'a str)];

/// Asserts a counter's total.
#[track_caller]
pub fn assert_counter(registry: &Registry, name: &str, tags: Tags<'_>, total: u64) {
    check(registry, name, tags, "total", total, |found| found.counter(), PartialEq::eq);
}

/// Asserts a float counter's total, allowing for rounding.
#[track_caller]
pub fn assert_float_counter(registry: &Registry, name: &str, tags: Tags<'_>, total: f64) {
    check(
        registry,
        name,
        tags,
        "total",
        total,
        |found| found.float_counter(),
        |a, b| is_close(*a, *b),
    );
}

/// Asserts the value of a gauge of any kind or an up-down counter, allowing for rounding.
/// NaN equals NaN here.
#[track_caller]
pub fn assert_gauge(registry: &Registry, name: &str, tags: Tags<'_>, value: f64) {
    let read = |found: Search<'_>| match found.reading()? {
        Reading::UpDownCounter(value) => Ok(value as f64),
        Reading::ConcurrentGauge(gauge) => Ok(gauge.current() as f64),
        Reading::PeakGauge(peak) => Ok(peak.unwrap_or(f64::NAN)),
        _ => found.gauge(),
    };
    check(registry, name, tags, "value", value, read, |a, b| is_close(*a, *b));
}

/// Asserts how many durations a timer has recorded. Use this in tests on the real clock, where the
/// total is not predictable.
#[track_caller]
pub fn assert_timer_count(registry: &Registry, name: &str, tags: Tags<'_>, count: u64) {
    check(registry, name, tags, "count", count, |found| Ok(found.timer()?.count()), PartialEq::eq);
}

/// Asserts a timer's count and total, for tests on a [mock clock](crate::Clock::mock).
#[track_caller]
pub fn assert_timer(registry: &Registry, name: &str, tags: Tags<'_>, count: u64, total: Duration) {
    let read = |found: Search<'_>| found.timer().map(|timer| (timer.count(), timer.total()));
    check(registry, name, tags, "count and total", (count, total), read, PartialEq::eq);
}

/// Asserts a summary's count and total, allowing for rounding.
#[track_caller]
pub fn assert_summary(registry: &Registry, name: &str, tags: Tags<'_>, count: u64, total: f64) {
    // Positive and negative samples can cancel out and leave a total that is only rounding error. A
    // relative tolerance is then too strict, so allow an absolute one as well.
    let rounding = Cell::new(0.0);
    let read = |found: Search<'_>| {
        let summary = found.summary()?;
        let loss = summary.min().map_or(0.0, |min| -min.min(0.0));
        rounding.set(1e-12 * loss * summary.count() as f64);
        Ok((summary.count(), summary.total()))
    };
    check(registry, name, tags, "count and total", (count, total), read, |a, b| {
        a.0 == b.0 && (is_close(a.1, b.1) || (a.1 - b.1).abs() <= rounding.get())
    });
}

/// Asserts that no series has this name and these tags.
#[track_caller]
pub fn assert_absent(registry: &Registry, name: &str, tags: Tags<'_>) {
    assert_cardinality(registry, name, tags, 0);
}

/// Asserts how many series have this name and these tags.
#[track_caller]
pub fn assert_cardinality(registry: &Registry, name: &str, tags: Tags<'_>, series: usize) {
    check(
        registry,
        name,
        tags,
        "number of series",
        series,
        |found| Ok(found.iter().count()),
        PartialEq::eq,
    );
}

#[track_caller]
fn check<T: Debug>(
    registry: &Registry,
    name: &str,
    tags: Tags<'_>,
    what: &str,
    expected: T,
    read: impl FnOnce(Search<'_>) -> Result<T, Error>,
    agree: impl FnOnce(&T, &T) -> bool,
) {
    let snapshot = registry.collect();
    let problem = match read(snapshot.find(name).tags(tags)) {
        Ok(actual) if agree(&actual, &expected) => return,
        Ok(actual) => format!("it is {actual:?}"),
        Err(error) => error.to_string(),
    };
    let id = crate::Id::new(name, tags);
    panic!(
        "expected the {what} of `{id}` to be {expected:?}, but {problem}\n\nrecorded:\n{snapshot}"
    );
}

fn is_close(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= 1e-12 * a.abs().min(b.abs())
}
