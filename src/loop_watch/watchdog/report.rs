//! What the watchdog has found, on its way to the registry and the callback.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering::Release},
};

use crate::{
    error::contain_panic,
    loop_watch::{
        journal::{Explanation, Journal},
        mailbox::Message,
        stacks::{StackCopy, Unwinder},
    },
};

/// How far the threads have got with one watch. Requests for a fresh look are numbered from one.
#[derive(Debug, Default)]
pub(super) struct Progress {
    pub(super) requested: AtomicU64,
    pub(super) answered: AtomicU64,
    /// How many stalls the registry has been told of.
    pub(super) published: AtomicU64,
    pub(super) has_ended: AtomicBool,
}

pub(super) struct Finding {
    pub(super) message: Message,
    pub(super) explanation: Explanation,
    pub(super) stack: Option<Arc<StackCopy>>,
}

/// The news of one watch from one round of the watchdog.
pub(super) struct Report {
    pub(super) journal: Arc<Journal>,
    pub(super) progress: Arc<Progress>,
    pub(super) posted: u64,
    pub(super) ended: Vec<Finding>,
    pub(super) ongoing: Option<Finding>,
    /// Whether the callback is to hear of the ongoing stall.
    pub(super) announces_ongoing: bool,
    /// The last request that this meets.
    pub(super) answers: u64,
    pub(super) is_last: bool,
}

impl Report {
    pub(super) fn publish(self, unwinder: &mut Unwinder) {
        let (journal, progress) = (&self.journal, &self.progress);
        let ended = self.ended.into_iter().map(|finding| (finding, false));
        let each = ended.chain(self.ongoing.map(|finding| (finding, true)));
        let stalls = each.map(|(Finding { message, mut explanation, stack }, is_ongoing)| {
            // The program's own files are input too, and a panic of their parser must cost only the stack.
            let frames = stack.and_then(|stack| contain_panic(|| unwinder.frames(&stack)).ok());
            explanation.stack = frames.unwrap_or_default();
            journal.record(&journal.watch, message, is_ongoing, explanation)
        });
        let stalls: Vec<_> = stalls.collect();
        let overwritten = journal.publish(&journal.watch, self.posted, &stalls);
        if let Some(callback) = &journal.callback {
            callback.miss(overwritten);
            let told = stalls.into_iter().filter(|one| !one.is_ongoing() || self.announces_ongoing);
            told.for_each(|stall| callback.push(stall));
        }
        if self.is_last {
            journal.log.close(&journal.watch);
        }
        progress.published.store(self.posted, Release);
        progress.answered.store(self.answers, Release);
    }
}
