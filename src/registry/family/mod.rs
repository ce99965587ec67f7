//! Meters whose tag values are known only when they are recorded.
//!
//! A family remembers the handle for each set of values, where all threads can find it.

mod fixed;
mod key;
mod member;
mod miss;
mod tagged;
mod tags;
mod template;
mod timed;

use std::{fmt, sync::Arc};

pub use fixed::{EnumFamily, TagSet};
pub use member::FamilyMember;
pub use tagged::{LocalTagged, Tagged, Width};
pub use tags::{TagBuffer, TagValue, Tags, count_sets};

use self::{key::Key, member::Entry, template::Template};
use super::{Builder, Registry, cache::HandleCache, options::Options};
use crate::{
    error::Error,
    meter::{FunctionMeter, Handle, Observable, ToLocal},
};

/// Filters can lead any number of values to one series, so those need a limit of their own.
const MOST_ALIASES: usize = 1000;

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
    memo: HandleCache<Entry<M, N>>,
    seed: u64,
    template: Arc<Template<M, N>>,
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

    fn make_family<const N: usize>(
        self,
        registry: &Registry,
        keys: [&str; N],
        optional: [bool; N],
    ) -> Result<Family<M, N>, Error> {
        let template = Template::new(self, registry, keys, optional)?;
        let seed = key::random_seed();
        Ok(Family { memo: registry.memo(MOST_ALIASES), seed, template: Arc::new(template) })
    }
}

impl<M: Handle, const N: usize> Family<M, N> {
    /// Gets or creates the meter with these values, given in the order of the keys.
    ///
    /// Once they have been used, this allocates nothing, locks nothing and touches no shared
    /// reference count. It fails as a short form does: with a report, and a meter that does nothing.
    ///
    /// The same holds for any number of values that the library's own filters and limits fold, drop
    /// or refuse. Behind a filter that runs your code it remembers 1,000 that are changed or folded,
    /// and the rest search the registry.
    #[inline]
    pub fn with(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        self.cached(values).unwrap_or_else(|| self.missed(values))
    }

    /// The meter with these values, if it exists.
    pub fn get(&self, values: [&str; N]) -> Option<FamilyMember<'_, M, N>> {
        self.cached(values).or_else(|| {
            let asked = self.memo.now();
            let found = self.template.registry.find_unfiltered(self.template.draft(values))?;
            Some(self.remember(values, M::take_from_meter(found)?, asked))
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
        let found = self.memo.find(key.hash(self.seed), |entry| entry.matches(&key, values))?;
        Some(FamilyMember(found.map(|entry| &entry.meter)))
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
        self.clone()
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
