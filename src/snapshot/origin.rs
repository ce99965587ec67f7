//! The way back from a snapshot to its registry's error handler.

use std::{
    fmt,
    panic::RefUnwindSafe,
    sync::{Arc, Weak},
};

use crate::error::Error;

/// Takes the faults that only an encoder can see, which it finds again in every snapshot.
pub(crate) trait Notices: Send + Sync + RefUnwindSafe {
    fn report_once(&self, error: &Error);
}

/// Empty for a snapshot that was read from storage.
#[derive(Clone, Default)]
pub(crate) struct Origin(Option<Weak<dyn Notices>>);

impl Origin {
    pub(crate) fn new(notices: &Arc<impl Notices + 'static>) -> Self {
        Self(Some(Arc::downgrade(notices) as Weak<_>))
    }

    pub(crate) fn report_once(&self, error: &Error) {
        match self.0.as_ref().and_then(Weak::upgrade) {
            Some(notices) => notices.report_once(error),
            None => log::warn!(target: "shardmeter", "{error}"),
        }
    }
}

/// Where a snapshot came from is no part of its value.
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
