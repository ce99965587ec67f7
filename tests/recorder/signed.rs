//! Summaries that take negative samples.

use shardmeter::{
    Registry, Snapshot, Summary, Timer,
    export::prometheus,
    filter::{DistributionSettings, Filter, IdDraft},
    snapshot::Distribution,
};

use crate::support::*;

const BOUNDS: [f64; 5] = [-1000.0, -2.5, 0.0, 2.5, 1e6];

fn assert_holds(summary: &Distribution<f64>, samples: &[f64], has_quantiles: bool) {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let at_bounds = BOUNDS.map(|bound| (bound, sorted.partition_point(|&one| one <= bound) as u64));
    assert_eq!(Vec::from_iter(summary.buckets()), at_bounds);
    assert_eq!((summary.count(), summary.total()), (sorted.len() as u64, sorted.iter().sum()));
    for (rank, &exact) in sorted.iter().enumerate().filter(|_| has_quantiles) {
        let quantile = summary.quantile((rank + 1) as f64 / sorted.len() as f64).unwrap();
        assert!((quantile - exact).abs() <= 0.01 * exact.abs(), "{quantile} for {exact}");
    }
}

#[test]
fn both_signs_count_in_every_form_and_through_intervals_merges_and_storage() -> TestResult {
    for seed in 0..120 {
        let (mut rng, (registry, mock)) = (fastrand::Rng::with_seed(seed), mocked());
        let (builder, is_fine) = (Summary::builder("pnl").signed().buckets(BOUNDS), seed % 4 != 0);
        let pnl = if is_fine { builder } else { builder.buckets_only() }.register(&registry)?;
        let (mut all, mut before) = (Vec::new(), registry.collect());
        for round in 0..3 {
            let share_of_losses = [0.0, 0.5, 1.0][rng.usize(..3)];
            let mut sample = || match rng.u8(..8) {
                0 if share_of_losses == 0.5 => BOUNDS[rng.usize(..5)],
                _ if rng.f64() < share_of_losses => -f64::from(rng.u32(..) >> rng.u32(..32)) / 4.0,
                _ => f64::from(rng.u32(..) >> rng.u32(..32)) / 4.0,
            };
            let samples: Vec<f64> = (0..100).map(|_| sample()).flat_map(|one| [one; 2]).collect();
            let local = (round == 2).then(|| pnl.local());
            match (round, local) {
                (0, _) => samples.iter().step_by(2).for_each(|&one| pnl.record_many(one, 2)),
                (_, Some(local)) => samples.iter().for_each(|&one| local.record(one)),
                (_, None) => samples.iter().for_each(|&one| pnl.record(one)),
            }
            all.extend(&samples);
            mock.advance(100 * SECOND);
            let now = registry.collect();
            let summary = now.find("pnl").summary()?;
            assert_holds(&summary, &all, is_fine);
            assert_eq!(summary.min(), all.iter().copied().reduce(f64::min));
            assert_eq!(summary.max(), all.iter().copied().reduce(f64::max));
            assert_holds(&summary.recent(), &samples, is_fine);
            let interval = now.since(&before);
            assert_holds(&interval.find("pnl").summary()?, &samples, is_fine);
            assert_holds(&before.merge(&interval)?.find("pnl").summary()?, &all, is_fine);
            assert_eq!(serde_json::from_str::<Snapshot>(&serde_json::to_string(&*now)?)?, *now);
            assert_eq!(postcard::from_bytes::<Snapshot>(&postcard::to_stdvec(&*now)?)?, *now);
            before = now;
        }
    }
    Ok(())
}

#[test]
fn it_merges_with_a_plain_summary_which_still_refuses_negative_values() -> TestResult {
    let ((signed, of_signed), (plain, of_plain)) =
        (reporting(Registry::builder()), reporting(Registry::builder()));
    let ours = Summary::builder("pnl").signed().scale(2.0).register(&signed)?;
    for summary in [ours, plain.summary("pnl", &[])] {
        [-4.0, 1.0, -0.0, f64::NEG_INFINITY, f64::NAN].iter().for_each(|&one| summary.record(one));
    }
    let merged = plain.collect().merge(&signed.collect())?.find("pnl").summary()?;
    assert_eq!(Vec::from_iter(merged.values()), [(-8.0, 1), (0.0, 2), (1.0, 1), (2.0, 1)]);
    assert_eq!((merged.total(), merged.mean(), merged.is_signed()), (-5.0, Some(-1.0), true));
    assert_eq!(of_signed.take(), ["`pnl` refused 2 value(s): a value must be finite"]);
    assert_mentions(of_plain.text(), &["refused 3 value(s)", "not negative"]);
    Ok(())
}

#[test]
fn its_range_and_default_buckets_apply_to_both_signs() -> TestResult {
    let (registry, _) = mocked();
    let offset = Summary::builder("offset").signed().default_buckets().expected_range(-5.0, 2.0);
    let offset = offset.register(&registry)?;
    [-1e30, -4.0, 4.0].into_iter().for_each(|value| offset.record(value));
    let summary = registry.collect().find("offset").summary()?;
    assert_eq!(Vec::from_iter(summary.values()), [(-1e30, 1), (-4.0, 1), (4.0, 1)]);
    let bounds = Vec::from_iter(summary.buckets().map(|bucket| bucket.0));
    assert_eq!(bounds, [-5.0, -2.5, -1.0, 0.0, 1.0, 2.5, 5.0]);
    Ok(())
}

#[test]
fn only_a_signed_summary_takes_a_sign_in_its_settings() {
    struct SignAll;
    impl Filter for SignAll {
        fn configure(&self, _: &IdDraft<'_>, _: shardmeter::Kind, it: &mut DistributionSettings) {
            it.signed = true;
        }
    }
    let refused = Summary::builder("size").buckets([-1.0]).register(&Registry::new());
    assert_mentions(refused.unwrap_err(), &["buckets of `size`", "-1"]);
    let registry = Registry::builder().filter(SignAll).build();
    assert_mentions(Timer::builder("step").register(&registry).unwrap_err(), &["has no sign"]);
}

#[test]
fn it_is_a_histogram_in_prometheus_text_and_untyped_in_openmetrics() {
    let snapshot = signed_and_coarse().collect();
    let lines = ["pnl_bucket{le=\"-10.0\"} 2\n", "pnl_count 5\n", "pnl_sum -106\n", "pnl_max 8\n"];
    let (text, open) = (prometheus::text(&snapshot), prometheus::openmetrics(&snapshot));
    assert_mentions(&text, &[&lines[..], &["# TYPE pnl histogram\n"]].concat());
    assert_mentions(&open, &[&lines[..], &["# TYPE pnl_sum unknown\n"]].concat());
    assert_mentions(&open, &["offset{quantile=\"0.5\"} -3\n"]);
}

#[test]
fn a_range_must_ascend_and_a_config_may_give_negative_bounds() -> TestResult {
    let config = serde_json::from_str(r#"{"summaries": {"": {"buckets": [-5, 5]}}}"#)?;
    let registry = Registry::builder().config(&config)?.build();
    Summary::builder("pnl").signed().register(&registry)?.record(-7.0);
    assert!(registry.collect().find("pnl").summary()?.buckets().eq([(-5.0, 1), (5.0, 1)]));
    assert_mentions(Summary::builder("size").register(&registry).unwrap_err(), &["-5"]);
    let reversed = Summary::builder("loss").signed().expected_range(0.0, -100.0);
    assert_mentions(reversed.register(&registry).unwrap_err(), &["0 is not below"]);
    Ok(())
}

#[test]
fn a_range_of_any_signs_covers_its_absolute_values() -> TestResult {
    for (min, max) in [(-100.0, 0.0), (-100.0, -2.0), (-3.0, 100.0), (-100.0, 3.0), (2.0, 100.0)] {
        let registry = Registry::new();
        let pnl = Summary::builder("pnl").signed().expected_range(min, max).register(&registry)?;
        let samples = [-1e6, -5e5, -100.0, -2.0, 2.0, 100.0, 5e5, 1e6];
        samples.iter().for_each(|&value| pnl.record(value));
        let pnl = registry.collect().find("pnl").summary()?;
        let ranked = (1..=8).map(|rank| pnl.quantile(f64::from(rank) / 8.0).unwrap());
        assert_eq!(Vec::from_iter(ranked), [-1e6, -1e6, -100.0, -2.0, 2.0, 100.0, 1e6, 1e6]);
    }
    Ok(())
}

#[test]
fn an_intervals_extremes_are_exact_if_new_and_never_hide_a_sample_past_the_range() -> TestResult {
    let (registry, mock) = mocked();
    let pnl = Summary::builder("pnl").signed().expected_range(1.0, 100.0).register(&registry)?;
    let extremes_of = |samples: [f64; 2]| {
        let before = registry.collect();
        samples.iter().for_each(|&value| pnl.record(value));
        let interval = registry.collect().since(&before).find("pnl").summary().unwrap();
        [interval.min().unwrap(), interval.max().unwrap()]
    };
    for samples in [[-1.5, 1.5], [-20.01, 30.01], [-1e6, 1e6]] {
        assert_eq!(extremes_of(samples), samples);
    }
    assert_eq!(extremes_of([-1.0, 5000.0]), [-1.0, 1e6]);
    assert_eq!(extremes_of([-5000.0, 1.0]), [-1e6, 1.0]);
    mock.advance(100 * SECOND);
    assert_mentions(prometheus::text(&registry.collect()), &["pnl_max NaN\n"]);
    Ok(())
}

#[test]
fn samples_that_cancel_pass_an_assertion_of_zero() -> TestResult {
    let registry = Registry::new();
    let pnl = Summary::builder("pnl").signed().register(&registry)?;
    [0.1, 0.2, -0.3].into_iter().for_each(|value| pnl.record(value));
    shardmeter::testing::assert_summary(&registry, "pnl", &[], 3, 0.0);
    Ok(())
}
