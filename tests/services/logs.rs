//! Counting log events.

use log::{Level, LevelFilter, Metadata, Record};
use shardmeter::{Registry, bridge::logs::LogEvents, testing::*};

use crate::support::*;

struct UpToInfo(Log);

impl log::Log for UpToInfo {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= Level::Info
    }

    fn log(&self, record: &Record<'_>) {
        self.0.push(record.args());
    }

    fn flush(&self) {}
}

fn events(registry: &Registry) -> LogEvents {
    let builder = LogEvents::builder().target("db").exclude("db::noisy").target("db::noisy::vital");
    builder.warn_threshold(50.0).error_threshold(5.0).register(registry).unwrap()
}

fn total(registry: &Registry) -> u64 {
    registry.collect().find("log.events").merged().counter().unwrap()
}

#[test]
fn events_are_counted_from_zero_by_the_longest_target() {
    use log::Log as _;

    let (registry, lines) = (Registry::new(), Log::default());
    let logger = events(&registry).wrap(UpToInfo(lines.clone()));
    assert_cardinality(&registry, "log.events", &[], 15);
    assert_gauge(&registry, "log.events.threshold", &[("level", "warn")], 50.0);
    assert_gauge(&registry, "log.events.threshold", &[("level", "error")], 5.0);

    for target in ["db", "db::pool", "dbx", "db::noisy::x", "db::noisy::vital", "shardmeter"] {
        logger.log(&Record::builder().target(target).level(Level::Warn).build());
        logger.log(&Record::builder().target(target).level(Level::Debug).build());
    }
    for (target, count) in [("db", 2), ("other", 1), ("db::noisy::vital", 1)] {
        assert_counter(&registry, "log.events", &[("level", "warn"), ("target", target)], count);
    }
    assert_eq!((total(&registry), lines.take().len()), (4, 12));
}

#[test]
fn our_own_warnings_reach_the_logger_and_are_not_counted() -> TestResult {
    let (registry, lines) = (Registry::new(), Log::default());
    events(&registry).install(UpToInfo(lines.clone()), LevelFilter::Info)?;
    registry.counter("", &[]);
    log::error!(target: "db", "ours");
    assert_mentions(lines.text(), &["its name is empty", "ours"]);
    assert_eq!(total(&registry), 1);
    assert_mentions(
        events(&registry).install(UpToInfo(lines), LevelFilter::Info).unwrap_err(),
        &["already set"],
    );
    Ok(())
}

#[test]
fn tracing_events_count_and_those_from_log_keep_their_target() {
    use tracing_subscriber::layer::SubscriberExt;

    let registry = Registry::new();
    tracing::subscriber::with_default(
        tracing_subscriber::registry().with(events(&registry)),
        || {
            tracing::error!(target: "db::pool", "lost");
            tracing::trace!("detail");
            tracing::warn!(target: "db::noisy", "again");
            for target in ["db", "shardmeter"] {
                tracing_log::format_trace(
                    &Record::builder().target(target).level(Level::Error).build(),
                )
                .unwrap();
            }
        },
    );
    assert_counter(&registry, "log.events", &[("level", "error"), ("target", "db")], 2);
    assert_counter(&registry, "log.events", &[("level", "trace"), ("target", "other")], 1);
    assert_eq!(total(&registry), 3);
}

#[test]
fn a_filter_logs_each_denied_name_once_and_only_so_many() {
    in_own_process(|| {
        let lines = Log::default();
        log::set_logger(Box::leak(Box::new(UpToInfo(lines.clone())))).unwrap();
        log::set_max_level(LevelFilter::Warn);
        let filter = shardmeter::filter::deny_and_log(|id| id.name().starts_with("debug."));
        let registry = Registry::builder().filter(filter).build();
        registry.counter("orders", &[]).inc();
        for (name, tag) in (0..3000).flat_map(|name| [(name, "a"), (name, "b"), (0, "c")]) {
            registry.counter(&format!("debug.{name}"), &[("tag", tag)]).inc();
        }
        assert_eq!(registry.names(), ["orders"]);
        let lines = lines.take();
        assert_eq!(lines.len(), 1001);
        assert_mentions(lines[999..].concat(), &["\"debug.999\"", "logs no more"]);
    });
}
