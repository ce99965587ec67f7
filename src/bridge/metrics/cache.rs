//! A per-thread cache of meter handles, looked up by the facade's key.
//!
//! The facade's macros ask for a handle at every call, and a handle is an `Arc`. Each thread gets
//! its own `Arc`, so that cores do not contend for the reference count.

use std::sync::{Arc, Weak};

use super::Shared;
use crate::{
    meter::{Handle, SeriesState},
    registry::cache::{Cached, HandleCache},
};

/// A meter, aligned so that it and its `Arc`'s reference count share no cache line with other data.
#[repr(align(128))]
pub(super) struct Bridged<M>(pub(super) M);

pub(super) struct Entry<K, M> {
    pub(super) key: K,
    pub(super) meter: Arc<Bridged<M>>,
}

impl<K: Send + Sync + 'static, M: Handle> Cached for Entry<K, M> {
    #[inline]
    fn state(&self) -> &SeriesState {
        self.meter.0.state()
    }
}

/// One thread's handle caches, one for each recorder that the thread has used.
pub(super) struct Cache<T>(Vec<(Weak<Shared>, HandleCache<T>)>);

impl<T: Cached> Cache<T> {
    pub(super) const EMPTY: Self = Self(Vec::new());

    #[inline]
    pub(super) fn get(&self, recorder: &Arc<Shared>) -> Option<&HandleCache<T>> {
        let mut all = self.0.iter();
        all.find(|known| known.0.as_ptr() == Arc::as_ptr(recorder)).map(|known| &known.1)
    }

    pub(super) fn get_or_insert(&mut self, recorder: &Arc<Shared>) -> HandleCache<T> {
        self.0.retain(|known| known.0.strong_count() > 0);
        self.get(recorder).cloned().unwrap_or_else(|| {
            let cache = recorder.registry.new_cache();
            self.0.push((Arc::downgrade(recorder), cache.clone()));
            cache
        })
    }
}
