//! Meters whose tag values are known only when they are recorded.
//!
//! Each thread keeps its own table of the handles that it has used. A hit checks that the series has
//! not been removed, which is a read of memory that no thread is writing.

mod fixed;
mod key;

use std::{borrow::Cow, fmt, ops::Deref, sync::Arc};

pub use fixed::{EnumFamily, TagSet};

use self::key::Key;
use super::{Builder, Registry, limits::invalid, register::Options, scope::NameBuffer};
use crate::{
    error::Error,
    id::{Id, IdDraft},
    meter::{FunctionMeter, Handle, Observable, Outcome, Status, TimedFuture, TimedStream, Timer},
    shard::{Cached, ThreadCache},
};

/// Meters of one name, told apart by the values of `N` tags. A clone is the same family.
///
/// ```
/// use shardmeter::{Counter, Registry};
///
/// let registry = Registry::new();
/// let requests = Counter::builder("requests").register_family(&registry, ["method", "status"])?;
/// requests.with(["GET", "200"]).inc();
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct Family<M, const N: usize> {
    cache: ThreadCache<Entry<M, N>>,
    seed: u64,
    template: Arc<Template<N>>,
}

struct Template<const N: usize> {
    registry: Registry,
    /// The name and the tags that do not vary.
    id: Id,
    keys: [String; N],
    options: Options<'static>,
    replaces_functions: bool,
}

struct Entry<M, const N: usize> {
    key: Key<N>,
    meter: M,
    /// Those values that the key does not hold in full. The others are empty.
    long_values: [Box<str>; N],
    /// Filters changed its values, so any number of others may lead to the same series.
    is_alias: bool,
}

/// One meter of a [`Family`], borrowed by this thread. Clone the meter to keep it, to send it, or to
/// use it across an `await`.
///
/// The family must outlive it:
/// ```compile_fail,E0505
/// # let registry = shardmeter::Registry::new();
/// let family = shardmeter::Counter::builder("jobs").register_family(&registry, ["kind"]).unwrap();
/// let member = family.with(["a"]);
/// std::thread::spawn(move || drop(family));
/// ```
/// A clone of the meter is free of it:
/// ```
/// # let registry = shardmeter::Registry::new();
/// let family = shardmeter::Counter::builder("jobs").register_family(&registry, ["kind"]).unwrap();
/// let counter = family.with(["a"]).clone();
/// std::thread::spawn(move || drop(family));
/// ```
pub struct FamilyMember<'a, M, const N: usize>(Cached<'a, Entry<M, N>>);

impl<M: Handle> Builder<'_, M> {
    /// Makes a family, whose meters have these tag keys and all of the builder's tags and settings.
    /// No series exists until it is used.
    ///
    /// # Errors
    /// If the name, a key or a setting is invalid, or the name has another kind or unit.
    pub fn register_family<const N: usize>(
        mut self,
        registry: &Registry,
        keys: [&str; N],
    ) -> Result<Family<M, N>, Error> {
        // It applies to the family's functions, and never to its handles.
        let replaces_functions = std::mem::take(&mut self.options.replace);
        self.check(registry)?;
        let owned = |text: Option<Cow<'_, str>>| text.map(|text| Cow::Owned(text.into_owned()));
        let Options { description, unit, settings, scale, per_core, replace, ignore_series_limits } =
            self.options;
        let (description, unit) = (owned(description), owned(unit));
        let template = Template {
            registry: registry.clone(),
            id: Id::from(&self.draft),
            keys: keys.map(String::from),
            replaces_functions,
            options: Options {
                description,
                unit,
                settings,
                scale,
                per_core,
                replace,
                ignore_series_limits,
            },
        };
        registry.inner.announce_failure(template.check::<M>())?;
        Ok(Family {
            cache: ThreadCache::new(),
            seed: key::random_seed(),
            template: Arc::new(template),
        })
    }
}

fn check_distinct(id: &IdDraft<'_>, keys: &[impl PartialEq]) -> Result<(), Error> {
    match (1..keys.len()).any(|at| keys[..at].contains(&keys[at])) {
        true => Err(invalid(id, "a family has one tag key twice")),
        false => Ok(()),
    }
}

impl<const N: usize> Template<N> {
    fn draft<'a>(&'a self, values: [&'a str; N]) -> IdDraft<'a> {
        let mut draft = IdDraft::from(&self.id);
        draft.set_tags(self.keys.iter().zip(values));
        draft
    }

    fn check<M: Handle>(&self) -> Result<(), Error> {
        let draft = self.draft([""; N]);
        check_distinct(&draft, &self.keys)?;
        let check = |id: &IdDraft<'_>| self.registry.inner.check_family(id, M::KIND, &self.options);
        self.registry.with_filtered(draft, check).unwrap_or(Ok(()))
    }
}

impl<M: Handle, const N: usize> Family<M, N> {
    /// Gets or creates the meter with these values, given in the order of the keys.
    ///
    /// Once a thread has used them, this allocates nothing, locks nothing and touches no shared
    /// reference count. It fails as a short form does: with a report, and a meter that does nothing.
    ///
    /// Of values that filters change or fold, a thread remembers 256. The rest search the registry.
    #[inline]
    pub fn with(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        self.cached(values).unwrap_or_else(|| self.register(values))
    }

    /// The meter with these values, if it exists.
    pub fn get(&self, values: [&str; N]) -> Option<FamilyMember<'_, M, N>> {
        self.cached(values).or_else(|| {
            let found = self.template.registry.find_unfiltered(self.template.draft(values))?;
            Some(self.remember(values, M::from_meter(&found)?.clone()))
        })
    }

    /// Removes the meter with these values, as [`Registry::remove`] does.
    pub fn remove(&self, values: [&str; N]) -> bool {
        let registry = &self.template.registry;
        let found = registry.find_unfiltered(self.template.draft(values));
        found.is_some_and(|meter| registry.inner.remove(&meter))
    }

    #[inline(always)]
    fn cached(&self, values: [&str; N]) -> Option<FamilyMember<'_, M, N>> {
        let key = Key::new(values);
        let is_current = |entry: &Entry<M, N>| {
            entry.matches(&key, values) && entry.meter.state().status() != Status::Removed
        };
        self.cache.get(key.hash(self.seed), is_current).map(FamilyMember)
    }

    #[cold]
    #[inline(never)]
    fn register(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        let Template { registry, options, .. } = &*self.template;
        let mut buffer = NameBuffer::new();
        let registered = registry.register(&mut self.template.draft(values), &mut buffer, options);
        self.remember(values, registry.or_noop(registered))
    }

    fn remember(&self, values: [&str; N], meter: M) -> FamilyMember<'_, M, N> {
        self.cache
            .missed(|entry| entry.meter.state().status() != Status::Live, |entry| entry.is_alias);
        let (key, id) = (Key::new(values), &meter.state().id);
        if meter.state().is_noop() {
            let long_values = values.map(|_| Box::default());
            return FamilyMember(self.cache.pass_through(Entry {
                key,
                meter,
                long_values,
                is_alias: true,
            }));
        }
        let is_alias = !values.iter().all(|&value| id.tags().any(|tag| tag.1 == value));
        let long_values =
            values.map(|value| if key::is_long(value) { value.into() } else { Box::default() });
        let entry = Entry { key, meter, long_values, is_alias };
        let matches = |entry: &Entry<M, N>| entry.matches(&key, values);
        FamilyMember(self.cache.insert(key.hash(self.seed), matches, entry, is_alias))
    }
}

impl<M, const N: usize> Entry<M, N> {
    #[inline(always)]
    fn matches(&self, key: &Key<N>, values: [&str; N]) -> bool {
        self.key.equals(key)
            && (0..N).all(|at| !key::is_long(values[at]) || *self.long_values[at] == *values[at])
    }
}

impl<M: Handle + Observable, const N: usize> Family<M, N> {
    /// Registers a function for these values, as [`Builder::register_fn`] does. It replaces another
    /// if the family's builder said [`replace`](Builder::replace). [`get`](Self::get) does not find it.
    pub fn register_fn(
        &self,
        values: [&str; N],
        read: impl FnMut() -> M::Value + Send + 'static,
    ) -> Result<FunctionMeter, Error> {
        let Template { registry, options, replaces_functions, .. } = &*self.template;
        let options = Options { replace: *replaces_functions, ..options.clone() };
        Builder::<M>::from_parts(self.template.draft(values), options).register_fn(registry, read)
    }
}

impl<const N: usize> Family<Timer, N> {
    /// Times a future from its first poll, under the tag values that `choose` picks from how it
    /// ended. That includes being cancelled.
    ///
    /// ```
    /// use shardmeter::{Registry, Timer, meter::Outcome};
    ///
    /// # async fn fetch() -> Result<u8, ()> { Ok(1) }
    /// # async fn example(registry: Registry) -> Result<(), shardmeter::Error> {
    /// let fetches = Timer::builder("fetch").register_family(&registry, ["outcome"])?;
    /// let result = fetches
    ///     .time_future(fetch(), |outcome| match outcome {
    ///         Outcome::Completed(Ok(_)) => ["ok"],
    ///         Outcome::Cancelled => ["cancelled"],
    ///         _ => ["error"],
    ///     })
    ///     .await;
    /// # Ok(()) }
    /// ```
    pub fn time_future<F, C, S>(
        &self,
        future: F,
        choose: C,
    ) -> impl Future<Output = F::Output> + use<F, C, S, N>
    where
        F: IntoFuture,
        C: FnOnce(Outcome<&F::Output>) -> [S; N],
        S: AsRef<str>,
    {
        let family = self.clone();
        TimedFuture::new(
            self.template.registry.clock(),
            future.into_future(),
            move |outcome, elapsed| {
                family.with(choose(outcome).each_ref().map(S::as_ref)).record(elapsed);
            },
        )
    }

    /// Times a stream from its first poll to its end, as [`time_future`](Self::time_future) does.
    pub fn time_stream<T, C, S>(
        &self,
        stream: T,
        choose: C,
    ) -> impl futures_core::Stream<Item = T::Item> + use<T, C, S, N>
    where
        T: futures_core::Stream,
        C: FnOnce(Outcome<()>) -> [S; N],
        S: AsRef<str>,
    {
        let family = self.clone();
        TimedStream::new(self.template.registry.clock(), stream, move |outcome, elapsed| {
            family.with(choose(outcome).each_ref().map(S::as_ref)).record(elapsed);
        })
    }
}

impl<M, const N: usize> Deref for FamilyMember<'_, M, N> {
    type Target = M;

    #[inline(always)]
    fn deref(&self) -> &M {
        &self.0.meter
    }
}

impl<M: fmt::Debug, const N: usize> fmt::Debug for FamilyMember<'_, M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.meter.fmt(f)
    }
}

impl<M, const N: usize> fmt::Debug for Family<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Family")
            .field("id", &self.template.id)
            .field("keys", &self.template.keys)
            .finish()
    }
}
