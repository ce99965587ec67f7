//! Setting up a registry.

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

/// Well within a scrape's usual timeout, and a collector's stop timeout.
const FUNCTION_TIMEOUT: Duration = Duration::from_secs(2);

/// The settings of a [`Registry`]. They are fixed once it is built, so no filter can arrive late.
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
    /// A registry with the real clock, the default limits and no filters.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Starts a registry with other settings.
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
    /// Uses another clock, such as [`Clock::system`] or [`Clock::mock`].
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock: Some(clock), ..self }
    }

    /// Adds a filter after those already added.
    pub fn filter(mut self, filter: impl Filter) -> Self {
        self.filters.push(Box::new(filter));
        self
    }

    /// Drops a series from snapshots once it has had no write for this long. A thread sees to that,
    /// so idle series make room at a limit or a cap even while nothing collects. Short of a limit, a
    /// series stays until a snapshot has shown its last write.
    ///
    /// A handle that is still held brings the series back with its next write, total intact, even over a
    /// limit. Asking for the series again, as a family or the facade does, brings it back only if there is room.
    /// Counters, float counters, rate meters, gauges, timers and summaries expire; the other kinds
    /// never do. Zero is reported as an error, and expires nothing.
    pub fn expire_idle_after(self, idle: Duration) -> Self {
        Self { idle_expiry: Some(idle), ..self }
    }

    /// How long a collection waits for all its [functions](crate::Builder::register_fn). The default
    /// is 2 seconds. Zero is reported as an error, and leaves the default.
    pub fn function_timeout(self, timeout: Duration) -> Self {
        Self { function_timeout: Some(timeout), ..self }
    }

    /// Receives each failure that has no caller to return to. The default is a `log` warning, at
    /// most every ten seconds for each kind of error.
    pub fn on_error(self, handler: impl Fn(&Error) + Send + Sync + 'static) -> Self {
        Self { error_handler: Some(Box::new(handler)), ..self }
    }

    /// Adds a listener for meters that are added, are removed, or fail to register.
    pub fn listener(mut self, listener: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.listeners.push(Box::new(listener));
        self
    }

    /// The most series. The default is 1,000,000.
    pub fn max_series(mut self, max: usize) -> Self {
        self.limits.max_series = max;
        self
    }

    /// The most series that are timers or summaries. The default is 50,000.
    pub fn max_distributions(mut self, max: usize) -> Self {
        self.limits.max_distributions = max;
        self
    }

    /// The most tags of one series. The default is 32; asking for an id with more allocates.
    pub fn max_tags(mut self, max: usize) -> Self {
        self.limits.max_tags = max;
        self
    }

    /// The most bytes in a name or a tag key. The default is 512.
    pub fn max_name_bytes(mut self, max: usize) -> Self {
        self.limits.max_name_bytes = max;
        self
    }

    /// The most bytes in a tag value. The default is 4,096.
    pub fn max_tag_value_bytes(mut self, max: usize) -> Self {
        self.limits.max_tag_value_bytes = max;
        self
    }

    /// Makes the registry. The first in a process takes a few milliseconds to calibrate its [`Clock`].
    pub fn build(self) -> Registry {
        // Where that was not done before `main`, now is the earliest time.
        affinity::note_start();
        crate::os::thread_exit::keep_library_loaded();
        // Its first call looks for the vDSO, which before Linux 6.4 reads a file and allocates.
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
