//! The reports that the watchdog sends to the reporter thread, which publishes them to the registry
//! and the callback.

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

/// The progress of the watchdog and the reporter on one watch. A collection can request an
/// up-to-date report, and those requests are numbered from one.
#[derive(Debug, Default)]
pub(super) struct Progress {
    pub(super) requested: AtomicU64,
    pub(super) answered: AtomicU64,
    /// How many stalls have been published to the registry.
    pub(super) published: AtomicU64,
    pub(super) has_ended: AtomicBool,
}

pub(super) struct Finding {
    pub(super) message: Message,
    pub(super) explanation: Explanation,
    pub(super) stack: Option<Arc<StackCopy>>,
}

/// The new stalls of one watch, from one round of the watchdog.
pub(super) struct Report {
    pub(super) journal: Arc<Journal>,
    pub(super) progress: Arc<Progress>,
    pub(super) posted: u64,
    pub(super) ended: Vec<Finding>,
    pub(super) ongoing: Option<Finding>,
    /// Whether to pass the ongoing stall to the callback.
    pub(super) announces_ongoing: bool,
    /// The number of the latest request that this report answers.
    pub(super) answers: u64,
    pub(super) is_last: bool,
}

impl Report {
    pub(super) fn publish(self, unwinder: &mut Unwinder) {
        let (journal, progress) = (&self.journal, &self.progress);
        let ended = self.ended.into_iter().map(|finding| (finding, false));
        let each = ended.chain(self.ongoing.map(|finding| (finding, true)));
        let stalls = each.map(|(Finding { message, mut explanation, stack }, is_ongoing)| {
            // Unwinding parses the program's binaries, which may be malformed. A panic in the
            // parser must lose only the stack.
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
