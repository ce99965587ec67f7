//! Another library's totals that go wrong.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use opentelemetry::metrics::MeterProvider;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use prometheus_client::metrics::counter::Counter;
use shardmeter::{Registry, bridge};

use crate::support::*;

#[test]
fn an_imported_total_that_no_format_allows_is_reported_and_the_last_one_stands() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let (mut theirs, cost) =
        (prometheus_client::registry::Registry::default(), Counter::<f64, AtomicU64>::default());
    theirs.register("cost", "Cost", cost.clone());
    bridge::prometheus_client::attach(&registry, Arc::new(Mutex::new(theirs)))?;
    for (given, shown) in
        [(2.5, 2.5), (-1.0, 2.5), (f64::NAN, 2.5), (f64::INFINITY, 2.5), (4.0, 4.0)]
    {
        cost.inner().store(f64::to_bits(given), Relaxed);
        assert_eq!(registry.collect().find("cost_total").float_counter()?, shown, "after {given}");
    }
    assert_mentions(errors.text(), &["cost", "its last one stands"]);
    Ok(())
}

#[test]
fn an_imported_count_that_starts_again_goes_on_from_its_last_total() -> TestResult {
    let ((registry, _), totals) = (mocked(), Mutex::new([100, 100, 3, 10].into_iter()));
    let provider = bridge::opentelemetry::attach(&registry, SdkMeterProvider::builder())?;
    let meter = provider.meter("db");
    let counter = meter.u64_observable_counter("reads").with_callback(move |reads| {
        totals.lock().unwrap().next().inspect(|&total| reads.observe(total, &[]));
    });
    counter.build();
    for shown in [100, 100, 103, 110] {
        assert_eq!(registry.collect().find("reads").counter()?, shown);
    }
    Ok(())
}
