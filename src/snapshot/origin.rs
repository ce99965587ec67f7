//! A snapshot's link to its registry: the error handler and the monotonic time of the collection.
//! Neither is serialized.

use std::{
    fmt,
    panic::RefUnwindSafe,
    sync::{Arc, Weak},
    time::Duration,
};

use crate::error::Error;

/// Receives the errors that only an encoder can detect. An encoder finds the same error in every
/// snapshot, so each is reported only once.
pub(crate) trait ErrorSink: Send + Sync + RefUnwindSafe {
    fn report_once(&self, error: &Error);
}

/// The registry that a snapshot came from. It is empty for a snapshot that was deserialized.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    notices: Option<Weak<dyn ErrorSink>>,
    uptime: Duration,
}

impl Origin {
    pub(crate) fn new(notices: &Arc<impl ErrorSink + 'static>, uptime: Duration) -> Self {
        Self { notices: Some(Arc::downgrade(notices) as Weak<_>), uptime }
    }

    /// The monotonic time between two snapshots, or `None` unless both came from the same registry.
    pub(super) fn since(&self, earlier: &Self) -> Option<Duration> {
        let is_same = self.notices.as_ref()?.ptr_eq(earlier.notices.as_ref()?);
        self.uptime.checked_sub(earlier.uptime).filter(|_| is_same)
    }

    pub(crate) fn report_once(&self, error: &Error) {
        match self.notices.as_ref().and_then(Weak::upgrade) {
            Some(notices) => notices.report_once(error),
            None => log::warn!(target: "shardmeter", "{error}"),
        }
    }
}

/// A snapshot's origin is ignored when snapshots are compared.
impl PartialEq for Origin {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Origin")
    }
}
