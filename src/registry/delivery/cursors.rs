//! How far each exporter of deltas has got. It outlasts the exporter's collector.
//!
//! One exporter of a name holds its cursor until its collector has stopped and another asks for it.
//! Any others of that name run beside it meanwhile, each with a copy.

use std::{
    collections::HashMap,
    mem,
    sync::{Arc, Weak},
};

use crate::{os::fork::Generation, snapshot::Snapshot};

pub(crate) struct DeltaCursor {
    /// What the last attempt was made from.
    pub(crate) previous: Arc<Snapshot>,
    /// What earlier attempts did not deliver, and a later snapshot would not repeat.
    pub(crate) backlog: Option<Snapshot>,
}

impl DeltaCursor {
    /// Moves on, and returns where it was.
    pub(crate) fn advance(&mut self, to: &Arc<Snapshot>) -> Self {
        mem::replace(self, Self { previous: to.clone(), backlog: None })
    }

    fn owe(&mut self, backlog: Snapshot) {
        self.backlog = Some(backlog.with_backlog(self.backlog.take()));
    }
}

/// One exporter's part in the cursor of its name.
pub(crate) struct Claim {
    exporter: String,
    /// Alive until its collector has stopped.
    life: Weak<()>,
    /// `None` once it has held the cursor.
    copy: Option<DeltaCursor>,
    has_used_copy: bool,
}

pub(crate) struct DeltaCursors {
    beginning: Arc<Snapshot>,
    by_exporter: HashMap<String, (DeltaCursor, Weak<()>)>,
    pub(super) generation: Generation,
    pub(super) at_fork: Option<Snapshot>,
}

impl DeltaCursors {
    pub(super) fn new(beginning: Snapshot) -> Self {
        let (by_exporter, generation, at_fork) = Default::default();
        Self { beginning: Arc::new(beginning), by_exporter, generation, at_fork }
    }

    pub(crate) fn beginning(&self) -> DeltaCursor {
        DeltaCursor { previous: self.beginning.clone(), backlog: None }
    }

    pub(crate) fn claim(&mut self, exporter: &str, life: Weak<()>) -> Claim {
        let first = (self.beginning(), Weak::new());
        let (held, _) = self.by_exporter.entry(exporter.to_owned()).or_insert(first);
        let copy = Some(DeltaCursor { previous: held.previous.clone(), backlog: None });
        let mut claim = Claim { exporter: exporter.to_owned(), life, copy, has_used_copy: false };
        self.take_over(&mut claim);
        claim
    }

    /// Where an attempt up to `to` starts. `None` if a successor has taken over, and owes all that.
    pub(crate) fn advance(&mut self, claim: &mut Claim, to: &Arc<Snapshot>) -> Option<DeltaCursor> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exporter_that_takes_over_goes_on_from_its_own_copy_only_if_it_has_used_it() {
        let at = |taken| Arc::new(Snapshot { taken, ..Snapshot::default() });
        for (has_exported, expected) in [(true, 2), (false, 1)] {
            let (mut cursors, lives) =
                (DeltaCursors::new(Snapshot::default()), [(); 2].map(Arc::new));
            let [mut first, mut second] =
                lives.each_ref().map(|life| cursors.claim("push", Arc::downgrade(life)));
            cursors.advance(&mut first, &at(1));
            if has_exported {
                assert_eq!(cursors.advance(&mut second, &at(2)).unwrap().previous.taken, 0);
            }
            let [first_life, _second_life] = lives;
            drop(first_life);
            assert_eq!(cursors.advance(&mut second, &at(3)).unwrap().previous.taken, expected);
            assert!(cursors.advance(&mut first, &at(4)).is_none());
        }
    }
}
