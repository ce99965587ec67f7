//! Setting up a registry.

use std::{fmt, sync::Arc, time::Duration};

use super::{
    Event, Inner, Registry,
    limits::Limits,
    pass::{Collection, Timekeeper},
    report::{ErrorHandler, Listener, Reporter},
    table::Table,
};
use crate::{
    clock::{Clock, coarse_nanos},
    error::Error,
    filter::Filter,
    os::affinity,
    sync::{Mutex, RwLock},
};

/// Well within a scrape's usual timeout, and a collector's stop timeout.
const FUNCTION_TIMEOUT: Duration = Duration::from_secs(2);

/// The settings of a [`Registry`]. They are fixed once it is built, so no filter can arrive late.
#[derive(Default)]
#[must_use]
pub struct RegistryBuilder {
    clock: Clock,
    filters: Vec<Box<dyn Filter>>,
    pub(super) limits: Limits,
    idle_expiry: Option<Duration>,
    function_timeout: Option<Duration>,
    error_handler: Option<ErrorHandler>,
    listeners: Vec<Listener>,
}

impl RegistryBuilder {
    /// Uses another clock, such as [`Clock::mock`].
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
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
    /// A handle that is still held brings the series back with its next write, total intact.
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

    /// Makes the registry.
    pub fn build(self) -> Registry {
        // Where that was not done before `main`, now is the earliest time.
        affinity::note_start();
        crate::os::thread_exit::keep_library_loaded();
        // Its first call looks for the vDSO, which before Linux 6.4 reads a file and allocates.
        coarse_nanos();
        let table = Table::new(self.limits);
        let reporter = Arc::new(Reporter::new(self.error_handler, self.listeners));
        let above_zero = |setting: &str, time: Option<Duration>| {
            if time == Some(Duration::ZERO) {
                reporter.report(&Error::setting(setting, "it is zero"));
            }
            time.filter(|time| !time.is_zero())
        };
        let inner = Inner {
            collection: Collection::new(&self.clock, &reporter),
            clock: self.clock,
            filters: self.filters,
            limits: self.limits,
            idle_expiry: above_zero("expire_idle_after", self.idle_expiry),
            function_timeout: above_zero("function_timeout", self.function_timeout)
                .unwrap_or(FUNCTION_TIMEOUT),
            was_refused: false.into(),
            reporter,
            table: RwLock::new(table),
            noops: Mutex::default(),
            layouts: Mutex::default(),
            caches: Arc::default(),
        };
        let registry = Registry { inner: Arc::new(inner), scope: None };
        registry.inner.follow_forks();
        if let Some(idle) = registry.inner.idle_expiry {
            Timekeeper::for_life(&registry, idle / 4);
        }
        registry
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
