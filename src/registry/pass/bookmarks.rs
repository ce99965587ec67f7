//! How far each exporter of deltas has got. It outlasts the exporter's collector.
//!
//! One exporter of a name holds its bookmark until its collector has stopped and another asks for it.
//! Any others of that name run beside it meanwhile, each with a copy.

use std::{
    collections::HashMap,
    mem,
    sync::{Arc, Weak},
};

use crate::{os::fork::Generation, registry::Inner, snapshot::Snapshot, sync::MutexGuard};

pub(crate) struct Bookmark {
    /// What the last attempt was made from.
    pub(crate) previous: Arc<Snapshot>,
    /// What earlier attempts did not deliver, and a later snapshot would not repeat.
    pub(crate) backlog: Option<Snapshot>,
}

impl Bookmark {
    /// Moves on, and returns where it was.
    pub(crate) fn advance(&mut self, to: &Arc<Snapshot>) -> Self {
        mem::replace(self, Self { previous: to.clone(), backlog: None })
    }

    fn owe(&mut self, backlog: Snapshot) {
        self.backlog = Some(backlog.with_backlog(self.backlog.take()));
    }
}

/// One exporter's part in the bookmark of its name.
pub(crate) struct Claim {
    exporter: String,
    /// Alive until its collector has stopped.
    life: Weak<()>,
    /// `None` once it has held the bookmark.
    copy: Option<Bookmark>,
    has_used_copy: bool,
}

pub(crate) struct Bookmarks {
    beginning: Arc<Snapshot>,
    by_exporter: HashMap<String, (Bookmark, Weak<()>)>,
    generation: Generation,
    pub(super) at_fork: Option<Snapshot>,
}

impl Inner {
    /// Those of this process: what came before a fork is the parent's to deliver.
    pub(super) fn bookmarks(&self) -> MutexGuard<'_, Bookmarks> {
        let mut bookmarks = self.collection.bookmarks.lock();
        if bookmarks.generation.is_past() {
            let latest = || Snapshot::clone(&self.collection.latest());
            *bookmarks = Bookmarks::new(bookmarks.at_fork.take().unwrap_or_else(latest));
        }
        bookmarks
    }
}

impl Bookmarks {
    pub(super) fn new(beginning: Snapshot) -> Self {
        let (by_exporter, generation, at_fork) = Default::default();
        Self { beginning: Arc::new(beginning), by_exporter, generation, at_fork }
    }

    pub(crate) fn beginning(&self) -> Bookmark {
        Bookmark { previous: self.beginning.clone(), backlog: None }
    }

    pub(crate) fn claim(&mut self, exporter: &str, life: Weak<()>) -> Claim {
        let first = (self.beginning(), Weak::new());
        let (held, _) = self.by_exporter.entry(exporter.to_owned()).or_insert(first);
        let copy = Some(Bookmark { previous: held.previous.clone(), backlog: None });
        let mut claim = Claim { exporter: exporter.to_owned(), life, copy, has_used_copy: false };
        self.take_over(&mut claim);
        claim
    }

    /// Where an attempt up to `to` starts. `None` if a successor has taken over, and owes all that.
    pub(crate) fn advance(&mut self, claim: &mut Claim, to: &Arc<Snapshot>) -> Option<Bookmark> {
        self.take_over(claim);
        claim.has_used_copy = true;
        let (held, holder) = self.by_exporter.get_mut(&claim.exporter)?;
        let own = claim.copy.as_mut().or(holder.ptr_eq(&claim.life).then_some(held))?;
        Some(own.advance(to))
    }

    /// What an attempt failed to deliver. It may have outlasted its collector.
    pub(crate) fn leave_backlog(&mut self, claim: &mut Claim, backlog: Snapshot) {
        let held = self.by_exporter.get_mut(&claim.exporter).map(|known| &mut known.0);
        if let Some(own) = claim.copy.as_mut().or(held) {
            own.owe(backlog);
        }
    }

    fn take_over(&mut self, claim: &mut Claim) {
        if let Some((held, holder)) = self.by_exporter.get_mut(&claim.exporter)
            && holder.strong_count() == 0
            && let Some(copy) = claim.copy.take()
        {
            *holder = claim.life.clone();
            if claim.has_used_copy {
                *held = copy;
            }
        }
    }
}
