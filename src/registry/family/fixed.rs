//! Meters whose tag values come from a fixed set, and so index an array.

use std::{any::type_name, fmt, marker::PhantomData, panic::AssertUnwindSafe, sync::Arc};

use super::template::check_distinct;
use crate::{
    error::Error,
    meter::{Handle, ToLocal},
    registry::{Builder, Registry},
};

/// A fixed set of tags, numbered from zero. [`tag_enum!`](crate::tag_enum) makes one, and a tuple of
/// two or three is one too. For a type that you already have:
///
/// ```
/// #[derive(Clone, Copy)]
/// struct Queue(u8);
///
/// impl shardmeter::TagSet for Queue {
///     const COUNT: usize = 8;
///
///     fn index(self) -> usize {
///         self.0.into()
///     }
///
///     fn tags(index: usize) -> Vec<(&'static str, String)> {
///         vec![("queue", index.to_string())]
///     }
/// }
/// ```
pub trait TagSet: Copy {
    /// How many members it has.
    const COUNT: usize;

    /// The number of this member, below [`COUNT`](Self::COUNT). Any other number is reported, and
    /// what is recorded under it reaches no series.
    fn index(self) -> usize;

    /// The tags of the member with this number.
    fn tags(index: usize) -> Vec<(&'static str, String)>;
}

impl<A: TagSet, B: TagSet> TagSet for (A, B) {
    const COUNT: usize = A::COUNT * B::COUNT;

    #[inline]
    fn index(self) -> usize {
        let (first, second) = (self.0.index(), self.1.index());
        if first < A::COUNT && second < B::COUNT { first * B::COUNT + second } else { usize::MAX }
    }

    fn tags(index: usize) -> Vec<(&'static str, String)> {
        [A::tags(index / B::COUNT), B::tags(index % B::COUNT)].concat()
    }
}

impl<A: TagSet, B: TagSet, C: TagSet> TagSet for (A, B, C) {
    const COUNT: usize = <((A, B), C)>::COUNT;

    #[inline]
    fn index(self) -> usize {
        ((self.0, self.1), self.2).index()
    }

    fn tags(index: usize) -> Vec<(&'static str, String)> {
        <((A, B), C)>::tags(index)
    }
}

/// Defines an enum whose variants are the values of one tag. It derives `Clone`, `Copy`, `Debug`,
/// `PartialEq`, `Eq` and `Hash`, and is a [`TagValue`](trait@crate::TagValue). See [`EnumFamily`].
///
/// With `: Display` it also has that trait and `as_str`. They are left out otherwise, since they would
/// clash with your own.
///
/// ```
/// shardmeter::tag_enum! {
///     enum Side as "side": Display { Buy = "buy", Sell = "sell" }
/// }
/// assert_eq!((Side::Buy.as_str(), format!("{}", Side::Sell)), ("buy", "sell".to_owned()));
/// ```
#[macro_export]
macro_rules! tag_enum {
    ($(#[$meta:meta])* $vis:vis enum $name:ident as $key:literal: Display {
        $($(#[$variant_meta:meta])* $variant:ident = $value:literal),+ $(,)?
    }) => {
        $crate::tag_enum! {
            $(#[$meta])* $vis enum $name as $key { $($(#[$variant_meta])* $variant = $value),+ }
        }

        impl $name {
            /// The tag's value.
            $vis const fn as_str(self) -> &'static str {
                [$(::core::concat!($value)),+][self as usize]
            }
        }

        impl ::core::fmt::Display for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
    ($(#[$meta:meta])* $vis:vis enum $name:ident as $key:literal {
        $($(#[$variant_meta:meta])* $variant:ident = $value:literal),+ $(,)?
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $vis enum $name {
            $($(#[$variant_meta])* $variant),+
        }

        $crate::__known_tag!($name as $key [$($value),+] |this| *this as usize);
    };
}

/// One meter for each member of a [`TagSet`], all registered from the start.
///
/// ```
/// use shardmeter::{Counter, EnumFamily, Registry, tag_enum};
///
/// tag_enum! {
///     enum Side as "side" { Buy = "buy", Sell = "sell" }
/// }
///
/// let registry = Registry::new();
/// let orders: EnumFamily<Counter, Side> = Counter::builder("orders").register_enum(&registry)?;
/// orders.with(Side::Sell).inc();
/// assert_eq!(registry.collect().find("orders").tag("side", "sell").counter()?, 1);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct EnumFamily<M, T> {
    pub(super) meters: Arc<[M]>,
    outside: Arc<Outside<M>>,
    tags: PhantomData<fn(T)>,
}

/// Where an index that is out of range leads.
struct Outside<M> {
    report: AssertUnwindSafe<Arc<dyn Fn() + Send + Sync>>,
    noop: M,
}

impl<M> Outside<M> {
    #[cold]
    #[inline(never)]
    fn refuse(&self) -> &M {
        (self.report.0)();
        &self.noop
    }
}

impl<M: Handle> Builder<'_, M> {
    /// Gets or creates a meter for each member of `T`.
    ///
    /// # Errors
    /// As [`register`](Self::register).
    pub fn register_enum<T: TagSet>(self, registry: &Registry) -> Result<EnumFamily<M, T>, Error> {
        self.register_set(
            registry,
            format!("an index of `{}` is out of its range", type_name::<T>()),
        )
    }

    /// `reason` is what is reported of an index that is out of range.
    pub(super) fn register_set<T: TagSet>(
        self,
        registry: &Registry,
        reason: String,
    ) -> Result<EnumFamily<M, T>, Error> {
        let meters = (0..T::COUNT).map(|index| {
            let tags = T::tags(index);
            let keys: Vec<&str> = tags.iter().map(|tag| tag.0).collect();
            registry.store().reporter.announce_failure(check_distinct(&self.draft, &keys))?;
            self.clone().tags(tags).register(registry)
        });
        let meters = meters.collect::<Result<_, _>>()?;
        let error = Error::InvalidId { id: self.draft.to_string(), reason };
        let (noop, reporter) =
            (registry.store().noop::<M>().clone(), registry.store().reporter.clone());
        let report = AssertUnwindSafe(Arc::new(move || reporter.report(&error)) as _);
        let outside = Arc::new(Outside { report, noop });
        Ok(EnumFamily { meters, outside, tags: PhantomData })
    }
}

impl<M, T: TagSet> EnumFamily<M, T> {
    /// The meter with these tags. If their index is out of range, that is reported, and the meter
    /// does nothing.
    #[inline]
    pub fn with(&self, tags: T) -> &M {
        self.meters.get(tags.index()).unwrap_or_else(|| self.outside.refuse())
    }
}

impl<M: Handle, T> ToLocal for EnumFamily<M, T> {
    type Local = EnumFamily<M::Local, T>;

    fn to_local(&self) -> Self::Local {
        self.local_with(self.meters.iter().map(M::to_local).collect())
    }
}

impl<M: Handle, T> EnumFamily<M, T> {
    pub(super) fn local_with(&self, meters: Arc<[M::Local]>) -> EnumFamily<M::Local, T> {
        let report = AssertUnwindSafe(self.outside.report.clone());
        let outside = Arc::new(Outside { report, noop: self.outside.noop.to_local() });
        EnumFamily { meters, outside, tags: PhantomData }
    }
}

impl<M: fmt::Debug, T> fmt::Debug for EnumFamily<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EnumFamily").field(&self.meters).finish()
    }
}
