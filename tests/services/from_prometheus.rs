//! The bridge from the `prometheus` crate, and through it what all such bridges share.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use prometheus::{
    Counter, GaugeVec, Histogram, HistogramVec, IntCounterVec, IntGauge, TextEncoder,
    core::{Collector, Desc},
    histogram_opts, opts,
    proto::{self, MetricFamily, MetricType},
};
use shardmeter::{
    Registry, Snapshot, bridge::prometheus::attach, export::prometheus::text, filter,
};

use crate::support::*;

fn add<C: Collector + Clone + 'static>(
    theirs: &prometheus::Registry,
    metric: prometheus::Result<C>,
) -> C {
    let metric = metric.unwrap();
    theirs.register(Box::new(metric.clone())).unwrap();
    metric
}

fn attached(registry: &Registry) -> prometheus::Registry {
    let theirs = prometheus::Registry::new();
    attach(registry, &theirs).unwrap();
    theirs
}

fn hits(theirs: &prometheus::Registry) -> IntCounterVec {
    add(theirs, IntCounterVec::new(opts!("hits", "Hits"), &["user"]))
}

fn latency(theirs: &prometheus::Registry, bounds: &[f64]) -> Histogram {
    add(theirs, Histogram::with_opts(histogram_opts!("latency", "Latency", bounds.to_vec())))
}

/// A collector of the user's own, which is the only way to have a summary.
#[derive(Clone)]
struct Custom(Desc, Arc<Mutex<MetricFamily>>);

impl Custom {
    fn summary(theirs: &prometheus::Registry) -> Self {
        let description = Desc::new("pause".into(), "Pauses".into(), vec![], Default::default());
        let custom = add(theirs, description.map(|description| Self(description, Arc::default())));
        custom.set(4, 10.0, [2.0, 4.0]);
        custom
    }

    fn set(&self, count: u64, sum: f64, values: [f64; 2]) {
        let (mut summary, mut metric) = (proto::Summary::default(), proto::Metric::default());
        let quantiles = [0.5, 0.99].into_iter().zip(values).map(|(rank, value)| {
            let mut quantile = proto::Quantile::default();
            quantile.set_quantile(rank);
            quantile.set_value(value);
            quantile
        });
        summary.set_quantile(quantiles.collect());
        summary.set_sample_count(count);
        summary.set_sample_sum(sum);
        metric.set_summary(summary);
        let mut family = self.1.lock().unwrap();
        family.set_name("pause".into());
        family.set_help("Pauses".into());
        family.set_field_type(MetricType::SUMMARY);
        family.set_metric(vec![metric]);
    }
}

impl Collector for Custom {
    fn desc(&self) -> Vec<&Desc> {
        vec![&self.0]
    }

    fn collect(&self) -> Vec<MetricFamily> {
        vec![self.1.lock().unwrap().clone()]
    }
}

#[test]
fn a_scrape_has_the_series_that_their_own_encoder_writes_even_after_storage() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let theirs = attached(&registry);
    hits(&theirs).with_label_values(&["a\"b"]).inc_by(3);
    add(&theirs, Counter::new("job:cpu_seconds_total", "CPU")).inc_by(0.1);
    add(&theirs, IntGauge::new("latency_max", "Not ours to name")).set(-7);
    add(&theirs, GaugeVec::new(opts!("level", "Level").const_label("k", "v"), &["x"]))
        .with_label_values(&["1"])
        .set(f64::NAN);
    let sizes =
        add(&theirs, HistogramVec::new(histogram_opts!("size", "Size", vec![-1.0, 1.0]), &["way"]));
    sizes.with_label_values(&["in"]).observe(-3.0);
    let latency = latency(&theirs, &[0.5, 1.0, 10.0]);
    [0.25, 1.0, 99.0].into_iter().for_each(|sample| latency.observe(sample));
    Custom::summary(&theirs);

    let (snapshot, expected) =
        (registry.collect(), TextEncoder::new().encode_to_string(&theirs.gather())?);
    let scraped = text(&snapshot);
    assert_eq!(sample_lines(&scraped), sample_lines(&expected));
    assert!(
        expected.lines().filter(|line| line.starts_with('#')).all(|line| scraped.contains(line)),
        "{scraped}"
    );
    assert_eq!(errors.text(), "");

    let from_json: Snapshot = serde_json::from_str(&serde_json::to_string(&*snapshot)?)?;
    let from_binary: Snapshot = postcard::from_bytes(&postcard::to_stdvec(&*snapshot)?)?;
    assert_eq!([text(&from_json), text(&from_binary)], [&*scraped; 2]);
    Ok(())
}

#[test]
fn a_histogram_has_intervals_a_window_and_quantiles_but_no_extremes() -> TestResult {
    let (registry, clock) = mocked();
    let latency = latency(&attached(&registry), &[1.0, 3.0]);
    (0..4).for_each(|_| latency.observe(0.25));
    let first = registry.collect();
    clock.advance(90 * SECOND);
    (0..4).for_each(|_| latency.observe(2.5));
    let second = registry.collect();

    let (all, interval) = (second.find("latency").summary()?, second.since(&first));
    assert_eq!((all.count(), all.total(), all.min(), all.max()), (8, 11.0, None, None));
    assert_eq!([0.25, 0.5, 1.0].map(|rank| all.quantile(rank)), [Some(0.5), Some(1.0), Some(3.0)]);
    for part in [interval.find("latency").summary()?.clone(), all.recent()] {
        assert_eq!(part.buckets().collect::<Vec<_>>(), [(1.0, 0), (3.0, 4)]);
        assert_eq!((part.total(), part.quantile(0.5), part.max()), (10.0, Some(2.0), None));
    }
    assert_within(all.to_hdr(1000.0).max() as f64, 2000.0, 0.05);
    assert!(second.to_string().trim_end().ends_with(" -"), "{second}");
    assert_eq!(second.merge(&first)?.find("latency").summary()?.count(), 12);
    Ok(())
}

#[test]
fn a_summary_keeps_its_quantiles_across_a_restart_but_not_a_merge() -> TestResult {
    let registry = Registry::new();
    let pauses = Custom::summary(&attached(&registry));
    let first = registry.collect();
    pauses.set(1, 7.0, [7.0, f64::NAN]);
    let second = registry.collect();
    let seen = |snapshot: &Snapshot| {
        let pause = snapshot.find("pause").summary().unwrap().clone();
        (pause.count(), pause.total(), [0.5, 0.9, 0.99].map(|rank| pause.quantile(rank)))
    };
    assert_eq!(seen(&first), (4, 10.0, [Some(2.0), None, Some(4.0)]));
    assert_eq!(seen(&second), (5, 17.0, [Some(7.0), None, None]));
    assert_eq!(seen(&second.since(&first)), (1, 7.0, [Some(7.0), None, None]));
    assert_eq!(seen(&second.merge(&first)?), (9, 27.0, [None; 3]));
    Ok(())
}

#[test]
fn series_that_filters_join_add_up_and_never_fall() -> TestResult {
    let filtered = Registry::builder()
        .filter(filter::ignore_tags(["user"]))
        .filter(filter::deny_prefix("deps.latency"));
    let (registry, clock) = mocked_with(filtered);
    let theirs = attached(&registry.scope("deps", &[("from", "pool")]));
    let (hits, _) = (hits(&theirs), latency(&theirs, &[1.0]));
    let total =
        || registry.collect().find("deps.hits").tags(&[("from", "pool")]).float_counter().ok();
    hits.with_label_values(&["a"]).inc_by(5);
    hits.with_label_values(&["b"]).inc_by(2);
    assert_eq!((total(), registry.collect().len()), (Some(7.0), 1));
    hits.remove_label_values(&["a"])?;
    for _ in 0..3 {
        assert_eq!(total(), Some(7.0));
        clock.advance(60 * SECOND);
    }
    hits.with_label_values(&["b"]).reset();
    hits.with_label_values(&["b"]).inc();
    assert_eq!([total(), total()], [Some(8.0); 2]);
    hits.reset();
    hits.with_label_values(&["c"]).inc();
    assert_eq!(total(), Some(9.0));
    hits.reset();
    assert_eq!(total(), Some(9.0));
    clock.advance(60 * SECOND);
    assert_eq!((total(), registry.collect().len()), (None, 0));
    Ok(())
}

#[test]
fn joined_histograms_can_be_stored_after_their_common_bounds_change() -> TestResult {
    let (registry, clock) = mocked_with(Registry::builder().filter(filter::ignore_tags(["part"])));
    let theirs = attached(&registry);
    let [busy, idle] = [2.0, 3.0].map(|bound| {
        let options = histogram_opts!("latency", "Latency", vec![1.0, bound])
            .const_label("part", bound.to_string());
        add(&theirs, Histogram::with_opts(options))
    });
    for _ in 0..2 {
        clock.advance(90 * SECOND);
        busy.observe(0.5);
        registry.collect();
    }
    theirs.unregister(Box::new(idle))?;
    let stored: Snapshot = serde_json::from_str(&serde_json::to_string(&*registry.collect())?)?;
    assert_eq!(
        stored.find("latency").summary()?.buckets().collect::<Vec<_>>(),
        [(1.0, 2), (2.0, 2)]
    );
    Ok(())
}

#[test]
fn a_cap_folds_them_and_a_limit_refuses_them() -> TestResult {
    let registry = Registry::builder()
        .filter(filter::max_tag_values("hits", "user", 2).fold_into("other"))
        .build();
    let (limited, errors) = reporting(Registry::builder().max_series(2));
    let theirs = attached(&registry);
    attach(&limited, &theirs)?;
    let hits = hits(&theirs);
    ["a", "b", "c", "d"].iter().for_each(|user| hits.with_label_values(&[user]).inc());
    for _ in 0..2 {
        assert_eq!(
            registry.collect().find("hits").tags(&[("user", "other")]).float_counter()?,
            2.0
        );
        assert_eq!(limited.collect().find("hits").iter().count(), 2);
    }
    assert_eq!(errors.take().iter().filter(|error| error.contains("max_series")).count(), 1);
    Ok(())
}

#[test]
fn a_clash_is_reported_once_and_no_series_comes_twice() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    registry.gauge("latency", &[]).set(1.0);
    registry.counter("jobs", &[]).add(2);
    let theirs = attached(&registry);
    attach(&registry, &theirs)?;
    latency(&theirs, &[1.0]).observe(0.5);
    add(&theirs, Counter::new("jobs_total", "Jobs")).inc_by(5.0);
    registry.collect();
    let scraped = text(&registry.collect());
    let values = |start: &str| -> Vec<_> {
        sample_lines(&scraped)
            .iter()
            .filter(|line| line.starts_with(start))
            .map(|line| line.split(' ').next_back().unwrap().to_owned())
            .collect()
    };
    assert_eq!(
        (values("latency"), values("jobs_total "), values("jobs").len()),
        (vec!["1".into()], vec!["5".into()], 2)
    );
    let errors = errors.take();
    assert_eq!(errors.len(), 3, "{errors:?}");
    assert_mentions(
        errors.concat(),
        &["belongs to the kind gauge", "already imported", "`jobs` clashes"],
    );
    Ok(())
}

#[test]
fn odd_samples_cost_only_the_sum() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let latency = latency(&attached(&registry), &[1.0]);
    let after = |sample| {
        latency.observe(sample);
        let samples = registry.collect().find("latency").summary().unwrap().clone();
        (samples.count(), samples.total(), samples.is_signed())
    };
    assert_eq!(
        [5.0, -2.0, f64::NAN, 1.0].map(after),
        [(1, 5.0, false), (2, 3.0, true), (3, 3.0, true), (4, 3.0, true)]
    );
    assert_eq!(errors.take().len(), 1);
    Ok(())
}

#[test]
fn other_bounds_or_another_kind_make_a_new_series() -> TestResult {
    let (registry, errors) = reporting(Registry::builder());
    let theirs = attached(&registry);
    let mut earlier = registry.collect();
    for bound in [1.0, 2.0] {
        let latency = latency(&theirs, &[bound]);
        latency.observe(0.5);
        let now = registry.collect();
        assert_eq!(
            now.since(&earlier).find("latency").summary()?.buckets().collect::<Vec<_>>(),
            [(bound, 1)]
        );
        theirs.unregister(Box::new(latency))?;
        earlier = now;
    }
    add(&theirs, IntGauge::new("latency", "Latency")).set(3);
    assert_eq!((registry.collect().find("latency").gauge()?, errors.text()), (3.0, String::new()));
    Ok(())
}

/// A registry that has read their summary and their gauge once, and has a gauge of its own.
fn with_a_custom_collector(function_timeout: Duration) -> (Registry, Log, Custom) {
    let (registry, errors) = reporting(Registry::builder().function_timeout(function_timeout));
    let theirs = attached(&registry);
    let pauses = Custom::summary(&theirs);
    add(&theirs, IntGauge::new("depth", "Depth"));
    shardmeter::Gauge::builder("own").register_fn(&registry, || 1.0).unwrap();
    assert_eq!(registry.collect().len(), 3);
    (registry, errors, pauses)
}

fn assert_costs_one_report_and_its_gauges(registry: &Registry, errors: &Log, cause: &str) {
    let snapshot = registry.collect();
    assert_eq!(snapshot.find("pause").summary().unwrap().count(), 4);
    assert_eq!(snapshot.find("own").gauge().unwrap(), 1.0);
    assert!(snapshot.find("depth").gauge().is_err());
    let errors = errors.take();
    assert_eq!(errors.len(), 1);
    assert_mentions(&errors[0], &["`prometheus`", cause]);
}

#[test]
fn a_collector_that_blocks_costs_one_report_and_its_gauges() {
    let (registry, errors, pauses) = with_a_custom_collector(2 * SECOND);
    let held = pauses.1.lock().unwrap();
    assert_costs_one_report_and_its_gauges(&registry, &errors, "function_timeout");
    drop(held);
    eventually("it is read again", || registry.collect().find("depth").gauge().is_ok());
}

#[test]
fn a_collector_that_panics_costs_one_report_and_its_gauges() {
    // Printing the panic's backtrace can take seconds, which must not pass for blocking.
    let (registry, errors, pauses) = with_a_custom_collector(PATIENCE);
    let poison = || {
        let _held = pauses.1.lock();
        panic!("a collector's own fault");
    };
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(poison)).is_err());
    assert_costs_one_report_and_its_gauges(&registry, &errors, "PoisonError");
}

#[test]
fn detaching_or_closing_lets_their_registry_go() -> TestResult {
    for closes in [false, true] {
        let (registry, theirs) = (Registry::new(), prometheus::Registry::new());
        let (attachment, pauses) = (attach(&registry, &theirs)?, Custom::summary(&theirs));
        drop(theirs);
        assert_eq!(registry.collect().len(), 1);
        if closes {
            drop(attachment);
            registry.close();
        } else {
            attachment.detach();
        }
        assert_eq!((registry.collect().len(), Arc::strong_count(&pauses.1)), (0, 1));
        assert_eq!(attach(&registry, &prometheus::Registry::new()).is_err(), closes);
    }
    Ok(())
}

#[test]
fn a_name_that_both_sides_use_keeps_every_series_and_is_reported() {
    let (registry, errors) = reporting(Registry::builder());
    registry.meter::<shardmeter::meter::FloatCounter>("hits", &[]).add(2.0);
    hits(&attached(&registry)).with_label_values(&["a"]).inc();
    assert_mentions(
        text(&registry.collect()),
        &["\nhits_total 2\n", "\nhits_total{user=\"a\"} 1\n"],
    );
    assert_mentions(errors.text(), &["`hits` is both imported"]);
}
