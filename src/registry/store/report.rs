//! Telling the program what happened: the error handler, error counts and listeners.

use std::{
    cell::Cell,
    collections::HashSet,
    hash::BuildHasher,
    panic::RefUnwindSafe,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use crate::{
    clock::{coarse_nanos, saturating_nanos},
    error::{Error, contain_panic},
    meter::Meter,
    os::fork,
    snapshot::ErrorSink,
    sync::per_thread,
};

/// The counter of reported errors, tagged by `kind`. Each kind appears with its first error.
pub(crate) const ERRORS_NAME: &str = "shardmeter.errors";

const KINDS: [&str; 8] =
    ["id", "conflict", "limit", "setting", "sample", "callback", "export", "other"];
const LIMIT: usize = 2;
/// Past this many, notices are forgotten, and so reported again.
const MAX_NOTICES: usize = 4096;
const QUIET_TIME: Duration = Duration::from_secs(10);

pub(crate) type ErrorHandler = Box<dyn Fn(&Error) + Send + Sync>;
pub(crate) type Listener = Box<dyn Fn(Event<'_>) + Send + Sync>;

/// What a registry tells its [listeners](crate::RegistryBuilder::listener).
///
/// The thread that adds or removes a series calls the listeners. The events of one id arrive in order: while
/// one is being delivered, a later one waits, and the same thread then delivers that too.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A series was registered, or came back after it had expired.
    Added(&'a Meter),
    /// A series was removed, or expired.
    Removed(&'a Meter),
    /// A registration failed, whether or not its caller got the error.
    Failed(&'a Error),
}

per_thread! {
    static IN_HANDLER: Cell<bool> = Cell::new(false);
}

per_thread! {
    static IN_FAILURE_LISTENER: Cell<bool> = Cell::new(false);
}

/// Runs user code unless this thread is inside it already: its own failure would call it for ever.
macro_rules! unless_inside {
    ($flag:ident, $body:expr) => {
        if $flag.try_with(|inside| !inside.replace(true)).unwrap_or(true) {
            $body;
            let _ = $flag.try_with(|inside| inside.set(false));
        }
    };
}

pub(crate) struct Reporter {
    handler: Option<ErrorHandler>,
    listeners: Vec<Listener>,
    counts: [AtomicU64; KINDS.len()],
    /// When each kind may be logged again, by the coarse clock.
    quiet_until: [AtomicU64; KINDS.len()],
    /// The hash of each notice that has been reported.
    noticed: Mutex<HashSet<u64>>,
}

impl Reporter {
    pub(crate) fn new(handler: Option<ErrorHandler>, listeners: Vec<Listener>) -> Self {
        let (counts, quiet_until, noticed) = Default::default();
        Self { handler, listeners, counts, quiet_until, noticed }
    }

    pub(crate) fn report(&self, error: &Error) {
        let (kind, count) = match error {
            Error::InvalidId { .. } => (0, 1),
            Error::Conflict { .. } => (1, 1),
            Error::Limit { .. } => (LIMIT, 1),
            Error::InvalidSetting { .. } => (3, 1),
            Error::InvalidSample { count, .. } => (4, *count),
            Error::Callback { .. } => (5, 1),
            Error::Export { .. } => (6, 1),
            _ => (7, 1),
        };
        self.counts[kind].fetch_add(count, Relaxed);
        unless_inside!(IN_HANDLER, {
            let handled = self.handler.as_ref().map(|handler| contain_panic(|| handler(error)));
            if handled != Some(Ok(())) {
                let _ = contain_panic(|| self.warn(kind, error));
            }
        });
    }

    /// Reports an error of a limit, which is only made if a handler or the log will get it.
    #[inline]
    pub(crate) fn report_limit(&self, error: impl FnOnce() -> Error) {
        match self.handler.is_none() && coarse_nanos() < self.quiet_until[LIMIT].load(Relaxed) {
            true => _ = self.counts[LIMIT].fetch_add(1, Relaxed),
            false => self.report(&error()),
        }
    }

    /// Tells the listeners if a registration has failed.
    pub(crate) fn announce_failure<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|error| self.notify(Event::Failed(error)))
    }

    #[inline]
    pub(super) fn has_listeners(&self) -> bool {
        !self.listeners.is_empty()
    }

    fn warn(&self, kind: usize, error: &Error) {
        let now = coarse_nanos();
        let renew = |until| (now >= until).then(|| now + saturating_nanos(QUIET_TIME));
        if self.quiet_until[kind].fetch_update(Relaxed, Relaxed, renew).is_ok() {
            log::warn!(target: "shardmeter", "{error}");
        }
    }

    pub(crate) fn notify(&self, event: Event<'_>) {
        let tell_all = || {
            for listener in &self.listeners {
                if let Err(cause) = contain_panic(|| listener(event)) {
                    self.report(&Error::callback("a listener", cause));
                }
            }
        };
        match event {
            Event::Failed(_) => unless_inside!(IN_FAILURE_LISTENER, tell_all()),
            _ => tell_all(),
        }
    }

    /// Each kind of error that has happened, and how often.
    pub(crate) fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let counts = self.counts.each_ref().map(|count| count.load(Relaxed));
        KINDS.into_iter().zip(counts).filter(|kind| kind.1 > 0)
    }
}

// The handler's panics are contained, and nothing else is left half-changed by one.
impl RefUnwindSafe for Reporter {}

impl ErrorSink for Reporter {
    fn report_once(&self, error: &Error) {
        let hold = fork::hold();
        let mut noticed = self.noticed.lock().unwrap_or_else(PoisonError::into_inner);
        if noticed.len() >= MAX_NOTICES {
            noticed.clear();
        }
        let hash = noticed.hasher().hash_one(error.to_string());
        if noticed.insert(hash) {
            drop((noticed, hold));
            self.report(error);
        }
    }
}
