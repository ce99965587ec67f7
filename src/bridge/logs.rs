//! Counting the events of `log` and `tracing`, by level and by chosen targets.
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

/// In the order of [`Level`].
const LEVELS: [&str; 5] = ["error", "warn", "info", "debug", "trace"];
/// The tag of events under no chosen target.
const OTHER: &str = "other";

/// The counters `log.events`, tagged `level` and `target`, all at zero from the start.
///
/// Put it in front of a logger with [`install`](Self::install) or [`wrap`](Self::wrap). With the
/// feature `tracing`, it is a `tracing_subscriber::Layer`.
#[derive(Clone, Debug)]
pub struct LogEvents(Arc<[Rule]>);

/// Longest target first.
#[derive(Debug)]
struct Rule {
    target: String,
    /// One for each level, or none if the target is excluded.
    counters: Vec<Counter>,
}

/// The settings of [`LogEvents`].
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is counted until `register` is called"]
pub struct LogEventsBuilder {
    /// Each with whether it is counted.
    targets: Vec<(String, bool)>,
    thresholds: [Option<f64>; 2],
}

impl LogEventsBuilder {
    /// Counts a target, with the modules under it, apart from `other`. The longest match wins.
    pub fn target(mut self, target: impl Into<String>) -> Self {
        self.targets.push((target.into(), true));
        self
    }

    /// Leaves out a target, with the modules under it. This library's own always is.
    pub fn exclude(mut self, target: impl Into<String>) -> Self {
        self.targets.push((target.into(), false));
        self
    }

    /// Exports the number of warnings to alert at, as `log.events.threshold`.
    pub fn warn_threshold(mut self, events: f64) -> Self {
        self.thresholds[1] = Some(events);
        self
    }

    /// Exports the number of errors to alert at, as `log.events.threshold`.
    pub fn error_threshold(mut self, events: f64) -> Self {
        self.thresholds[0] = Some(events);
        self
    }

    /// Registers the counters and the thresholds.
    ///
    /// # Errors
    /// If a threshold is NaN, or the registry refuses them.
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
    /// Starts to set them up.
    pub fn builder() -> LogEventsBuilder {
        LogEventsBuilder::default()
    }

    /// A logger that counts what `logger` is enabled for, and passes everything on.
    pub fn wrap(self, logger: impl Log) -> impl Log {
        Counting { events: self, logger }
    }

    /// Makes [`wrap(logger)`](Self::wrap) the process's logger, for events up to `max_level`.
    ///
    /// # Errors
    /// If the process has a logger.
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
