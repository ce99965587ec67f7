//! A binder for any cache that keeps its own statistics.

use std::{
    fmt,
    sync::{Arc, Weak},
};

use crate::{Binder, Counter, Error, Gauge, Registry};

/// The statistics that a cache keeps about itself. Every collection calls these methods, so they
/// should be quick.
///
/// Totals count from the creation of the cache. If the cache resets a total, the counter keeps its
/// value and continues from there. The optional methods return `None` by default, and a statistic
/// that is `None` when the cache is bound gets no meter.
pub trait CacheStats: Send + Sync + 'static {
    /// The total number of lookups that found an entry.
    fn hits(&self) -> u64;

    /// The total number of lookups that found no entry.
    fn misses(&self) -> u64;

    /// The total number of entries that were added or replaced.
    fn puts(&self) -> Option<u64> {
        None
    }

    /// The total number of entries that were dropped to make room or because of their age.
    fn evictions(&self) -> Option<u64> {
        None
    }

    /// The number of entries in the cache now.
    fn size(&self) -> Option<u64> {
        None
    }
}

/// A binder for the meters of a cache: `cache.gets`, `cache.puts`, `cache.evictions` and
/// `cache.size`. Each has the tag `cache`, and `cache.gets` also has the tag `result`, which is
/// `hit` or `miss`.
///
/// The meters do not keep the cache alive. After the cache is dropped, they are removed at the next
/// collection, or when another cache is bound under the same name. Binding the new cache fails if a
/// collection is reading the old cache at that moment.
///
/// ```
/// use std::sync::{Arc, atomic::{AtomicU64, Ordering::Relaxed}};
/// use shardmeter::{Binder, Registry, binder::{Cache, CacheStats}};
///
/// #[derive(Default)]
/// struct Prices { hits: AtomicU64, misses: AtomicU64 }
///
/// impl CacheStats for Prices {
///     fn hits(&self) -> u64 { self.hits.load(Relaxed) }
///     fn misses(&self) -> u64 { self.misses.load(Relaxed) }
/// }
///
/// let prices = Arc::new(Prices::default());
/// Cache::new("prices", &prices).bind(&Registry::new())?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[must_use]
pub struct Cache<C: ?Sized> {
    name: String,
    cache: Weak<C>,
}

impl<C: CacheStats + ?Sized> Cache<C> {
    /// Creates a binder for `cache`, with `name` as the value of the tag `cache`. Binding fails if
    /// the cache has been dropped by then.
    pub fn new(name: impl Into<String>, cache: &Arc<C>) -> Self {
        Self { name: name.into(), cache: Arc::downgrade(cache) }
    }
}

impl<C: CacheStats + ?Sized> Binder for Cache<C> {
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        type Read<C> = fn(&C) -> Option<u64>;
        let cache = self.cache.upgrade().ok_or_else(|| {
            Error::setting(format_args!("cache `{}`", self.name), "it has been dropped")
        })?;
        let gets = |result| {
            Counter::builder("cache.gets").description("Lookups in a cache").tag("result", result)
        };
        let totals: [(_, Read<C>); 4] = [
            (gets("hit"), |cache| Some(cache.hits())),
            (gets("miss"), |cache| Some(cache.misses())),
            (Counter::builder("cache.puts").description("Entries put into a cache"), C::puts),
            (
                Counter::builder("cache.evictions").description("Entries evicted from a cache"),
                C::evictions,
            ),
        ];
        for (counter, read) in totals {
            if let Some(last) = read(&cache) {
                counter.tag("cache", &self.name).register_weak(
                    registry,
                    self.cache.clone(),
                    holding(last, read),
                )?;
            }
        }
        if let Some(last) = cache.size() {
            let (size, mut read) = (
                Gauge::builder("cache.size").description("Entries in a cache"),
                holding(last, C::size),
            );
            size.tag("cache", &self.name).register_weak(
                registry,
                self.cache.clone(),
                move |cache| read(cache) as f64,
            )?;
        }
        Ok(())
    }
}

/// Wraps `read` so that it repeats the last value when the cache returns `None`. Reporting zero
/// instead would look like a reset.
fn holding<C: ?Sized>(mut last: u64, read: fn(&C) -> Option<u64>) -> impl FnMut(&C) -> u64 {
    move |cache| {
        last = read(cache).unwrap_or(last);
        last
    }
}

impl<C: ?Sized> fmt::Debug for Cache<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("name", &self.name).finish_non_exhaustive()
    }
}
