//! The handle through which a loop and the registry's collections communicate with the watchdog.

use std::sync::{
    Arc,
    atomic::Ordering::{Acquire, Relaxed, Release},
};

use super::{
    observer::{Observer, Probes},
    report::Progress,
    threads::Watchdog,
};
use crate::{
    Error,
    loop_watch::{callback::CallbackQueue, journal::Journal},
    registry::{StallLog, StallSource},
};

pub(in crate::loop_watch) struct Watched {
    journal: Arc<Journal>,
    progress: Arc<Progress>,
    watchdog: Arc<Watchdog>,
}

impl Watched {
    pub(in crate::loop_watch) fn new(journal: Arc<Journal>) -> Result<Arc<Self>, Error> {
        Ok(Arc::new(Self {
            journal,
            progress: Arc::default(),
            watchdog: Watchdog::get_or_start()?,
        }))
    }

    /// Hands the watch to the watchdog. Call this on the loop's thread, after the watch has been
    /// added to the registry's stall log.
    pub(in crate::loop_watch) fn begin(&self, probes: Option<Probes>) {
        let observer = probes.map(|probes| Observer::new(probes, &self.journal));
        self.watchdog.add(self.journal.clone(), self.progress.clone(), observer);
    }

    /// Asks the watchdog and the reporter to publish the last stalls and close the log. Returns
    /// `false` in a child of `fork`, which does not have those threads.
    pub(in crate::loop_watch) fn end(&self) -> bool {
        if self.watchdog.generation.is_past() {
            return false;
        }
        self.progress.has_ended.store(true, Release);
        self.watchdog.wake();
        let has_been_told = || self.journal.callback.as_ref().is_none_or(CallbackQueue::is_idle);
        StallLog::wait_until(|| self.is_published() && has_been_told());
        true
    }

    fn is_published(&self) -> bool {
        self.progress.published.load(Acquire) == self.journal.mailbox.posted()
    }
}

impl StallSource for Watched {
    fn request(&self) -> Result<(), Error> {
        if self.watchdog.generation.is_past() {
            return self.serve_child();
        }
        if !self.is_published() || self.journal.ongoing().is_some() {
            self.progress.requested.fetch_add(1, Release);
            self.watchdog.wake();
        }
        Ok(())
    }

    fn has_answered(&self) -> bool {
        let Progress { requested, answered, has_ended, .. } = &*self.progress;
        // Once the watch has ended and all its stalls are published, the watchdog no longer answers
        // its requests.
        answered.load(Acquire) >= requested.load(Relaxed)
            || has_ended.load(Acquire) && self.is_published()
            || self.watchdog.generation.is_past()
    }
}

impl Watched {
    /// A child of `fork` keeps the stalls of a watch that it has inherited, but cannot explain
    /// them.
    fn serve_child(&self) -> Result<(), Error> {
        let has_news = self.journal.mailbox.posted() > self.journal.mailbox.taken();
        self.journal.publish_unexplained(false);
        let setting = format!("watch of the loop `{}`", self.journal.watch.loop_name);
        let reason = "it was started before a fork, so it explains no stall and calls no callback here; \
                      start a new watch in the child";
        if has_news { Err(Error::setting(setting, reason)) } else { Ok(()) }
    }
}
