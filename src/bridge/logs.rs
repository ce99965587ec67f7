//! Counts the events of `log` and `tracing`, by level and by the targets that you choose.
//!
//! Start with `LogEvents::builder`.
//!
//! ```
//! use shardmeter::{Registry, bridge::logs::LogEvents};
//!
//! # struct Stderr;
//! # impl log::Log for Stderr {
//! #     fn enabled(&self, _: &log::Metadata) -> bool { true }
//! #     fn log(&self, _: &log::Record) {}
//! #     fn flush(&self) {}
//! # }
//! let registry = Registry::new();
//! let events = LogEvents::builder().target("db").exclude("hyper").error_threshold(5.0);
//! events.register(&registry)?.install(Stderr, log::LevelFilter::Info)?;
//!
//! log::warn!(target: "db::pool", "slow");
//! let snapshot = registry.collect();
//! assert_eq!(snapshot.find("log.events").tags(&[("level", "warn"), ("target", "db")]).counter()?, 1);
//! # Ok::<(), shardmeter::Error>(())
//! ```

use std::sync::Arc;

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::{Counter, Error, Gauge, Registry};

/// The values of the tag `level`, in the order of [`Level`].
const LEVELS: [&str; 5] = ["error", "warn", "info", "debug", "trace"];
/// The value of the tag `target` for events that match none of the chosen targets.
const OTHER: &str = "other";

/// Counts log events in the counter `log.events`, with the tags `level` and `target`. Every series
/// exists from the start, at zero.
///
/// Put it in front of a logger with [`install`](Self::install) or [`wrap`](Self::wrap). With the
/// feature `tracing`, it is a `tracing_subscriber::Layer`.
#[derive(Clone, Debug)]
pub struct LogEvents(Arc<[Rule]>);

/// Says how the events under one target are counted. `LogEvents` sorts its rules with the longest
/// target first.
#[derive(Debug)]
struct Rule {
    target: String,
    /// One counter for each level. Empty if the target is excluded.
    counters: Vec<Counter>,
}

/// The settings of [`LogEvents`].
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is counted until `register` is called"]
pub struct LogEventsBuilder {
    /// Each target, and whether it is counted (`true`) or excluded (`false`).
    targets: Vec<(String, bool)>,
    thresholds: [Option<f64>; 2],
}

impl LogEventsBuilder {
    /// Counts the events of `target` and its submodules in their own series, instead of under
    /// `target=other`. If several targets match an event, the longest wins.
    pub fn target(mut self, target: impl Into<String>) -> Self {
        self.targets.push((target.into(), true));
        self
    }

    /// Ignores the events of `target` and its submodules. This library's own target, `shardmeter`,
    /// is always excluded.
    pub fn exclude(mut self, target: impl Into<String>) -> Self {
        self.targets.push((target.into(), false));
        self
    }

    /// Publishes the number of warnings at which to alert, in the gauge `log.events.threshold`. By
    /// default there is no threshold.
    pub fn warn_threshold(mut self, events: f64) -> Self {
        self.thresholds[1] = Some(events);
        self
    }

    /// Publishes the number of errors at which to alert, in the gauge `log.events.threshold`. By
    /// default there is no threshold.
    pub fn error_threshold(mut self, events: f64) -> Self {
        self.thresholds[0] = Some(events);
        self
    }

    /// Registers the counters and the thresholds.
    ///
    /// # Errors
    /// Fails if a threshold is NaN, or if the registry refuses a meter.
    pub fn register(self, registry: &Registry) -> Result<LogEvents, Error> {
        for (level, threshold) in LEVELS.into_iter().zip(self.thresholds) {
            let Some(threshold) = threshold else { continue };
            if threshold.is_nan() {
                return Err(Error::setting(format_args!("{level}_threshold"), "it is NaN"));
            }
            let gauge =
                Gauge::builder("log.events.threshold").description("Events above which to alert");
            gauge.tag("level", level).replace().register_fn(registry, move || threshold)?;
        }

        let mut rules = Vec::new();
        let built_in = [("shardmeter".to_owned(), false), (String::new(), true)];
        for (target, is_counted) in built_in.into_iter().chain(self.targets) {
            let counter = Counter::builder("log.events").description("Events that were logged");
            let counter = counter.tag("target", if target.is_empty() { OTHER } else { &target });
            let levels = LEVELS.into_iter().filter(|_| is_counted);
            let counters =
                levels.map(|level| counter.clone().tag("level", level).register(registry));
            let counters = counters.collect::<Result<_, _>>()?;
            drop(counter);
            rules.push(Rule { target, counters });
        }
        rules.sort_by_key(|rule| (std::cmp::Reverse(rule.target.len()), rule.counters.len()));
        Ok(LogEvents(rules.into()))
    }
}

impl LogEvents {
    /// Returns a builder with no chosen targets and no thresholds.
    pub fn builder() -> LogEventsBuilder {
        LogEventsBuilder::default()
    }

    /// Wraps `logger`. The wrapper counts the events for which `logger` is enabled, and passes
    /// every event on to `logger`.
    pub fn wrap(self, logger: impl Log) -> impl Log {
        Counting { events: self, logger }
    }

    /// Installs [`wrap(logger)`](Self::wrap) as the global logger, for events up to `max_level`.
    ///
    /// # Errors
    /// Fails if a global logger is already set.
    pub fn install(self, logger: impl Log + 'static, max_level: LevelFilter) -> Result<(), Error> {
        log::set_logger(Box::leak(Box::new(self.wrap(logger))))
            .map(|()| log::set_max_level(max_level))
            .map_err(|_| Error::AlreadySet { what: "the logger" })
    }

    fn count(&self, level: Level, target: &str) {
        let is_under = |rule: &&Rule| {
            let rest = target.strip_prefix(&rule.target);
            rule.target.is_empty()
                || rest.is_some_and(|rest| rest.is_empty() || rest.starts_with([':', '.']))
        };
        let rule = self.0.iter().find(is_under);
        if let Some(counter) = rule.and_then(|rule| rule.counters.get(level as usize - 1)) {
            counter.inc();
        }
    }
}

struct Counting<L> {
    events: LogEvents,
    logger: L,
}

impl<L: Log> Log for Counting<L> {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.logger.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            self.events.count(record.level(), record.target());
        }
        self.logger.log(record);
    }

    fn flush(&self) {
        self.logger.flush();
    }
}

#[cfg(feature = "tracing")]
impl<S: tracing_core::Subscriber> tracing_subscriber::Layer<S> for LogEvents {
    fn on_event(
        &self,
        event: &tracing_core::Event<'_>,
        _: tracing_subscriber::layer::Context<'_, S>,
    ) {
        use tracing_log::{AsLog, NormalizeEvent};

        // An event that came from `log` has its real target in a field.
        let from_log = event.normalized_metadata();
        let metadata = from_log.as_ref().unwrap_or(event.metadata());
        self.count(metadata.level().as_log(), metadata.target());
    }
}
