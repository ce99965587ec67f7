//! Nodes that have been unlinked from an index, and that a [search](super::search) may still be in.

use std::{collections::VecDeque, ptr::NonNull};

use super::search::{held_addresses, is_own};
use crate::{shard::Hazards, sync::Mutex};

/// With this many nodes waiting, a thread that adds to a cache frees some of them.
const BATCH: usize = 256;

/// A `Box` of any type. Unlike a `Box`, it does not claim to be the only way to its value.
pub(super) struct Retired(NonNull<dyn Send>);

// SAFETY: it owns a value that is `Send`.
unsafe impl Send for Retired {}

impl Retired {
    /// # Safety
    /// `node` came from a `Box`, which this takes over. When this is dropped, nothing uses the node.
    pub(super) unsafe fn new<T: Send + 'static>(node: NonNull<T>) -> Self {
        Self(node)
    }
}

impl Drop for Retired {
    fn drop(&mut self) {
        // SAFETY: by the contract of `new`.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// The retired nodes of all the shared caches of a registry, or of one local cache.
///
/// Each index keeps its list alive, and each guard borrows an index. So no thread is in a node when
/// the list is dropped.
#[derive(Default)]
pub(super) struct RetireList {
    /// Oldest first.
    nodes: Mutex<VecDeque<Retired>>,
    /// For a local cache, the hazards of the shard whose thread alone may search it and free its nodes.
    pub(super) owner: Option<&'static Hazards>,
}

impl RetireList {
    pub(super) fn owned_by(hazards: &'static Hazards) -> Self {
        Self { nodes: Mutex::default(), owner: Some(hazards) }
    }

    pub(super) fn is_own(&self) -> bool {
        self.owner.is_some_and(is_own)
    }

    /// Takes over nodes that have been unlinked.
    pub(super) fn add(&self, nodes: &mut Vec<Retired>) {
        if !nodes.is_empty() {
            self.nodes.lock().extend(std::mem::take(nodes));
        }
    }

    /// Frees every node that no thread holds. A collection calls this.
    pub(super) fn free_all(&self) {
        let nodes = std::mem::take(&mut *self.nodes.lock());
        self.free_unheld(nodes.into());
    }

    /// Frees a batch of nodes if that many wait. This bounds the list while nothing collects, and
    /// also the time that any one call takes.
    pub(super) fn free_batch(&self) {
        let mut waiting = self.nodes.lock();
        // No collection frees the nodes of a local cache, so its owner does not wait for a whole batch.
        let is_due = waiting.len() >= BATCH || self.owner.is_some();
        let count = if is_due { waiting.len().min(2 * BATCH) } else { 0 };
        let nodes = waiting.drain(..count).collect();
        drop(waiting);
        self.free_unheld(nodes);
    }

    fn free_unheld(&self, mut nodes: Vec<Retired>) {
        if !nodes.is_empty()
            && self.owner.is_none_or(is_own)
            && let Some(held) = held_addresses()
        {
            nodes.retain(|node| held.binary_search(&node.0.addr().get()).is_ok());
        }
        self.add(&mut nodes);
    }
}
