//! The ages of running tasks.

use shardmeter::{Registry, Snapshot, export::prometheus, meter::LongTaskTimer};

use crate::support::*;

#[test]
fn quantiles_and_buckets_are_exact_and_follow_the_tasks() -> TestResult {
    let (registry, mut tasks) = aged_tasks();
    let snapshot = registry.collect();
    let running = snapshot.find("jobs").long_task_timer()?;
    let at = |quantile, seconds: u32| (quantile, Some(seconds * SECOND));
    assert!(running.quantiles().eq([at(0.0, 2), at(0.5, 16), at(0.9, 42), at(1.0, 48)]));
    assert!(running.buckets().eq([(10 * SECOND, 4), (40 * SECOND, 9), (60 * SECOND, 11)]));
    assert_mentions(&snapshot, &["p50 16 s", "9 up to 40 s"]);
    assert_mentions(
        prometheus::text(&snapshot),
        &[
            "# TYPE jobs_seconds_quantile gauge\n",
            "jobs_seconds_quantile{quantile=\"0.5\"} 16\n",
            "# TYPE jobs_bucket gauge\n",
            "jobs_bucket{le=\"40.0\"} 9\n",
            "jobs_bucket{le=\"+Inf\"} 11\n",
        ],
    );
    assert_eq!(serde_json::from_str::<Snapshot>(&serde_json::to_string(&snapshot)?)?, *snapshot);
    assert_eq!(postcard::from_bytes::<Snapshot>(&postcard::to_stdvec(&snapshot)?)?, *snapshot);

    let twice = snapshot.merge(&snapshot)?.find("jobs").long_task_timer()?;
    assert!(twice.buckets().map(|bucket| bucket.1).eq([8, 18, 22]));
    assert!(twice.quantiles().map(|quantile| quantile.1).eq([None; 4]));

    tasks.clear();
    let idle = registry.collect();
    assert!(idle.find("jobs").long_task_timer()?.buckets().map(|bucket| bucket.1).eq([0; 3]));
    assert_mentions(prometheus::text(&idle), &["{quantile=\"0.5\"} NaN\n"]);
    assert_eq!(idle.merge(&snapshot)?.find("jobs").long_task_timer()?, running);
    Ok(())
}

#[test]
fn wrong_and_late_settings_are_named() -> TestResult {
    let (registry, log) = reporting(Registry::builder());
    let jobs = || LongTaskTimer::builder("jobs");
    assert_mentions(
        jobs().quantiles([1.5]).register(&registry).unwrap_err(),
        &["quantiles", "1.5"],
    );
    assert_mentions(
        jobs().buckets([SECOND, MS]).register(&registry).unwrap_err(),
        &["must ascend"],
    );
    jobs().buckets([SECOND]).register(&registry)?;
    jobs().buckets([SECOND]).register(&registry)?;
    assert_eq!(log.text(), "");
    jobs().quantiles([0.5]).register(&registry)?;
    assert_mentions(log.text(), &["quantiles of `jobs`"]);
    Ok(())
}

#[test]
fn a_timer_with_neither_keeps_its_names_and_labels() {
    let (registry, log) = reporting(Registry::builder());
    registry.meter::<LongTaskTimer>("jobs", &[("le", "x")]);
    registry.gauge("jobs.bucket", &[]);
    assert_mentions(prometheus::text(&registry.collect()), &["jobs_active{le=\"x\"} 0"]);
    assert_eq!(log.text(), "");
}

#[test]
fn the_attribute_takes_them() {
    #[shardmeter::timed(name = "job", long_task, buckets = [3600 * SECOND], registry = registry)]
    fn job(registry: &Registry) -> Vec<(std::time::Duration, u64)> {
        registry.collect().find("job").long_task_timer().unwrap().buckets().collect()
    }
    assert_eq!(job(&Registry::new()), [(3600 * SECOND, 1)]);
}
