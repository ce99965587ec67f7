//! Meters whose tag values are known only when they are recorded.
//!
//! A family remembers the handle for each set of values, where all threads can find it.

mod fixed;
mod forecast;
mod key;
mod member;
mod tagged;
mod tags;
mod timed;

use std::{
    borrow::Cow,
    fmt,
    sync::{Arc, OnceLock},
};

pub use fixed::{EnumFamily, TagSet};
pub use member::FamilyMember;
pub use tagged::{LocalTagged, Tagged, Width};
pub use tags::{TagBuffer, TagValue, Tags, count_sets};

use self::{
    forecast::{Fate, Forecast},
    key::Key,
    member::Entry,
};
use super::{
    Builder, Registry,
    limits::invalid,
    memo::{Memo, Moment},
    options::Options,
    scope::NameBuffer,
};
use crate::{
    error::Error,
    id::{Id, IdDraft},
    meter::{FunctionMeter, Handle, Observable, ToLocal},
    shard::Loan,
};

/// Filters can lead any number of values to one series, so those need a limit of their own.
const MOST_ALIASES: usize = 1000;
/// Leaving out a later optional tag than these gets no forecast.
const MOST_FORECAST_OPTIONS: usize = 6;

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
    memo: Memo<Entry<M, N>>,
    seed: u64,
    template: Arc<Template<M, N>>,
}

struct Template<M, const N: usize> {
    registry: Registry,
    /// The name and the tags that do not vary.
    id: Id,
    keys: [String; N],
    /// The tags that a series lacks if their value is empty.
    optional: [bool; N],
    options: Options<'static>,
    replaces_functions: bool,
    /// One for each choice of the optional tags to leave out, made when it is first needed.
    forecasts: Box<[OnceLock<Option<Forecast<N>>>]>,
    noop: OnceLock<M>,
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
        mut self,
        registry: &Registry,
        keys: [&str; N],
        optional: [bool; N],
    ) -> Result<Family<M, N>, Error> {
        // It applies to the family's functions, and never to its handles.
        let replaces_functions = std::mem::take(&mut self.options.replace);
        self.check(registry)?;
        let owned = |text: Option<Cow<'_, str>>| text.map(|text| Cow::Owned(text.into_owned()));
        let Options { description, unit, settings, .. } = self.options;
        let (description, unit) = (owned(description), owned(unit));
        let options = optional.iter().filter(|&&is| is).count().min(MOST_FORECAST_OPTIONS);
        let template = Template {
            registry: registry.clone(),
            id: Id::from(&self.draft),
            keys: keys.map(String::from),
            optional,
            replaces_functions,
            forecasts: (0..1 << options).map(|_| OnceLock::new()).collect(),
            noop: OnceLock::new(),
            options: Options { description, unit, settings, ..self.options },
        };
        registry.inner.announce_failure(template.check())?;
        let seed = key::random_seed();
        template.forecast(&["some"; N], seed);
        Ok(Family { memo: registry.memo(MOST_ALIASES), seed, template: Arc::new(template) })
    }
}

fn check_distinct(id: &IdDraft<'_>, keys: &[impl PartialEq]) -> Result<(), Error> {
    match (1..keys.len()).any(|at| keys[..at].contains(&keys[at])) {
        true => Err(invalid(id, "a family has one tag key twice")),
        false => Ok(()),
    }
}

impl<M: Handle, const N: usize> Template<M, N> {
    #[inline(always)]
    fn draft<'a>(&'a self, values: [&'a str; N]) -> IdDraft<'a> {
        let mut draft = IdDraft::from(&self.id);
        let given = (0..N).filter(|&at| !self.leaves_out(at, values[at]));
        draft.set_tags(given.map(|at| (&self.keys[at], values[at])));
        draft
    }

    #[inline(always)]
    fn leaves_out(&self, at: usize, value: &str) -> bool {
        value.is_empty() && self.optional[at]
    }

    #[inline(always)]
    fn forecast(&self, values: &[&str; N], seed: u64) -> Option<&Forecast<N>> {
        let options = (0..N).rev().filter(|&at| self.optional[at]);
        let choice = options.fold(0_usize, |choice, at| {
            choice.saturating_mul(2) | usize::from(values[at].is_empty())
        });
        self.forecasts.get(choice)?.get_or_init(|| Forecast::new(self, values, seed)).as_ref()
    }

    fn check(&self) -> Result<(), Error> {
        let draft =
            self.draft(self.optional.map(|is_optional| if is_optional { "some" } else { "" }));
        check_distinct(&draft, &self.keys)?;
        let check = |id: &IdDraft<'_>| self.registry.inner.check_family(id, M::KIND, &self.options);
        self.registry.with_filtered(draft, check).unwrap_or(Ok(()))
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

    #[cold]
    #[inline(never)]
    fn missed(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        let (registry, mut values) = (&self.template.registry, values);
        registry.inner.resume_timekeeping();
        // More changes than this would mean that caps fold into each other for ever.
        for _ in 0..registry.inner.filters.len() + 3 {
            let Some(forecast) = self.template.forecast(&values, self.seed) else { break };
            match forecast.of(&mut values) {
                Fate::Changed => match self.cached(values) {
                    Some(member) => return member,
                    None => continue,
                },
                Fate::Refused if registry.inner.reporter.count_refusal() => return self.noop(),
                Fate::Denied => return self.noop(),
                Fate::Refused | Fate::Unknown => break,
            }
        }
        self.register(values)
    }

    #[inline(never)]
    fn register(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        let Template { registry, options, .. } = &*self.template;
        let (asked, mut buffer) = (self.memo.now(), NameBuffer::new());
        let mut draft = self.template.draft(values);
        let mapped = registry.scope_and_map(&mut draft, &mut buffer);
        match mapped.and_then(|()| registry.register_slowly(&mut draft, options)) {
            Ok(Some(meter)) => return self.remember(values, meter, asked),
            Ok(None) => {}
            Err(error) => registry.report(&error),
        }
        self.noop()
    }

    #[inline]
    fn noop(&self) -> FamilyMember<'_, M, N> {
        let Template { registry, noop, .. } = &*self.template;
        FamilyMember(Loan::borrowed(noop.get_or_init(|| registry.or_noop(Ok(None)))))
    }

    fn remember(&self, values: [&str; N], meter: M, asked: Moment) -> FamilyMember<'_, M, N> {
        let way = self.template.registry.way(|| self.template.draft(values), meter.state(), asked);
        let hash = Key::new(values).hash(self.seed);
        self.memo.remember(hash, way, || Entry::new(values, meter.clone()));
        self.cached(values).unwrap_or_else(|| FamilyMember(Loan::owned(meter)))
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
