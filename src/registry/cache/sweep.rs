//! Adding entries to a cache, and taking out those whose series have left.

use std::sync::{
    Arc, Weak,
    atomic::{
        AtomicU64, AtomicUsize,
        Ordering::{Acquire, Relaxed, Release},
    },
};

use super::{
    index::{Editor, INDEX_PARTS},
    retire_list::RetireList,
};
use crate::{meter::SeriesState, sync::Mutex};

/// Once a cache has this many aliases, the next collection drops them all, so that current keys can be cached.
const MAX_ALIASES: usize = 1000;

/// A key together with the handle that it leads to.
pub(crate) trait Cached: Send + Sync + 'static {
    fn state(&self) -> &SeriesState;
}

#[repr(C)]
pub(super) struct Entry<T> {
    pub(super) value: T,
    pub(super) is_alias: bool,
}

/// All the caches of a registry.
#[derive(Default)]
pub(crate) struct Caches {
    /// How many series have left. While this stays the same, there is nothing to sweep.
    removal_epoch: AtomicU64,
    /// The list that all shared caches use.
    pub(super) retire_list: Arc<RetireList>,
    all: Mutex<Vec<Weak<dyn Sweep>>>,
}

trait Sweep: Send + Sync {
    fn sweep(&self);
}

impl Caches {
    /// Call it after a series has stopped being live.
    pub(crate) fn note_departure(&self) {
        self.removal_epoch.fetch_add(1, Release);
    }

    pub(crate) fn sweep(&self) {
        let all: Vec<_> = self.all.lock().iter().filter_map(Weak::upgrade).collect();
        all.iter().for_each(|cache| cache.sweep());
        self.retire_list.free_all();
    }
}

pub(super) struct CacheWriter<T> {
    caches: Arc<Caches>,
    /// It changes only under the lock. A key that finds no room reads it without.
    aliases: AtomicUsize,
    state: Mutex<State<T>>,
}

struct State<T> {
    editor: Editor<Entry<T>>,
    len: usize,
    next_part: usize,
    parts_to_sweep: usize,
    /// The removal epoch when this sweep began.
    removal_epoch: u64,
    added_since_sweep: usize,
}

impl<T: Cached> CacheWriter<T> {
    pub(super) fn new(caches: &Arc<Caches>, editor: Editor<Entry<T>>) -> Arc<Self> {
        let removal_epoch = caches.removal_epoch.load(Acquire);
        let state = State {
            editor,
            len: 0,
            next_part: 0,
            parts_to_sweep: 0,
            removal_epoch,
            added_since_sweep: 0,
        };
        let writer = Arc::new(Self {
            caches: caches.clone(),
            aliases: AtomicUsize::new(0),
            state: Mutex::new(state),
        });
        let mut all = caches.all.lock();
        if all.len() == all.capacity() {
            all.retain(|cache| cache.strong_count() > 0);
            let len = all.len();
            all.reserve(len);
        }
        all.push(Arc::downgrade(&writer) as _);
        writer
    }

    pub(super) fn has_room_for_alias(&self) -> bool {
        self.aliases.load(Relaxed) < MAX_ALIASES
    }

    /// Adds an entry in place of any with its hash.
    pub(super) fn add(&self, hash: u64, entry: Entry<T>) {
        let state = &mut *self.state.lock();
        // At this pace the whole cache is swept before it has grown by half.
        state.added_since_sweep += 1;
        if state.added_since_sweep > state.len / (2 * INDEX_PARTS) {
            self.sweep_next_part(state, false);
        }
        // The series may have left a moment ago, and the sweep for that may be over.
        if !entry.value.state().is_live() {
            state.parts_to_sweep = INDEX_PARTS;
        }
        state.len += 1;
        if entry.is_alias {
            self.aliases.fetch_add(1, Relaxed);
        }
        state.editor.insert(hash, entry, |old| self.uncount(&mut state.len, old));
    }

    fn uncount(&self, len: &mut usize, entry: &Entry<T>) {
        *len -= 1;
        if entry.is_alias {
            self.aliases.fetch_sub(1, Relaxed);
        }
    }

    /// Says whether there was a part to sweep.
    fn sweep_next_part(&self, state: &mut State<T>, drops_aliases: bool) -> bool {
        let now = self.caches.removal_epoch.load(Acquire);
        if state.removal_epoch != now {
            (state.removal_epoch, state.parts_to_sweep) = (now, INDEX_PARTS);
        }
        let Some(left) = state.parts_to_sweep.checked_sub(1) else { return false };
        state.editor.retain(state.next_part, |entry| {
            let is_kept = entry.value.state().is_live() && !(entry.is_alias && drops_aliases);
            if !is_kept {
                self.uncount(&mut state.len, entry);
            }
            is_kept
        });
        state.next_part = (state.next_part + 1) & (INDEX_PARTS - 1);
        (state.parts_to_sweep, state.added_since_sweep) = (left, 0);
        true
    }
}

impl<T: Cached> Sweep for CacheWriter<T> {
    fn sweep(&self) {
        let drops_aliases = !self.has_room_for_alias();
        if drops_aliases {
            self.state.lock().parts_to_sweep = INDEX_PARTS;
        }
        // The lock is taken for one part at a time, so that a thread that adds an entry never waits long.
        let sweep_part = |_: &usize| self.sweep_next_part(&mut self.state.lock(), drops_aliases);
        (0..INDEX_PARTS).take_while(sweep_part).for_each(drop);
    }
}
