//! What a family remembers of a series, and what it lends to a caller.

use std::{fmt, ops::Deref};

use super::key::{Key, is_long};
use crate::{
    meter::{Handle, SeriesState},
    registry::cache::{Cached, Guard},
};

#[repr(C)]
pub(super) struct Entry<M, const N: usize> {
    key: Key<N>,
    meter: M,
    /// The values, if the key does not hold them all in full.
    long_values: Option<Box<[Box<str>; N]>>,
}

impl<M, const N: usize> Entry<M, N> {
    pub(super) fn new(values: [&str; N], meter: M) -> Self {
        let long_values = values.into_iter().any(is_long).then(|| values.map(Box::from).into());
        Self { key: Key::new(values), meter, long_values }
    }

    #[inline(always)]
    pub(super) fn matches(&self, key: &Key<N>, values: [&str; N]) -> bool {
        self.key.equals(key) && (!key.has_long_value() || self.has_values(values))
    }

    /// The key has settled the short ones.
    #[inline(never)]
    fn has_values(&self, values: [&str; N]) -> bool {
        self.long_values.as_ref().is_some_and(|long| {
            let mut pairs = long.iter().zip(values);
            pairs.all(|(ours, theirs)| !is_long(theirs) || **ours == *theirs)
        })
    }
}

impl<M: Handle, const N: usize> Cached for Entry<M, N> {
    #[inline(always)]
    fn state(&self) -> &SeriesState {
        self.meter.state()
    }
}

/// One meter of a [`Family`](super::Family) or a [`Tagged`](super::Tagged), borrowed by this thread.
/// Clone the meter to keep it or to send it. For use across an `await`, clone it in a statement of its own, or see
/// [`time_future_under`](super::Family::time_future_under).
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
pub struct FamilyMember<'a, M, const N: usize = 0>(pub(super) Guard<'a, M>);

impl<'a, M, const N: usize> FamilyMember<'a, M, N> {
    #[inline(always)]
    pub(super) fn of(entry: Guard<'a, Entry<M, N>>) -> Self {
        Self(entry.map(|entry| &entry.meter))
    }
}

impl<M, const N: usize> Deref for FamilyMember<'_, M, N> {
    type Target = M;

    #[inline(always)]
    fn deref(&self) -> &M {
        &self.0
    }
}

impl<M: fmt::Debug, const N: usize> fmt::Debug for FamilyMember<'_, M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        M::fmt(self, f)
    }
}
