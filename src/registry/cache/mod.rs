//! Handles that are remembered by what they were asked for, as families and the facade do.
//!
//! Finding one writes nothing that another thread reads. Each collection sweeps out those whose
//! series have left, so the threads that used them need not run. Adding sweeps a little too, for a
//! registry that nothing collects.

#![allow(unsafe_code)]

mod guard;
mod index;
mod retire_list;
mod search;

use std::sync::{
    Arc, Weak,
    atomic::{
        AtomicU64,
        Ordering::{Acquire, Release},
    },
};

pub(crate) use self::guard::Guard;
use self::{
    index::{Editor, INDEX_PARTS, Index},
    retire_list::RetireList,
};
use super::Registry;
use crate::{
    id::{IdDraft, Identity},
    meter::{SeriesState, Status},
    sync::{Mutex, Padded},
};

/// A key together with the handle that it leads to.
pub(crate) trait Remembered: Send + Sync + 'static {
    fn state(&self) -> &SeriesState;
}

/// How a key led to its series.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Resolution {
    Direct,
    /// Filters changed it, so any number of other keys may lead to the same series.
    Mapped,
    /// A filter had no place for it. That holds until some series leaves.
    Folded(RemovalEpoch),
}

/// How many series had left the registry.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct RemovalEpoch(u64);

#[repr(C)]
struct Entry<T> {
    value: T,
    way: Resolution,
}

/// All the caches of a registry.
#[derive(Default)]
pub(super) struct Caches {
    departures: Padded<AtomicU64>,
    retire_list: Arc<RetireList>,
    all: Mutex<Vec<Weak<dyn Sweep>>>,
}

trait Sweep: Send + Sync {
    fn sweep(&self);
}

impl Caches {
    /// Call it after a series has left and given its places back.
    pub(super) fn note_departure(&self) {
        self.departures.0.fetch_add(1, Release);
    }

    /// Take it before asking filters about a key.
    #[inline]
    pub(super) fn now(&self) -> RemovalEpoch {
        RemovalEpoch(self.departures.0.load(Acquire))
    }

    pub(super) fn sweep(&self) {
        let all: Vec<_> = self.all.lock().iter().filter_map(Weak::upgrade).collect();
        all.iter().for_each(|memo| memo.sweep());
        self.retire_list.free_all();
    }
}

pub(crate) struct HandleCache<T> {
    index: Index<Entry<T>>,
    keeper: Arc<Keeper<T>>,
}

struct Keeper<T> {
    caches: Arc<Caches>,
    most_aliases: usize,
    books: Mutex<CacheWriter<T>>,
}

struct CacheWriter<T> {
    editor: Editor<Entry<T>>,
    len: usize,
    /// Entries whose way is not direct.
    aliases: usize,
    /// An alias found no room. The next collection clears them, for those that are in use now.
    is_crowded: bool,
    next_part: usize,
    parts_to_sweep: usize,
    /// Sweeping those parts takes account of all that left before this.
    noted: RemovalEpoch,
    added_since_sweep: usize,
}

impl Registry {
    pub(crate) fn memo<T: Remembered>(&self, most_aliases: usize) -> HandleCache<T> {
        let caches = self.inner.caches.clone();
        let (index, editor) = Index::new(&caches.retire_list);
        let books = Mutex::new(CacheWriter {
            editor,
            len: 0,
            aliases: 0,
            is_crowded: false,
            next_part: 0,
            parts_to_sweep: 0,
            noted: caches.now(),
            added_since_sweep: 0,
        });
        let keeper = Arc::new(Keeper { caches, most_aliases, books });
        let mut all = self.inner.caches.all.lock();
        if all.len() == all.capacity() {
            all.retain(|memo| memo.strong_count() > 0);
            let len = all.len();
            all.reserve(len);
        }
        all.push(Arc::downgrade(&keeper) as _);
        HandleCache { index, keeper }
    }

    /// The way by which an id has led to a series, when it was asked for after `asked`.
    pub(crate) fn way<'a>(
        &self,
        draft: impl FnOnce() -> IdDraft<'a>,
        state: &SeriesState,
        asked: RemovalEpoch,
    ) -> Resolution {
        if self.inner.filters.is_empty() {
            return Resolution::Direct;
        }
        let draft = draft();
        let is_whole = draft.tags().all(|(_, value)| state.id.tags().any(|tag| tag.1 == value));
        match self.with_filtered(draft, |mapped| mapped.is(&state.id)) {
            Some(true) if is_whole => Resolution::Direct,
            Some(true) => Resolution::Mapped,
            _ => Resolution::Folded(asked),
        }
    }
}

impl<T: Remembered> HandleCache<T> {
    #[inline]
    pub(crate) fn now(&self) -> RemovalEpoch {
        self.keeper.caches.now()
    }

    /// The value that has this hash and `matches`, unless it leads to the wrong series by now.
    #[inline(always)]
    pub(crate) fn find(&self, hash: u64, matches: impl FnOnce(&T) -> bool) -> Option<Guard<'_, T>> {
        let found = self.index.find(hash)?;
        let is_current = matches(&found.value)
            && !found.value.state().is_removed()
            && !matches!(found.way, Resolution::Folded(then) if then != self.now());
        is_current.then(|| found.map(|entry| &entry.value))
    }

    /// Keeps a value in place of any with its hash, unless it is an alias and those have no room.
    pub(crate) fn remember(&self, hash: u64, way: Resolution, value: impl FnOnce() -> T) {
        let Keeper { caches, most_aliases, books } = &*self.keeper;
        let mut books = books.lock();
        books.added_since_sweep += 1;
        if books.added_since_sweep > books.len / (2 * INDEX_PARTS) {
            books.sweep_next_part(caches.now(), false);
        }
        if way != Resolution::Direct && books.aliases >= *most_aliases {
            books.is_crowded = true;
        } else {
            books.add(hash, Entry { value: value(), way });
        }
        drop(books);
        caches.retire_list.free_batch();
    }
}

impl<T: Remembered> CacheWriter<T> {
    fn add(&mut self, hash: u64, entry: Entry<T>) {
        // A series that expired has been noted already, and may have been swept for.
        if entry.value.state().status() != Status::Live {
            self.parts_to_sweep = INDEX_PARTS;
        }
        self.len += 1;
        self.aliases += usize::from(entry.way != Resolution::Direct);
        self.editor.insert(hash, entry, |old| {
            self.len -= 1;
            self.aliases -= usize::from(old.way != Resolution::Direct);
        });
    }

    /// Says whether there was one to sweep.
    fn sweep_next_part(&mut self, now: RemovalEpoch, drops_aliases: bool) -> bool {
        if self.noted != now {
            (self.noted, self.parts_to_sweep) = (now, INDEX_PARTS);
        }
        let Some(left) = self.parts_to_sweep.checked_sub(1) else { return false };
        self.editor.retain(self.next_part, |entry| {
            let is_kept = entry.value.state().status() == Status::Live
                && match entry.way {
                    Resolution::Direct => true,
                    Resolution::Mapped => !drops_aliases,
                    Resolution::Folded(then) => !drops_aliases && then == now,
                };
            if !is_kept {
                self.len -= 1;
                self.aliases -= usize::from(entry.way != Resolution::Direct);
            }
            is_kept
        });
        self.next_part = (self.next_part + 1) & (INDEX_PARTS - 1);
        (self.parts_to_sweep, self.added_since_sweep) = (left, 0);
        true
    }
}

impl<T: Remembered> Sweep for Keeper<T> {
    fn sweep(&self) {
        let mut books = self.books.lock();
        let drops_aliases = std::mem::take(&mut books.is_crowded);
        if drops_aliases {
            books.parts_to_sweep = INDEX_PARTS;
        }
        drop(books);
        // A part at a time, so that a thread that adds a series waits for one at most.
        let sweep_part =
            |_: &usize| self.books.lock().sweep_next_part(self.caches.now(), drops_aliases);
        (0..INDEX_PARTS).take_while(sweep_part).for_each(drop);
    }
}

impl<T> Clone for HandleCache<T> {
    fn clone(&self) -> Self {
        Self { index: self.index.clone(), keeper: self.keeper.clone() }
    }
}
