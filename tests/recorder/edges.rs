//! The edges of a distribution: its range, its extremes over an interval, its limits, and merges
//! of those that are set up differently.

use std::time::Duration;

use shardmeter::{Builder, Registry, Snapshot, Summary, Timer, snapshot::Distribution};

use crate::support::*;

fn recorded(builder: Builder<'_, Summary>, samples: &[f64]) -> Snapshot {
    let (registry, _) = mocked();
    let summary = builder.register(&registry).unwrap();
    samples.iter().for_each(|&sample| summary.record(sample));
    (*registry.collect()).clone()
}

fn size() -> Builder<'static, Summary> {
    Summary::builder("size")
}

fn values(snapshot: &Snapshot) -> Vec<(f64, u64)> {
    snapshot.find("size").summary().unwrap().values().collect()
}

/// The second of two intervals of a timer that expects 1 µs to 1 ms, in nanoseconds.
fn interval(earlier: &[u64], later: &[u64]) -> Distribution<Duration> {
    let (registry, _) = mocked();
    let step = Timer::builder("step").expected_range(1000 * NS, MS).register(&registry).unwrap();
    let [before, after] = [earlier, later].map(|samples| {
        samples.iter().for_each(|&nanos| step.record_nanos(nanos));
        registry.collect()
    });
    after.since(&before).find("step").timer().unwrap()
}

fn extremes(earlier: &[u64], later: &[u64]) -> [u128; 2] {
    let interval = interval(earlier, later);
    [interval.min(), interval.max()].map(|extreme| extreme.unwrap().as_nanos())
}

#[test]
fn the_ends_of_a_range_are_within_it_and_their_neighbours_are_not() {
    let snapshot =
        recorded(size().expected_range(200.0, 220.0), &[1.0, 199.0, 200.0, 220.0, 221.0, 999.0]);
    let rounded = values(&snapshot).into_iter().map(|(value, count)| (value.round(), count));
    assert_eq!(
        Vec::from_iter(rounded),
        [1.0, 199.0, 200.0, 220.0, 221.0, 999.0].map(|one| (one, 1))
    );
    // Within the range, 199 and 221 would have buckets of their own.
    let snapshot = recorded(size().expected_range(200.0, 220.0), &[1.0, 199.0, 221.0, 999.0]);
    let size = snapshot.find("size").summary().unwrap();
    assert_eq!([0.25, 0.75].map(|quantile| size.quantile(quantile)), [Some(1.0), Some(999.0)]);
}

#[test]
fn samples_past_the_range_keep_their_sum_and_stay_past_it_on_either_side_of_zero() {
    for (samples, expected) in [
        ([200.0, 300.0, 500.0, 999.0], &[(200.0, 1), (400.0, 2), (999.0, 1)][..]),
        // The sample above the range comes down as far as it can, and the one below does the rest.
        ([1.0, 100.0, 300.0, 999.0], &[(1.0, 1), (179.0, 1), (221.0, 1), (999.0, 1)]),
    ] {
        for sign in [1.0, -1.0] {
            let builder = size().signed().expected_range(200.0, 220.0);
            let mut values = values(&recorded(builder, &samples.map(|sample| sign * sample)));
            values.iter_mut().for_each(|value| value.0 = (sign * value.0).round());
            values.sort_by(|a, b| a.0.total_cmp(&b.0));
            assert_eq!(values, expected, "{sign}");
        }
    }
}

#[test]
fn the_rounding_of_other_samples_does_not_move_an_extreme_past_the_range() {
    // The middle of their bucket overstates the three samples by 6 in all.
    let samples = [2.0, 1000.0, 1000.0, 1000.0, 5000.0];
    let snapshot = recorded(size().expected_range(1.0, 2000.0), &samples);
    assert_eq!(values(&snapshot), [(2.0, 1), (1002.0, 3), (5000.0, 1)]);
}

#[test]
fn a_bucket_stands_for_its_middle_unless_it_holds_one_whole_number() {
    let samples = [0.0, 0.75, 3.0, 1000.0, 1e6];
    let middles = [0.0, 0.75 + 1.0 / 512.0, 3.0, 1002.0, 1e6].map(|value| (value, 1));
    assert_eq!(values(&recorded(size(), &samples)), middles);
    assert_eq!(values(&recorded(size().precision(1), &samples))[3], (1008.0, 1));
    assert_eq!(values(&recorded(size().precision(3), &samples))[3], (1000.0, 1));
}

#[test]
fn an_intervals_extremes_are_exact_where_they_can_be_known() {
    // They are new, or the total is that of one sample.
    assert_eq!(extremes(&[50_000], &[10_001, 90_001]), [10_001, 90_001]);
    assert_eq!(extremes(&[1000, 900_000], &[50_001]), [50_001, 50_001]);
    // Otherwise they are the middles of their buckets, though an old extreme lies there too.
    assert_eq!(extremes(&[9985, 89_601], &[9990, 89_600]), [10_016, 89_601]);
    assert_eq!(extremes(&[9985, 90_111], &[9990, 89_600]), [10_016, 89_856]);
    // The mean is known, and lies between them.
    assert_eq!(extremes(&[1000, 900_000], &[9984, 9986]), [9985, 10_016]);
    assert_eq!(extremes(&[1000, 900_000], &[10_044, 10_046]), [10_016, 10_045]);
    // Past the range, the total says how large one can be.
    assert_eq!(extremes(&[1000, 9_000_000], &[4096, 4096, 5_000_000])[1], 5_000_000);
    assert_eq!(interval(&[5000], &[]).max(), None);
}

#[test]
fn a_merge_has_the_lower_precision_and_the_range_that_both_have() -> TestResult {
    let fine = recorded(size().precision(3).expected_range(100.0, 1e4), &[1.0, 1000.0, 5000.0]);
    let rough = recorded(size().precision(1).expected_range(10.0, 2000.0), &[20.0, 1001.0, 1e5]);
    for merged in [fine.merge(&rough)?, rough.merge(&fine)?] {
        let size = merged.find("size").summary()?;
        let quantiles = [0.3, 0.5, 0.6, 0.8].map(|quantile| size.quantile(quantile).unwrap());
        assert_eq!(quantiles, [98.0, 1008.0, 1008.0, 1e5]);
    }
    Ok(())
}

#[test]
fn a_merge_with_a_meter_of_totals_has_totals_only() -> TestResult {
    let (full, totals) = (recorded(size(), &[1.0, 2.0]), recorded(size().totals_only(), &[4.0]));
    for (snapshot, count) in [(full.merge(&totals)?, 3), (full.since(&totals), 1)] {
        let summary = snapshot.find("size").summary()?;
        assert_eq!((summary.count(), summary.min(), summary.quantile(0.5)), (count, None, None));
        assert!(summary.published_quantiles().is_empty());
    }
    Ok(())
}

#[test]
fn counts_that_would_pass_64_bits_together_stop_there() -> TestResult {
    for counts in [[u64::MAX / 2; 3], [1, u64::MAX - 2, 5]] {
        let (registry, _) = mocked();
        let summary = size().buckets([2.0]).register(&registry)?;
        [0.0, 2.0, 3.0]
            .into_iter()
            .zip(counts)
            .for_each(|(value, n)| summary.record_many(value, n));
        let summary = registry.collect().find("size").summary()?;
        let expected = [(0.0, counts[0]), (2.0, counts[1]), (3.0, 1)];
        assert_eq!(
            (summary.count(), Vec::from_iter(summary.values())),
            (u64::MAX, expected.into())
        );
    }
    Ok(())
}

#[test]
fn an_exemplar_at_a_bound_belongs_to_that_bounds_bucket() -> TestResult {
    for (builder, bound) in [(size(), 0.0), (size(), 5.0), (size().signed(), -5.0)] {
        let (registry, _) = mocked();
        let summary = builder.buckets([bound]).register(&registry)?;
        for value in [bound, bound + 1.0, bound + 2.0] {
            summary.record_with_exemplar(value, TRACE_ID);
        }
        let snapshot = registry.collect();
        let exemplars = snapshot.find("size").series()?.exemplars();
        assert!(exemplars.iter().map(|one| one.value()).eq([bound, bound + 2.0]));
    }
    Ok(())
}

#[test]
fn a_conversion_to_hdr_keeps_each_sign_apart_and_its_values_within_reach() -> TestResult {
    let summary = recorded(size().signed(), &[-3.0, -3.0, 0.0, 1e300]).find("size").summary()?;
    let [from_zero, negative] = [1.0, -2.0].map(|scale| summary.to_hdr(scale));
    assert_eq!((from_zero.len(), from_zero.min(), negative.len(), negative.min()), (2, 0, 2, 6));
    assert!(from_zero.max() <= 1 << 62);
    Ok(())
}

#[test]
fn a_stored_grid_must_be_one_that_could_have_been_made() -> TestResult {
    let valid = serde_json::to_value(recorded(size(), &[]))?;
    for (field, value) in [("under", 0), ("over", (f64::MAX.to_bits() >> 45) as u32), ("over", 1)] {
        let mut crafted = valid.clone();
        crafted["series"][0]["reading"]["summary"]["grid"][field] = value.into();
        assert_mentions(serde_json::from_value::<Snapshot>(crafted).unwrap_err(), &["grid"]);
    }
    Ok(())
}

#[test]
fn a_merge_of_signed_and_plain_is_signed_either_way() -> TestResult {
    let (signed, plain) = (recorded(size().signed(), &[-1.0]), recorded(size(), &[1.0]));
    for merged in [signed.merge(&plain)?, plain.merge(&signed)?] {
        assert!(merged.find("size").summary()?.is_signed());
    }
    assert!(!Registry::new().collect().merge(&plain)?.find("size").summary()?.is_signed());
    Ok(())
}

#[test]
fn a_window_keeps_each_quarter_for_its_whole_length_and_then_lets_it_go() {
    let (registry, mock) = mocked();
    let summary = size().register(&registry).unwrap();
    let mut earlier: Option<Distribution<f64>> = None;
    for second in 0..150_u32 {
        summary.record(f64::from(200 - second));
        let now = registry.collect().find("size").summary().unwrap();
        // A step's last sample comes in its fifteenth second, and stays for sixty.
        let oldest = second.saturating_sub(59) / 15 * 15;
        let (recent, expected) = (now.recent(), 200 - second..=200 - oldest);
        assert_eq!(recent.max(), Some(f64::from(*expected.end())), "at {second} s");
        assert_eq!(recent.total(), f64::from(expected.sum::<u32>()));
        assert_eq!(recent == now, oldest == 0);
        assert_ne!(earlier.replace(now.clone()), Some(now));
        mock.advance(SECOND);
    }
}

#[test]
fn a_merge_keeps_what_is_recent_apart() -> TestResult {
    let (registry, mock) = mocked();
    registry.summary("size", &[]).record(1.0);
    let (then, other) = (registry.collect(), recorded(size(), &[2.0]));
    mock.advance(100 * SECOND);
    let now = registry.collect();
    assert_ne!(now.find("size").summary()?, then.find("size").summary()?);
    let merged = now.merge(&other)?.find("size").summary()?;
    assert_eq!((merged.total(), merged.recent().total()), (3.0, 2.0));
    Ok(())
}

#[test]
fn a_range_that_is_empty_is_refused() {
    for (builder, min, max) in [(size(), 5.0, 5.0), (size(), 0.0, 0.0), (size().signed(), 0.0, 0.0)]
    {
        let refused = builder.expected_range(min, max).register(&Registry::new());
        assert_mentions(refused.unwrap_err(), &["_expected of `size`"]);
    }
}

#[test]
fn a_duration_past_64_bits_is_counted_above_every_bound() -> TestResult {
    let (registry, _) = mocked();
    Timer::builder("step").buckets([MS]).register(&registry)?.record(Duration::MAX);
    assert!(registry.collect().find("step").timer()?.buckets().eq([(MS, 0)]));
    Ok(())
}
