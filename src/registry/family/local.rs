//! A family's form for one thread.

use std::{fmt, marker::PhantomData, ops::Deref};

use super::{member::FamilyMember, strings::Family};
use crate::meter::{Handle, ToLocal};

/// A [`Family`] for one thread. It has a table of its own, so finding a series runs no fence and
/// writes nothing that another thread writes. Make it after pinning the thread.
///
/// It notices at once when a series is removed or expires. It frees what it kept of such a series when it
/// next meets new values, or is dropped.
///
/// ```
/// let registry = shardmeter::Registry::new();
/// let events = shardmeter::Counter::builder("events").register_family(&registry, ["venue", "kind"])?;
/// let local = events.local();
/// local.with(["XNAS", "fill"]).inc();
/// assert_eq!(registry.collect().find("events").counter()?, 1);
/// # Ok::<(), shardmeter::Error>(())
/// ```
pub struct LocalFamily<M, const N: usize> {
    family: Family<M, N>,
    stays_on_thread: PhantomData<*const ()>,
}

impl<M: Handle, const N: usize> Family<M, N> {
    /// A handle for this thread alone, which finds a series with no fence.
    pub fn local(&self) -> LocalFamily<M, N> {
        LocalFamily { family: self.to_local(), stays_on_thread: PhantomData }
    }
}

impl<M: Handle, const N: usize> LocalFamily<M, N> {
    /// Gets or creates the meter with these values, as [`Family::with`] does.
    #[inline(always)]
    pub fn with(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        self.family.cached_by_this_thread(values).unwrap_or_else(|| self.family.missed(values))
    }
}

impl<M, const N: usize> Deref for LocalFamily<M, N> {
    type Target = Family<M, N>;

    fn deref(&self) -> &Family<M, N> {
        &self.family
    }
}

impl<M, const N: usize> fmt::Debug for LocalFamily<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LocalFamily").field(&self.family).finish()
    }
}
