//! Defines `Registry`, with its methods for creating meters, scoping names and collecting.

use std::{fmt, sync::Arc};

use super::{
    collect::{Collection, Timekeeper},
    delivery::ExportSubscription,
    store::{Answer, NameBuffer, Options, Refusal, Request, Scope, StallLog, Store},
};
use crate::{
    clock::Clock,
    error::Error,
    id::{IdChange, IdDraft},
    meter::{Counter, Gauge, Handle, Summary, Timer},
    snapshot::{ErrorSink, Snapshot},
};

/// Holds meters by id, and collects them into snapshots. Clones share the same registry.
///
/// The *short forms*, such as [`counter`](Self::counter), never fail. On bad input they
/// [`report`](Self::report) the error and return a handle that does nothing. Builders, such as
/// [`Counter::builder`], return the error instead.
#[derive(Clone)]
pub struct Registry {
    pub(super) collection: Arc<Collection>,
    pub(super) scope: Scope,
}

/// A set of related meters that can be registered together.
pub trait Binder {
    /// Registers the meters in `registry`.
    fn bind(&self, registry: &Registry) -> Result<(), Error>;
}

impl Registry {
    /// Gets or creates a counter. Getting an existing counter does not allocate, whatever the order
    /// of the tags.
    pub fn counter(&self, name: &str, tags: &[(&str, &str)]) -> Counter {
        self.meter(name, tags)
    }

    /// Gets or creates a gauge.
    pub fn gauge(&self, name: &str, tags: &[(&str, &str)]) -> Gauge {
        self.meter(name, tags)
    }

    /// Gets or creates a timer.
    pub fn timer(&self, name: &str, tags: &[(&str, &str)]) -> Timer {
        self.meter(name, tags)
    }

    /// Gets or creates a summary.
    pub fn summary(&self, name: &str, tags: &[(&str, &str)]) -> Summary {
        self.meter(name, tags)
    }

    /// Gets or creates a meter of type `M`, which can be any kind that you record into.
    pub fn meter<M: Handle>(&self, name: &str, tags: &[(&str, &str)]) -> M {
        let mut buffer = NameBuffer::new();
        let mut id = IdDraft::new(name);
        id.set_tags(tags.iter().copied());
        self.get_or_noop(&mut id, &mut buffer, &Options::default())
    }

    /// Returns a view of the registry that puts `prefix` and a dot before each name, and adds
    /// `tags` to meters that do not have those keys. Filters see the id after these changes. Views
    /// can be nested.
    ///
    /// Listing and removing through a view affect only the meters whose id has the prefix and the
    /// tags. Collecting and closing always affect the whole registry.
    ///
    /// ```
    /// let registry = shardmeter::Registry::new();
    /// let orders = registry.scope("db", &[("table", "orders")]);
    /// assert_eq!(orders.counter("reads", &[]).id().to_string(), "db.reads{table=orders}");
    /// ```
    pub fn scope(&self, prefix: &str, tags: &[(&str, &str)]) -> Self {
        Self { collection: self.collection.clone(), scope: self.scope.nested(prefix, tags) }
    }

    /// Merges all shards into a snapshot now, publishes the snapshot and returns it.
    ///
    /// Recording and registration continue during a collection. Concurrent collections run one at a
    /// time. If a callback calls this method from inside a collection, it gets the latest published
    /// snapshot.
    ///
    /// A collection waits up to two seconds for stalls that are still being
    /// [explained](crate::LoopWatchBuilder::explain). A stall that takes longer appears in a later
    /// snapshot.
    pub fn collect(&self) -> Arc<Snapshot> {
        self.collection.collect()
    }

    /// Returns the latest published snapshot, without blocking. The snapshot is empty until the
    /// first collection.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.collection.delivery.latest()
    }

    /// The clock that this registry's timers and snapshots use.
    pub fn clock(&self) -> &Clock {
        &self.store().clock
    }

    /// Counts an error in `shardmeter.errors`, and passes it to the error handler.
    pub fn report(&self, error: &Error) {
        self.store().reporter.report(error);
    }
}

/// Methods for the rest of the library.
impl Registry {
    #[inline]
    pub(super) fn store(&self) -> &Store {
        &self.collection.store
    }

    /// Like [`Store::resolve`], but also tells the timekeeper how often a new series needs a pass.
    #[inline(always)]
    pub(super) fn resolve<'a>(
        &'a self,
        id: &mut IdDraft<'a>,
        buffer: &'a mut NameBuffer,
        request: &mut Request<'_>,
    ) -> Answer<'a> {
        let answer = self.store().resolve(&self.scope, id, buffer, request);
        let timekeeping = &self.collection.timekeeping;
        // Restart the timekeeper in a child of `fork`. It may be the only thing there that expires
        // series to make room.
        timekeeping.resume();
        if let Answer::Created(meter, _) = &answer
            && let Some(step) = meter.recorded().and_then(|kind| kind.step())
        {
            timekeeping.add_step(step);
        }
        answer
    }

    /// Resolves an id for a caller that cannot return an error. Returns `None` if the id is denied
    /// or refused. A refusal is also reported.
    #[inline(always)]
    pub(super) fn get_or_report<'a, M: Handle>(
        &'a self,
        id: &mut IdDraft<'a>,
        buffer: &'a mut NameBuffer,
        options: &Options<'_>,
    ) -> Option<(M, IdChange)> {
        let reporter = &self.store().reporter;
        match self.resolve(id, buffer, &mut Request::for_handle(M::KIND, options)) {
            Answer::Found(meter, change) | Answer::Created(meter, change) => {
                return Some((M::take_from_meter(meter)?, change));
            }
            Answer::Denied => {}
            Answer::Refused(Refusal::Other(error)) => reporter.report(&error),
            Answer::Refused(over_limit) => reporter.report_limit(|| over_limit.into_error(id)),
        }
        None
    }

    /// Like [`get_or_report`](Self::get_or_report), but returns a handle that does nothing instead
    /// of `None`.
    #[inline]
    pub(super) fn get_or_noop<'a, M: Handle>(
        &'a self,
        id: &mut IdDraft<'a>,
        buffer: &'a mut NameBuffer,
        options: &Options<'_>,
    ) -> M {
        let found = self.get_or_report(id, buffer, options);
        found.map_or_else(|| self.store().noop::<M>().clone(), |(meter, _)| meter)
    }

    /// Like [`get_or_report`](Self::get_or_report), for the `metrics` facade. A new summary accepts
    /// negative values, and publishes `quantiles` by default.
    #[cfg(feature = "metrics")]
    pub(crate) fn bridged<'a, M: Handle>(
        &self,
        (name, tags): (&'a str, impl Iterator<Item = (&'a str, &'a str)>),
        unit: Option<&str>,
        quantiles: &'static [f64],
    ) -> Option<(M, IdChange)> {
        use std::borrow::Cow;

        let (unit, default_quantiles) = (unit.map(Cow::from), Some(quantiles));
        let mut options = Options { unit, default_quantiles, ..Options::default() };
        (options.settings.is_bridged, options.settings.signed) = (true, true);
        let mut buffer = NameBuffer::new();
        let mut id = IdDraft::new(name);
        let mut given = 0;
        let tags = tags.inspect(|_| given += 1);
        id.set_tags(tags.map(|(key, value)| (Cow::Borrowed(key), Cow::Borrowed(value))));
        // Facade keys that repeat a label can map to one series in any number of ways, so treat
        // such a key as rewritten.
        let has_repeats = id.tags().len() < given;
        let (meter, change) = self.get_or_report(&mut id, &mut buffer, &options)?;
        Some((meter, if has_repeats { change.max(IdChange::Rewritten) } else { change }))
    }

    /// Creates a handle cache for the `metrics` facade. This registry's collections sweep the
    /// cache.
    #[cfg(feature = "metrics")]
    pub(crate) fn new_cache<T: super::cache::Cached>(&self) -> super::cache::HandleCache<T> {
        super::cache::HandleCache::shared(&self.store().caches)
    }

    /// Makes every collection call `probe` to read another library's registry, until `end` is
    /// called on the returned meter.
    #[cfg(any(feature = "opentelemetry", feature = "prometheus", feature = "prometheus-client"))]
    pub(crate) fn add_source(
        &self,
        library: &str,
        probe: crate::meter::Probe,
    ) -> Result<crate::meter::FunctionMeter, Error> {
        super::imports::Source::add(self.store(), &self.scope, library, probe)
    }

    pub(crate) fn subscribe(&self) -> ExportSubscription {
        ExportSubscription::new(&self.collection.delivery)
    }

    pub(crate) fn timekeeper(&self) -> Timekeeper {
        Timekeeper::new(&self.collection.timekeeping)
    }

    /// Like [`report`](Self::report), but skips an error that this method has already reported.
    pub(crate) fn report_once(&self, error: &Error) {
        self.store().reporter.report_once(error);
    }

    /// Returns a function that estimates the memory used by the registry's series. The function
    /// does not keep the registry alive.
    pub(crate) fn series_bytes(&self) -> impl Fn() -> usize + Send + use<> {
        let store = Arc::downgrade(&self.collection.store);
        move || store.upgrade().map_or(0, |store| store.table.read().series_bytes)
    }

    pub(crate) fn stall_log(&self) -> Arc<StallLog> {
        self.store().stalls.clone()
    }

    pub(crate) fn is_collecting_here(&self) -> bool {
        self.collection.includes_this_thread()
    }

    /// Returns a function that tells whether the registry still exists. The function does not keep
    /// the registry alive.
    pub(crate) fn liveness(&self) -> impl Fn() -> bool + Send + use<> {
        let collection = Arc::downgrade(&self.collection);
        move || collection.strong_count() > 0
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let series = self.store().table.read().live_series();
        f.debug_struct("Registry")
            .field("series", &series)
            .field("scope", &self.scope)
            .finish_non_exhaustive()
    }
}
