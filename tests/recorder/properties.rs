//! Seeded samples, checked against the same samples sorted.

use std::time::Duration;

use fastrand::Rng;
use shardmeter::{
    Summary, Timer,
    snapshot::{Distribution, Measure},
};

use crate::support::*;

fn assert_matches<V: Measure>(
    read: &Distribution<V>,
    sorted: &[V],
    as_float: fn(V) -> f64,
    tolerance: f64,
) {
    assert_eq!(read.count(), sorted.len() as u64);
    for per_mille in [0, 1, 70, 250, 500, 900, 990, 999, 1000] {
        let exact = sorted[(per_mille * sorted.len()).div_ceil(1000).max(1) - 1];
        assert_within(
            as_float(read.quantile(per_mille as f64 / 1000.0).unwrap()),
            as_float(exact),
            tolerance,
        );
    }
    for (bound, count) in read.buckets() {
        assert_eq!(count, sorted.partition_point(|&sample| sample <= bound) as u64, "at {bound:?}");
    }
}

fn nanos(rng: &mut Rng, count: usize) -> Vec<Duration> {
    let low = log_uniform(rng, 1.0, 8e13);
    let high = log_uniform(rng, low, 8.64e13);
    (0..count).map(|_| Duration::from_nanos(log_uniform(rng, low, high) as u64)).collect()
}

#[test]
fn timers_match_sorted_samples() -> TestResult {
    for seed in 0..300 {
        let (mut rng, (registry, _)) = (Rng::with_seed(seed), mocked());
        let count = rng.usize(1..1500);
        let mut samples = nanos(&mut rng, count);
        // Bounds on samples and a nanosecond beside them, so that several cut one bucket.
        let near = |rng: &mut Rng| (samples[rng.usize(..count.min(8))] + rng.u32(0..3) * NS) - NS;
        let mut bounds: Vec<_> = (0..rng.usize(0..20)).map(|_| near(&mut rng)).collect();
        bounds.sort();
        bounds.dedup();
        let (digits, tolerance) = [(1, 0.0625), (2, 0.01), (3, 0.001)][seed as usize % 3];
        let step =
            Timer::builder("step").buckets(bounds.clone()).precision(digits).register(&registry)?;
        let (first, second) = samples.split_at(count / 2);
        first.iter().for_each(|&sample| step.record(sample));
        registry.collect();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let local = step.local();
                second.iter().for_each(|&sample| local.record(sample));
            });
        });

        samples.sort();
        let read = registry.collect().find("step").timer()?;
        assert_matches(&read, &samples, |time| time.as_secs_f64(), tolerance);
        assert!(read.buckets().map(|bucket| bucket.0).eq(bounds));
        assert_eq!((read.min(), read.max()), (samples.first().copied(), samples.last().copied()));
        assert_eq!(read.total(), samples.iter().sum());
    }
    Ok(())
}

#[test]
fn summaries_match_sorted_samples() -> TestResult {
    for seed in 0..300 {
        let (mut rng, (registry, _)) = (Rng::with_seed(seed), mocked());
        let low = log_uniform(&mut rng, 1e-9, 1e17);
        let high = log_uniform(&mut rng, low, 1e18);
        let mut samples: Vec<f64> =
            (0..rng.usize(1..1500)).map(|_| log_uniform(&mut rng, low, high)).collect();
        let bounds = [samples[0].next_down(), samples[0], samples[0].next_up()];
        let size = Summary::builder("size").buckets(bounds).register(&registry)?;
        samples.iter().for_each(|&sample| size.record(sample));

        samples.sort_by(f64::total_cmp);
        let read = registry.collect().find("size").summary()?;
        assert_matches(&read, &samples, |value| value, 0.01);
        assert_within(read.total(), samples.iter().sum(), 1e-12);
    }
    Ok(())
}

#[test]
fn intervals_and_merges_match_their_own_samples() -> TestResult {
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let (mut early, mut late) = (nanos(&mut rng, 200), nanos(&mut rng, 1 + seed as usize));
        let ((one, _), (other, _)) = (mocked(), mocked());
        let record = |registry, samples: &[Duration], digits, bounds: &[Duration]| {
            let step = Timer::builder("step")
                .precision(digits)
                .buckets(bounds.to_vec())
                .register(registry)
                .unwrap();
            samples.iter().for_each(|&sample| step.record(sample));
            registry.collect()
        };
        let before = record(&one, &early, 2, &[MS, SECOND]);
        let interval = record(&one, &late, 2, &[]).since(&before).find("step").timer()?;
        let merged = before.merge(&record(&other, &late, 3, &[SECOND]))?.find("step").timer()?;

        late.sort();
        assert_matches(&interval, &late, |time| time.as_secs_f64(), 0.01);
        assert_eq!(interval.total(), late.iter().sum());
        early.extend(late);
        early.sort();
        assert_matches(&merged, &early, |time| time.as_secs_f64(), 0.01);
        assert_eq!((merged.total(), merged.buckets().len()), (early.iter().sum(), 1));
    }
    Ok(())
}

#[test]
fn conversion_to_hdrhistogram_equals_recording_into_one() -> TestResult {
    for seed in 0..50 {
        let (registry, _) = mocked();
        let mut direct = hdrhistogram::Histogram::<u64>::new(2)?;
        for sample in nanos(&mut Rng::with_seed(seed), 500) {
            registry.timer("step", &[]).record(sample);
            direct.record(sample.as_nanos() as u64)?;
        }
        let recorded = |hdr: &hdrhistogram::Histogram<u64>| -> Vec<_> {
            hdr.iter_recorded()
                .map(|step| (step.value_iterated_to(), step.count_at_value()))
                .collect()
        };
        assert_eq!(recorded(&registry.collect().find("step").timer()?.to_hdr()), recorded(&direct));
    }
    let (registry, _) = mocked();
    registry.summary("ratio", &[]).record(0.125);
    assert_eq!(registry.collect().find("ratio").summary()?.to_hdr(1000.0).max(), 125);
    Ok(())
}

/// Each sample comes several times, so that the fast path gets it after the slow one.
#[test]
fn zeros_and_samples_out_of_range_count_as_they_do_alone() -> TestResult {
    for seed in 0..300 {
        let (mut rng, (registry, _)) = (Rng::with_seed(seed), mocked());
        let bounds = [&[][..], &[0.0], &[0.0, 8.0, 8.001, 900.0], &[8.0, 1000.0]][rng.usize(..4)];
        let digits = rng.u8(1..=3);
        let summary = |name: String| {
            let size = Summary::builder("size").tag("n", name).expected_range(8.0, 1000.0);
            size.buckets(bounds.to_vec()).precision(digits).register(&registry)
        };
        let mut sample = || match rng.u8(..5) {
            0 => 0.0,
            1 => log_uniform(&mut rng, 7.5, 8.5),
            _ => log_uniform(&mut rng, 0.01, 1e6),
        };
        let few: Vec<f64> = (0..1 + seed % 12).map(|_| sample()).collect();
        let (mixed, local) = (summary("mixed".into())?, summary("local".into())?.local());
        let mut counts = vec![0; few.len()];
        for _ in 0..100 {
            let (at, times) = (rng.usize(..few.len()), [1, 1, 3, 30_000][rng.usize(..4)]);
            mixed.record_many(few[at], times);
            (0..times.min(3)).for_each(|_| local.record(few[at]));
            summary("local".into())?.record_many(few[at], times - times.min(3));
            counts[at] += times;
        }
        for (at, (&sample, count)) in few.iter().zip(counts).enumerate() {
            summary(at.to_string())?.record_many(sample, count);
        }

        let snapshot = registry.collect();
        let apart = snapshot.select(|id| id.tag("n").unwrap().parse::<u8>().is_ok());
        let apart = apart.find("size").merged().summary()?;
        for name in ["mixed", "local"] {
            let read = snapshot.find("size").tag("n", name).summary()?;
            // Outside the range, values follow the totals, which are added in another order.
            let within = |value: &(f64, u64)| value.0 == 0.0 || (8.0..=1000.0).contains(&value.0);
            assert!(read.values().filter(within).eq(apart.values().filter(within)), "seed {seed}");
            for edge in [8.0, 1000.0] {
                let [ours, theirs] = [&read, &apart].map(|all| {
                    all.values().filter(|value| value.0 < edge).map(|value| value.1).sum::<u64>()
                });
                assert_eq!(ours, theirs, "seed {seed}, below {edge}");
            }
            assert!(read.count() == apart.count() && read.buckets().eq(apart.buckets()));
            assert_eq!((read.min(), read.max()), (apart.min(), apart.max()), "seed {seed}");
            assert_within(read.total(), apart.total(), 1e-12);
        }
    }
    Ok(())
}
