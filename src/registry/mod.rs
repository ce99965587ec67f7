//! The registry: get-or-create, builders, families, removal, limits and collection.

mod admission;
mod builder;
pub(crate) mod cache;
mod config;
#[cfg(feature = "macros")]
pub(crate) mod declared;
mod family;
mod global;
mod limits;
mod lookup;
mod meter_builder;
mod news;
mod noop;
mod options;
mod pass;
mod register;
mod removal;
mod report;
mod request;
mod scope;
mod settings;
mod table;

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

pub use builder::RegistryBuilder;
pub use config::Config;
pub use family::{
    EnumFamily, Family, FamilyMember, LocalTagged, TagBuffer, TagSet, TagValue, Tagged, Tags,
    Width, count_sets,
};
pub use global::{global, set_global};
pub use meter_builder::{Builder, Sampled};
pub(crate) use pass::{Bookmark, Claim, Tap, Timekeeper};
pub use report::Event;

use self::{limits::Limits, pass::Collection, report::Reporter, scope::Scope, table::Table};
use crate::{
    clock::Clock,
    distribution::Layouts,
    error::Error,
    filter::Filter,
    id::IdDraft,
    meter::{Counter, Gauge, Handle, Meter, Summary, Timer},
    snapshot::Snapshot,
    sync::{Mutex, RwLock},
};

/// Holds meters by id, and collects them into snapshots. A clone is the same registry.
///
/// The short forms, such as [`counter`](Self::counter), never fail. On bad input they return a
/// handle that does nothing, and [`report`](Self::report) the cause. Builders, such as
/// [`Counter::builder`], return it instead.
#[derive(Clone)]
pub struct Registry {
    inner: Arc<Inner>,
    scope: Option<Arc<Scope>>,
}

struct Inner {
    clock: Clock,
    filters: Vec<Box<dyn Filter>>,
    limits: Limits,
    idle_expiry: Option<Duration>,
    /// Whether a user's own filter has lately had no place for a series.
    was_refused: AtomicBool,
    function_timeout: Duration,
    reporter: Arc<Reporter>,
    table: RwLock<Table>,
    /// One handle of each kind, which all refused ids share.
    noops: Mutex<Vec<Meter>>,
    layouts: Mutex<Layouts>,
    caches: Arc<cache::Caches>,
    collection: Collection,
}

/// A set of meters that registers itself.
pub trait Binder {
    /// Registers the meters.
    fn bind(&self, registry: &Registry) -> Result<(), Error>;
}

impl Registry {
    /// What tells a thread whether the registry is still there, and does not keep it.
    pub(crate) fn liveness(&self) -> impl Fn() -> bool + Send + use<> {
        let inner = Arc::downgrade(&self.inner);
        move || inner.strong_count() > 0
    }

    /// A registry with the real clock, the default limits and no filters.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Starts a registry with other settings.
    pub fn builder() -> RegistryBuilder {
        RegistryBuilder::default()
    }

    /// Gets or creates a counter. Asking again, with tags in any order, allocates nothing.
    pub fn counter(&self, name: &str, tags: &[(&str, &str)]) -> Counter {
        self.meter(name, tags)
    }

    /// Gets or creates a gauge.
    pub fn gauge(&self, name: &str, tags: &[(&str, &str)]) -> Gauge {
        self.meter(name, tags)
    }

    /// Gets or creates a timer. The first in a process calibrates the clock, for up to 200 ms.
    pub fn timer(&self, name: &str, tags: &[(&str, &str)]) -> Timer {
        self.meter(name, tags)
    }

    /// Gets or creates a summary.
    pub fn summary(&self, name: &str, tags: &[(&str, &str)]) -> Summary {
        self.meter(name, tags)
    }

    /// Gets or creates a meter of any kind that is recorded into.
    pub fn meter<M: Handle>(&self, name: &str, tags: &[(&str, &str)]) -> M {
        let mut buffer = scope::NameBuffer::new();
        let mut draft = IdDraft::new(name);
        draft.set_tags(tags.iter().copied());
        self.or_noop(self.register(&mut draft, &mut buffer, &options::Options::default()))
    }

    /// As [`meter`](Self::meter), for a facade. A summary takes either sign, and publishes `quantiles`.
    #[cfg(feature = "metrics")]
    pub(crate) fn bridged<M: Handle>(
        &self,
        draft: IdDraft<'_>,
        unit: Option<&str>,
        quantiles: &[f64],
    ) -> M {
        let mut options = options::Options { unit: unit.map(Into::into), ..Default::default() };
        (options.settings.is_bridged, options.settings.signed) = (true, true);
        options.settings.quantiles = M::KIND.is_distribution().then(|| quantiles.into());
        let mut buffer = scope::NameBuffer::new();
        self.or_noop(self.register(&mut { draft }, &mut buffer, &options))
    }

    /// Merges all shards now, publishes the result and returns it.
    ///
    /// Recording and registration go on meanwhile. Collections take turns; one that is asked for
    /// from inside another, by a callback, gets the latest published snapshot.
    pub fn collect(&self) -> Arc<Snapshot> {
        self.inner.resume_timekeeping();
        self.inner.collect()
    }

    pub(crate) fn is_collecting_here(&self) -> bool {
        self.inner.collection.includes_this_thread()
    }

    /// The latest published snapshot, without blocking. It is empty until the first collection.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.inner.collection.latest()
    }

    /// The clock of its timers and snapshots.
    pub fn clock(&self) -> &Clock {
        &self.inner.clock
    }

    /// Counts an error in `shardmeter.errors`, and passes it to the error handler.
    pub fn report(&self, error: &Error) {
        self.inner.reporter.report(error);
    }
}

impl Default for Registry {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let series = self.inner.table.read().live().series;
        f.debug_struct("Registry")
            .field("series", &series)
            .field("scope", &self.scope)
            .finish_non_exhaustive()
    }
}
