//! Filters and limits from settings.

use shardmeter::{Config, Counter, Registry, Timer, testing::*};

use crate::support::*;

fn configured(text: &str) -> Result<Registry, Box<dyn std::error::Error>> {
    Ok(mocked_with(Registry::builder().config(&toml::from_str(text)?)?).0)
}

#[test]
fn the_manuals_example_does_what_it_says() -> TestResult {
    let manual = include_str!("../../docs/filters.md");
    let text = manual.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    let registry = configured(text)?;
    registry.counter("debug.spins", &[]);
    registry.counter("debug.locks.waits", &[("user", "a")]).inc();
    registry.timer("http.other", &[]);
    registry.timer("http.server.requests", &[]);
    (0..150).for_each(|path| registry.counter("http.hits", &[("path", &path.to_string())]).inc());

    assert_absent(&registry, "debug.spins", &[]);
    assert_eq!(registry.ids()[0].to_string(), "debug.locks.waits{region=eu-west}");
    assert_counter(&registry, "http.hits", &[("path", "other")], 50);
    let timer = |name| registry.collect().find(name).timer().unwrap();
    assert_eq!(
        timer("http.other").buckets().map(|bucket| bucket.0).collect::<Vec<_>>(),
        [10 * MS, 100 * MS, SECOND]
    );
    assert_eq!(
        (
            timer("http.server.requests").buckets().len(),
            timer("http.server.requests").published_quantiles()
        ),
        (1, &[0.5, 0.99][..])
    );
    let wide = Counter::builder("wide").tags((0..17).map(|n| (n.to_string(), "v")));
    assert_mentions(wide.register(&registry).unwrap_err(), &["max_tags = 16"]);

    let config: Config = toml::from_str(text)?;
    assert_eq!(serde_json::from_str::<Config>(&serde_json::to_string(&config)?)?, config);
    Ok(())
}

#[test]
fn an_unknown_or_wrong_key_is_named() {
    for (text, key) in [
        ("enabel = {}", "enabel"),
        ("[timers.db]\nbukets = [1]", "bukets"),
        ("[timers.db]\nbuckets = [2, 1]", "timers.\"db\".buckets"),
        ("[summaries.db]\nquantiles = [95]", "summaries.\"db\".quantiles"),
        ("[timers.db]\nwindow_seconds = 0", "timers.\"db\".window_seconds"),
        ("expire_idle_after_seconds = -1", "expire_idle_after_seconds"),
        ("[[tag_limits]]\ntag = \"\"\nmax_values = 1", "tag_limits[0].tag"),
    ] {
        assert_mentions(configured(text).unwrap_err(), &[key]);
    }
    let wrong_type = serde_json::from_str::<Config>(r#"{"limits": {"max_series": "many"}}"#);
    assert_mentions(wrong_type.unwrap_err(), &["limits.max_series"]);
}

#[test]
fn a_precision_reaches_every_timer_but_those_that_keep_only_buckets() -> TestResult {
    let registry = configured("[timers.db]\nprecision = 3")?;
    let query = registry.timer("db.query", &[]);
    [1_000_000, 1_234_567, 2_000_000].into_iter().for_each(|nanos| query.record(nanos * NS));
    Timer::builder("db.coarse").buckets([MS]).buckets_only().register(&registry)?.record(MS);
    assert_timer(&registry, "db.coarse", &[], 1, MS);
    let median = registry.collect().find("db.query").timer()?.quantile(0.5).unwrap();
    assert_within(median.as_nanos() as f64, 1_234_567.0, 0.001);
    Ok(())
}
