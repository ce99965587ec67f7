//! Defines `RegistryBuilder`, which configures and creates a registry.

use std::{fmt, sync::Arc, time::Duration};

use super::{
    collect::{Collection, follow_forks},
    handle::Registry,
    store::{ErrorHandler, Event, FilterChain, Limits, Listener, Reporter, Scope, Store},
};
use crate::{
    clock::{Clock, coarse_nanos},
    cores,
    error::Error,
    filter::Filter,
    os::affinity,
};

/// The default timeout for function meters. It is well below a scrape's usual timeout and a
/// collector's default stop timeout.
const FUNCTION_TIMEOUT: Duration = Duration::from_secs(2);

/// The settings of a [`Registry`]. They cannot change after the registry is built, so every filter
/// applies to every meter.
#[derive(Default)]
#[must_use]
pub struct RegistryBuilder {
    clock: Option<Clock>,
    filters: Vec<Box<dyn Filter>>,
    pub(super) limits: Limits,
    idle_expiry: Option<Duration>,
    function_timeout: Option<Duration>,
    error_handler: Option<ErrorHandler>,
    listeners: Vec<Listener>,
}

impl Registry {
    /// Creates a registry with the default clock, the default limits and no filters.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Returns a builder for a registry with custom settings.
    pub fn builder() -> RegistryBuilder {
        RegistryBuilder::default()
    }
}

impl Default for Registry {
    fn default() -> Self {
        Self::new()
    }
}

impl RegistryBuilder {
    /// Sets the clock, such as [`Clock::system`] or [`Clock::mock`]. The default is
    /// `Clock::default()`.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock: Some(clock), ..self }
    }

    /// Adds a filter, which runs after the filters already added.
    pub fn filter(mut self, filter: impl Filter) -> Self {
        self.filters.push(Box::new(filter));
        self
    }

    /// Drops a series from snapshots once it has not been written for this long. By default, series
    /// never expire. A zero duration is reported as an error, and nothing expires.
    ///
    /// A background thread expires series, so idle series make room under a limit or a filter's cap
    /// even if nothing collects. While no limit is reached, a series stays until a snapshot has
    /// shown its last write.
    ///
    /// A write through a handle that is still held brings the series back with its total intact,
    /// even if that exceeds a limit. Looking the series up again, as a family or the `metrics`
    /// facade does, brings it back only if there is room.
    ///
    /// Counters, float counters, rate meters, gauges, timers and summaries expire. Other kinds of
    /// meter never do.
    pub fn expire_idle_after(self, idle: Duration) -> Self {
        Self { idle_expiry: Some(idle), ..self }
    }

    /// Sets how long a collection waits, in total, for its
    /// [functions](crate::Builder::register_fn). The default is 2 seconds. A zero duration is
    /// reported as an error, and the default is used.
    pub fn function_timeout(self, timeout: Duration) -> Self {
        Self { function_timeout: Some(timeout), ..self }
    }

    /// Sets the handler for errors that cannot be returned to a caller. The default handler logs a
    /// warning through `log`, at most once every ten seconds for each kind of error.
    pub fn on_error(self, handler: impl Fn(&Error) + Send + Sync + 'static) -> Self {
        Self { error_handler: Some(Box::new(handler)), ..self }
    }

    /// Adds a listener that is called when a meter is added, is removed or fails to register.
    pub fn listener(mut self, listener: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.listeners.push(Box::new(listener));
        self
    }

    /// Sets the maximum number of series. The default is 1,000,000.
    pub fn max_series(mut self, max: usize) -> Self {
        self.limits.max_series = max;
        self
    }

    /// Sets the maximum number of series that are timers or summaries. The default is 50,000.
    pub fn max_distributions(mut self, max: usize) -> Self {
        self.limits.max_distributions = max;
        self
    }

    /// Sets the maximum number of tags on one series. The default is 32. Looking up an id with more
    /// than 32 tags allocates.
    pub fn max_tags(mut self, max: usize) -> Self {
        self.limits.max_tags = max;
        self
    }

    /// Sets the maximum length of a name or a tag key, in bytes. The default is 512.
    pub fn max_name_bytes(mut self, max: usize) -> Self {
        self.limits.max_name_bytes = max;
        self
    }

    /// Sets the maximum length of a tag value, in bytes. The default is 4,096.
    pub fn max_tag_value_bytes(mut self, max: usize) -> Self {
        self.limits.max_tag_value_bytes = max;
        self
    }

    /// Creates the registry. The first registry in a process that uses the default [`Clock`] takes
    /// a few milliseconds to calibrate it.
    pub fn build(self) -> Registry {
        // Read the process's allowed cores now, on platforms that could not do so before `main`.
        affinity::note_start();
        crate::os::thread_exit::keep_library_loaded();
        // Make the first call here and not while recording. It looks up the vDSO, which before
        // Linux 6.4 reads a file and allocates.
        coarse_nanos();
        let reporter = Arc::new(Reporter::new(self.error_handler, self.listeners));
        if let Err(error) = cores::check_variable() {
            reporter.report(&error);
        }
        let above_zero = |setting: &str, time: Option<Duration>| {
            if time == Some(Duration::ZERO) {
                reporter.report(&Error::setting(setting, "it is zero"));
            }
            time.filter(|time| !time.is_zero())
        };
        let idle_expiry = above_zero("expire_idle_after", self.idle_expiry);
        let function_timeout = above_zero("function_timeout", self.function_timeout);
        let filters = FilterChain::new(self.filters, reporter.clone());
        let store =
            Store::new(self.clock.unwrap_or_default(), self.limits, idle_expiry, filters, reporter);
        let collection = Collection::new(store, function_timeout.unwrap_or(FUNCTION_TIMEOUT));
        follow_forks(&collection);
        if let Some(idle) = idle_expiry {
            collection.timekeeping.add_step(idle / 4);
            collection.timekeeping.add_holder();
        }
        Registry { collection, scope: Scope::default() }
    }
}

impl fmt::Debug for RegistryBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RegistryBuilder")
            .field("filters", &self.filters.len())
            .field("limits", &self.limits)
            .field("idle_expiry", &self.idle_expiry)
            .finish_non_exhaustive()
    }
}
