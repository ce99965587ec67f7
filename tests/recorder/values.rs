//! Awkward values, and the recent window.

use std::time::Duration;

use shardmeter::{Registry, Summary, Timer, meter::FloatCounter, testing::*};

use crate::support::*;

#[test]
fn invalid_values_are_refused_and_counted_in_every_form() {
    let values = [1.0, f64::NAN, f64::INFINITY, -1.0, 2.0];
    let forms: [fn(&Summary, f64); 4] = [
        Summary::record,
        |size, value| size.local().record(value),
        |size, value| size.batch().record(value),
        |size, value| size.record_with_exemplar(value, "trace"),
    ];
    for record in forms {
        let (registry, errors) = reporting(Registry::builder());
        let size = registry.summary("size", &[]);
        values.into_iter().for_each(|value| record(&size, value));
        assert_eq!(error_count(&registry, "sample"), 3);
        assert_summary(&registry, "size", &[], 2, 3.0);
        assert_mentions(errors.text(), &["size", "3 value", "finite"]);
    }
    let (registry, _) = mocked();
    values.into_iter().for_each(|value| registry.meter::<FloatCounter>("cost", &[]).add(value));
    assert_eq!(registry.collect().find("cost").float_counter().unwrap(), 3.0);
    assert_eq!(error_count(&registry, "sample"), 3);
}

#[test]
fn zero_is_a_sample() -> TestResult {
    let (registry, _) = mocked();
    let size = Summary::builder("size").buckets([0.0, 1.0]).register(&registry)?;
    [0.0, -0.0, 0.0, 1e-30, 5.0].into_iter().for_each(|value| size.record(value));
    let size = registry.collect().find("size").summary()?;
    assert_eq!((size.count(), size.min(), size.quantile(0.5)), (5, Some(0.0), Some(0.0)));
    assert_eq!(size.buckets().collect::<Vec<_>>(), [(0.0, 3), (1.0, 4)]);
    Ok(())
}

#[test]
fn huge_values_count_with_the_right_total_and_max() -> TestResult {
    let (registry, _) = mocked();
    let longest = Duration::from_nanos(u64::MAX);
    (0..3).for_each(|_| registry.timer("wide", &[]).record_nanos(u64::MAX));
    let day = 86_400 * SECOND;
    (0..300_000).for_each(|_| registry.timer("days", &[]).record(day));
    registry.timer("ages", &[]).local().record(Duration::MAX / 4);
    registry.timer("ages", &[]).batch().record(Duration::MAX / 2);
    (0..2).for_each(|_| registry.timer("forever", &[]).record(Duration::MAX));
    (0..2).for_each(|_| registry.summary("vast", &[]).record(f64::MAX));

    let snapshot = registry.collect();
    let figures =
        |name| snapshot.find(name).timer().map(|timer| (timer.total(), timer.max().unwrap()));
    assert_eq!(figures("wide")?, (longest * 3, longest));
    assert_eq!(figures("days")?, (day * 300_000, day));
    assert_eq!(figures("ages")?, (Duration::MAX / 4 + Duration::MAX / 2, Duration::MAX / 2));
    assert_eq!(figures("forever")?, (Duration::MAX, Duration::MAX));
    assert_eq!(snapshot.find("vast").summary()?.mean(), Some(f64::MAX));
    Ok(())
}

#[test]
fn a_counter_saturates_and_never_falls() {
    let (registry, _) = mocked();
    let ticks = registry.counter("ticks", &[]);
    ticks.add(1 << 63);
    assert_counter(&registry, "ticks", &[], 1 << 63);
    ticks.add(u64::MAX);
    ticks.inc();
    ticks.local().add(u64::MAX);
    assert_counter(&registry, "ticks", &[], u64::MAX);
}

#[test]
fn a_gauge_keeps_what_it_is_set_to_and_refuses_a_change_that_would_spoil_it() {
    let (registry, _) = mocked();
    let depth = registry.gauge("depth", &[]);
    depth.set(f64::NAN);
    assert_gauge(&registry, "depth", &[], f64::NAN);
    depth.set(2.0);
    depth.add(-0.5);
    depth.add(f64::NAN);
    assert_eq!((depth.get(), error_count(&registry, "sample")), (1.5, 1));
}

#[test]
fn the_recent_max_and_quantiles_expire_together_and_come_back_together() -> TestResult {
    let (registry, mock) = mocked();
    let step = registry.timer("step", &[]);
    let recent = || registry.collect().find("step").timer().unwrap().recent();
    step.record(SECOND);
    recent();
    mock.advance(59 * SECOND);
    assert_eq!((recent().max(), recent().quantile(0.99)), (Some(SECOND), Some(SECOND)));
    mock.advance(2 * SECOND);
    assert_eq!((recent().count(), recent().max(), recent().quantile(0.99)), (0, None, None));

    mock.advance(12 * 3600 * SECOND);
    step.record(5 * MS);
    assert_eq!((recent().max(), recent().quantile(0.99)), (Some(5 * MS), Some(5 * MS)));
    Ok(())
}

#[test]
fn a_count_that_has_saturated_does_not_wrap() {
    let timer = Registry::new().timer("wait", &[]);
    timer.record_nanos(1000);
    timer.record_corrected(Duration::MAX, NS);
    timer.record_nanos(1000);
    assert_eq!(timer.count(), u64::MAX);
}

#[test]
fn the_exported_max_is_the_greatest_of_all_the_passes_of_a_step() {
    let (registry, mock) = mocked();
    let size = registry.summary("size", &[]);
    // The first sample leaves the window, so that the max is not simply that of the lifetime.
    for (wait, value) in [(0, 100.0), (100, 7.0), (1, 3.0), (1, 2.0)] {
        mock.advance(wait * SECOND);
        size.record(value);
        registry.collect();
    }
    for wait in [0, 20] {
        mock.advance(wait * SECOND);
        size.record(1.0);
        let text = shardmeter::export::prometheus::text(&registry.collect());
        assert_mentions(text, &["size_max 7"]);
    }
}

#[test]
fn a_busy_window_holds_between_one_length_and_a_quarter_more() -> TestResult {
    let (registry, mock) = mocked();
    let step = Timer::builder("step").window(20 * SECOND).register(&registry)?;
    for second in 1..=100 {
        step.record(MS);
        let recent = registry.collect().find("step").timer()?.recent().count();
        assert!((second.min(20)..=25).contains(&recent), "{recent} at {second}");
        mock.advance(SECOND);
    }
    Ok(())
}

#[test]
fn an_intervals_extremes_come_from_that_interval_alone() -> TestResult {
    let (registry, _) = mocked();
    let step = Timer::builder("step").expected_range(NS, SECOND).register(&registry)?;
    let interval = |samples: &[Duration]| {
        let before = registry.collect();
        samples.iter().for_each(|&sample| step.record(sample));
        registry.collect().since(&before).find("step").timer().unwrap()
    };
    assert_eq!(interval(&[NS, 500 * SECOND]).max(), Some(500 * SECOND));
    let quiet = interval(&[2 * MS, 3 * MS]);
    assert_within(quiet.min().unwrap().as_secs_f64(), 0.002, 0.01);
    assert_within(quiet.max().unwrap().as_secs_f64(), 0.003, 0.01);
    assert_within(interval(&[MS, 7 * SECOND]).max().unwrap().as_secs_f64(), 7.0, 0.01);
    assert_eq!(interval(&[]).max(), None);
    Ok(())
}

#[test]
fn a_summary_scales_before_it_counts() -> TestResult {
    let (registry, _) = mocked();
    let percent = Summary::builder("ratio").scale(100.0).buckets([50.0]).register(&registry)?;
    percent.record(0.5);
    percent.local().record(0.75);
    percent.record_many(0.25, 4);
    let percent = registry.collect().find("ratio").summary()?;
    assert_eq!((percent.total(), percent.buckets().next()), (225.0, Some((50.0, 5))));
    Ok(())
}

#[test]
fn wrong_settings_are_errors_that_name_them() {
    let (registry, _) = mocked();
    let size = || Summary::builder("size");
    for (builder, parts) in [
        (size().buckets([2.0, 1.0]), ["buckets", "ascend"]),
        (size().buckets([1.0, 1.0]), ["buckets", "ascend"]),
        (size().buckets([f64::NAN]), ["buckets", "NaN"]),
        (size().buckets([-1.0]), ["buckets", "-1"]),
        (size().buckets((0..2000).map(f64::from)), ["buckets", "1000"]),
        (size().quantiles([99.0]), ["quantiles", "99"]),
        (size().precision(9), ["precision", "9"]),
        (size().expected_range(5.0, 1.0), ["min_expected", "below"]),
        (size().window(Duration::ZERO), ["window", "zero"]),
        (size().scale(0.0), ["scale", "positive"]),
        (size().totals_only().default_buckets(), ["buckets", "totals only"]),
    ] {
        assert_mentions(builder.register(&registry).unwrap_err(), &[parts[0], parts[1], "`size`"]);
    }
    assert!(registry.collect().is_empty());
}

#[test]
fn a_bin_counts_through_a_carry_and_keeps_that_as_it_widens() {
    let (registry, _) = mocked();
    let (shared, local) = (registry.summary("shared", &[]), registry.summary("local", &[]));
    let own = local.local();
    for round in 1..=3 {
        [&shared, &local].iter().for_each(|summary| summary.record_many(8.0, (1 << 32) - 3));
        (0..3).for_each(|_| (shared.record(8.0), own.record(8.0)).0);
        [&shared, &local].iter().for_each(|summary| summary.record(0.01_f64.powi(round)));
        for name in ["shared", "local"] {
            let samples = registry.collect().find(name).summary().unwrap();
            assert_eq!(samples.values().last(), Some((8.0, (round as u64) << 32)));
        }
    }
}

#[test]
fn a_total_passes_64_bits_on_the_fast_path() {
    let (registry, _) = mocked();
    let (step, hour) = (registry.timer("step", &[]), 3600 * SECOND);
    // Unlike samples, since a total is held within what the count and the extremes allow.
    for _ in 0..60_000 {
        [1, 10, 14, 18, 20, 23].into_iter().for_each(|hours| step.record(hours * hour));
    }
    assert!((86 * 60_000 * hour).as_nanos() > u64::MAX.into());
    assert_timer(&registry, "step", &[], 360_000, 86 * 60_000 * hour);
}

#[test]
fn a_timers_zeros_mix_with_samples_beyond_its_range() -> TestResult {
    let (registry, _) = mocked();
    let step = Timer::builder("step").expected_range(MS, SECOND).register(&registry)?;
    let samples = [Duration::ZERO, 100 * MS, 2 * MS, NS, 9 * SECOND, Duration::MAX / (1 << 20)];
    (0..70_000).for_each(|_| samples.into_iter().for_each(|sample| step.record(sample)));
    let step = registry.collect().find("step").timer()?;
    assert_eq!(
        step.values().map(|value| value.1).collect::<Vec<_>>(),
        [70_000, 70_000, 70_000, 70_000, 139_999, 1]
    );
    assert_eq!((step.min(), step.max()), (Some(samples[0]), Some(samples[5])));
    assert_eq!(step.total(), samples.iter().sum::<Duration>() * 70_000);
    Ok(())
}

#[test]
fn values_keep_the_sum_of_samples_outside_the_expected_range() {
    let mut random = fastrand::Rng::with_seed(7);
    for case in 0..200 {
        let registry = Registry::new();
        let builder = shardmeter::Summary::builder("size").expected_range(10.0, 20.0);
        let summary = builder.signed().register(&registry).unwrap();
        let mut record = || {
            let scale = [1.0, 9.0, 30.0, 1e6][case % 4];
            let samples = Vec::from_iter(
                (0..random.usize(1..20))
                    .map(|_| (random.f64() - if case % 8 < 4 { 0.0 } else { 0.5 }) * scale),
            );
            samples.iter().for_each(|&sample| summary.record(sample));
            (registry.collect(), samples)
        };
        let ((first, early), (second, late)) = (record(), record());
        for (snapshot, samples) in [(&second.since(&first), late), (&*first, early)] {
            let values = Vec::from_iter(snapshot.find("size").summary().unwrap().values());
            let sum: f64 = values.iter().map(|&(value, count)| value * count as f64).sum();
            let size: f64 = samples.iter().map(|sample| sample.abs()).sum();
            assert!(
                (sum - samples.iter().sum::<f64>()).abs() <= size / 100.0,
                "{samples:?} {values:?}"
            );
            assert_eq!(values.iter().map(|value| value.1).sum::<u64>(), samples.len() as u64);
            assert!(values.is_sorted_by(|a, b| a.0 < b.0));
        }
    }
}

#[test]
fn values_above_the_range_are_the_greatest_and_the_mean_of_the_rest() {
    let registry = Registry::new();
    let timer = shardmeter::Timer::builder("fetch").expected_range(MS, SECOND);
    let timer = timer.register(&registry).unwrap();
    [2, 3, 3, 3, 60].into_iter().for_each(|seconds| timer.record(seconds * SECOND));
    let values = Vec::from_iter(registry.collect().find("fetch").timer().unwrap().values());
    assert_eq!(values, [(2 * SECOND, 1), (3 * SECOND, 3), (60 * SECOND, 1)]);
}
