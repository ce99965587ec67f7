//! Meters whose tag values are strings, and so are looked up at each call.

use std::{fmt, sync::Arc};

use super::{
    key::{self, Key},
    member::{Entry, FamilyMember},
    template::Template,
};
use crate::{
    error::Error,
    id::IdChange,
    meter::{FunctionMeter, Handle, Observable, ToLocal},
    registry::{
        cache::{Guard, HandleCache},
        declare::Builder,
        handle::Registry,
        store::{NameBuffer, Options},
    },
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
    /// The cache that is searched first: the thread's own after `local()`, and otherwise the shared one.
    cache: HandleCache<Entry<M, N>>,
    seed: u64,
    shared_cache: HandleCache<Entry<M, N>>,
    pub(super) template: Arc<Template<N>>,
    /// The meter that does nothing, if the registry is disabled. No search is needed to find that.
    pub(super) disabled: Option<M>,
}

impl<M: Handle> Builder<'_, M> {
    /// Makes a family, whose meters have these tag keys and all of the builder's tags and settings.
    /// No series exists until it is used.
    ///
    /// # Errors
    /// If the name, a key or a setting is invalid, or the name has another kind or unit.
    pub fn register_family<const N: usize>(
        self,
        registry: &Registry,
        keys: [&str; N],
    ) -> Result<Family<M, N>, Error> {
        self.make_family(registry, keys, [false; N])
    }

    pub(super) fn make_family<const N: usize>(
        self,
        registry: &Registry,
        keys: [&str; N],
        optional: [bool; N],
    ) -> Result<Family<M, N>, Error> {
        let template = Arc::new(Template::new(self, registry, keys, optional)?);
        let cache = HandleCache::shared(&registry.store().caches);
        let disabled = registry.is_disabled().then(|| registry.store().noop::<M>().clone());
        Ok(Family {
            shared_cache: cache.clone(),
            cache,
            seed: key::random_seed(),
            template,
            disabled,
        })
    }
}

impl<M: Handle, const N: usize> Family<M, N> {
    /// Gets or creates the meter with these values, given in the order of the keys.
    ///
    /// Once they have been used, this allocates nothing, locks nothing and touches no shared reference
    /// count. It runs one fence, which [`local`](Self::local) saves. It fails as a short form does: with a
    /// report, and a meter that does nothing.
    ///
    /// Values that are folded, denied or refused are not remembered, and nor are more than 1,000 that filters
    /// merge into other series. Those search the registry under a read lock, and allocate nothing either
    /// unless a filter, an error handler or a listener needs to.
    #[inline]
    pub fn with(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        if let Some(noop) = &self.disabled {
            return FamilyMember(Guard::borrowed(noop));
        }
        self.cached(&self.cache, values).unwrap_or_else(|| self.missed(values))
    }

    /// The meter with these values, if [`Registry::get`] would find it.
    pub fn get(&self, values: [&str; N]) -> Option<FamilyMember<'_, M, N>> {
        self.cached(self.usable_cache(), values).or_else(|| {
            let registry = &self.template.registry;
            let found = registry.find_unfiltered(self.template.draft(values));
            let (found, change) = found.filter(|found| registry.store().readmit(&found.0))?;
            Some(self.store(values, M::take_from_meter(found)?, change))
        })
    }

    /// Removes the meter with these values, as [`Registry::remove`] does.
    pub fn remove(&self, values: [&str; N]) -> bool {
        let registry = &self.template.registry;
        let found = registry.find_unfiltered(self.template.draft(values));
        found.is_some_and(|(meter, _)| registry.store().remove(&meter))
    }

    #[inline(always)]
    fn cached<'a>(
        &self,
        cache: &'a HandleCache<Entry<M, N>>,
        values: [&str; N],
    ) -> Option<FamilyMember<'a, M, N>> {
        let key = Key::new(values);
        cache.find(key.hash(self.seed), |entry| entry.matches(&key, values)).map(FamilyMember::of)
    }

    #[inline(always)]
    pub(super) fn cached_by_this_thread(
        &self,
        values: [&str; N],
    ) -> Option<FamilyMember<'_, M, N>> {
        if let Some(noop) = &self.disabled {
            return Some(FamilyMember(Guard::borrowed(noop)));
        }
        let key = Key::new(values);
        let found = self.cache.find_own(key.hash(self.seed), |entry| entry.matches(&key, values));
        found.map(FamilyMember::of)
    }

    /// A thread's own form of a family may be sent to another thread, where it uses the shared cache.
    fn usable_cache(&self) -> &HandleCache<Entry<M, N>> {
        if self.cache.is_own() { &self.cache } else { &self.shared_cache }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn missed(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        if self.cache.is_another_threads()
            && let Some(member) = self.cached(&self.shared_cache, values)
        {
            return member;
        }
        let (Template { registry, options, .. }, mut buffer) = (&*self.template, NameBuffer::new());
        match registry.get_or_report(&mut self.template.draft(values), &mut buffer, options) {
            Some((meter, change)) => self.store(values, meter, change),
            None => FamilyMember(Guard::borrowed(registry.store().noop())),
        }
    }

    fn store(&self, values: [&str; N], meter: M, change: IdChange) -> FamilyMember<'_, M, N> {
        let (hash, entry) =
            (Key::new(values).hash(self.seed), || Entry::new(values, meter.clone()));
        let stored = self.usable_cache().store(hash, (meter.state(), change), entry);
        stored.map_or_else(|| FamilyMember(Guard::owned(meter)), FamilyMember::of)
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

impl<M: Handle, const N: usize> ToLocal for Family<M, N> {
    type Local = Self;

    fn to_local(&self) -> Self {
        let own = HandleCache::local(&self.template.registry.store().caches);
        Self { cache: own.unwrap_or_else(|| self.shared_cache.clone()), ..self.clone() }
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
