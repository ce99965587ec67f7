//! Defines `Error`, the error type of the whole library.

use std::{
    fmt::Display,
    io,
    panic::{AssertUnwindSafe, catch_unwind},
};

/// An error from this library. Each message names its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message shows what its fields mean")]
pub enum Error {
    /// A name or a tag key is empty, or a tag is reserved.
    #[error("invalid id `{id}`: {reason}")]
    #[non_exhaustive]
    InvalidId { id: String, reason: String },

    /// An id or a name is already in use by a meter that conflicts with the request.
    #[error("`{id}` {reason}")]
    #[non_exhaustive]
    Conflict { id: String, reason: String },

    /// A limit would be exceeded.
    #[error("`{id}` was refused: it passes the limit {limit} = {max}")]
    #[non_exhaustive]
    Limit { id: String, limit: String, max: usize },

    /// The registry has been closed.
    #[error("`{id}` was refused: the registry is closed")]
    #[non_exhaustive]
    Closed { id: String },

    /// A builder option, a configuration key or an environment variable has an invalid value.
    #[error("invalid {setting}: {reason}")]
    #[non_exhaustive]
    InvalidSetting { setting: String, reason: String },

    /// A meter was given values that it cannot record. Its other samples are kept.
    #[error("`{id}` refused {count} value(s): {reason}")]
    #[non_exhaustive]
    InvalidSample { id: String, count: u64, reason: String },

    /// A search found no series.
    #[error("no series matches `{search}`; {hint}")]
    #[non_exhaustive]
    NotFound { search: String, hint: String },

    /// A search found a series of a different kind from the one requested.
    #[error("`{search}` is of kind {found}, not {wanted}")]
    #[non_exhaustive]
    WrongKind { search: String, found: String, wanted: String },

    /// A search for one series found several.
    #[error(
        "`{search}` matches {count} series: {matches}; add a tag, or read their sum through `merged()`"
    )]
    #[non_exhaustive]
    Ambiguous { search: String, count: usize, matches: String },

    /// A callback, a filter or a listener failed or panicked.
    #[error("{callback} failed: {cause}")]
    #[non_exhaustive]
    Callback { callback: String, cause: String },

    /// A thread could not be pinned.
    #[error(
        "cannot pin to core {core}: it is offline or outside the cpuset; this process may use \
         cores {allowed:?}, and any other of its cpuset"
    )]
    #[non_exhaustive]
    Core { core: usize, allowed: Vec<usize> },

    /// A process-wide registry, recorder or logger was set a second time, or too late.
    #[error("{what} is already set or in use")]
    AlreadySet { what: &'static str },

    /// Stored data is not a snapshot that this version can read.
    #[error("invalid snapshot: {reason}")]
    #[non_exhaustive]
    InvalidSnapshot { reason: String },

    /// Exporters failed to deliver a snapshot. Each failure is an exporter's name and the cause.
    #[error("export failed: {}", list_failures(.failures))]
    #[non_exhaustive]
    Export { failures: Vec<(String, String)> },

    /// An operating system call failed.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Io { action: String, cause: io::Error },

    /// Anything else, such as the failure of your own [`Binder`](crate::Binder).
    #[error("{cause}")]
    #[non_exhaustive]
    Other { cause: Box<dyn std::error::Error + Send + Sync> },
}

impl Error {
    /// Wraps another error or a message, so that it can be returned from a binder or reported.
    pub fn other(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Other { cause: cause.into() }
    }

    /// Creates an `InvalidSetting` error from the name of the setting and the reason.
    pub fn setting(setting: impl Display, reason: impl Display) -> Self {
        Self::InvalidSetting { setting: setting.to_string(), reason: reason.to_string() }
    }

    pub(crate) fn invalid_id(id: impl Display, reason: impl Display) -> Self {
        Self::InvalidId { id: id.to_string(), reason: reason.to_string() }
    }

    pub(crate) fn conflict(id: impl Display, reason: impl Display) -> Self {
        Self::Conflict { id: id.to_string(), reason: reason.to_string() }
    }

    pub(crate) fn limit(id: impl Display, limit: impl Display, max: usize) -> Self {
        Self::Limit { id: id.to_string(), limit: limit.to_string(), max }
    }

    pub(crate) fn backward_spans(id: impl Display, count: u64) -> Self {
        let reason = "a span ran backwards, and counts as zero".into();
        Self::InvalidSample { id: id.to_string(), count, reason }
    }

    /// Creates a `Callback` error from a description of the user code that failed, and the cause.
    pub fn callback(callback: impl Display, cause: impl Display) -> Self {
        Self::Callback { callback: callback.to_string(), cause: cause.to_string() }
    }

    /// Creates an `Io` error. `action` is the operation that failed, worded to follow "cannot".
    pub fn io(action: impl Display, cause: io::Error) -> Self {
        Self::Io { action: action.to_string(), cause }
    }
}

fn list_failures(failures: &[(String, String)]) -> String {
    let each: Vec<_> = failures.iter().map(|(name, cause)| format!("{name}: {cause}")).collect();
    each.join("; ")
}

/// Runs user code. If the code panics, catches the panic and returns its message as the error.
pub(crate) fn contain_panic<T>(user_code: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(user_code)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        format!("it panicked: {}", text.unwrap_or("no message"))
    })
}
