//! The part of a snapshot that stays the same until a series comes or goes.

use std::{
    any::Any,
    fmt,
    ops::Deref,
    panic::AssertUnwindSafe,
    sync::{Arc, OnceLock},
};

use crate::id::{Id, Metadata};

/// The part of a series that does not change between collections.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) id: Id,
    pub(crate) metadata: Arc<Metadata>,
    /// Unique within a registry, so it also tells a series from an earlier one with its id.
    pub(crate) created: u64,
}

/// Entries sorted by id, which snapshots share for as long as the same series exist.
#[derive(Default)]
pub(crate) struct Entries {
    list: Box<[Entry]>,
    derived: OnceLock<AssertUnwindSafe<Arc<dyn Any + Send + Sync>>>,
}

impl Entries {
    pub(crate) fn new(sorted: Vec<Entry>) -> Arc<Self> {
        Arc::new(Self { list: sorted.into(), derived: OnceLock::new() })
    }

    /// What an encoder works out from the entries alone, kept for the snapshots that share them.
    /// There is room for one type.
    pub(crate) fn derived<T: Any + Send + Sync>(&self, derive: impl FnOnce() -> T) -> Arc<T> {
        if let Some(known) = self.derived.get().and_then(|known| known.0.clone().downcast().ok()) {
            return known;
        }
        // Not `get_or_init`: deriving may report, and the error handler may encode.
        let fresh = Arc::new(derive());
        let _ = self.derived.set(AssertUnwindSafe(fresh.clone()));
        fresh
    }
}

impl Deref for Entries {
    type Target = [Entry];

    #[inline]
    fn deref(&self) -> &[Entry] {
        &self.list
    }
}

impl PartialEq for Entries {
    fn eq(&self, other: &Self) -> bool {
        self.list == other.list
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.list.fmt(f)
    }
}
