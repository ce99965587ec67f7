//! Rules that rename, refuse and set up meters as they are registered.
//!
//! ```
//! use shardmeter::{Registry, filter};
//!
//! let registry = Registry::builder()
//!     .filter(filter::common_tags([("app", "exchange")]))
//!     .filter(filter::deny_prefix("debug."))
//!     .filter(filter::max_tag_values("http.", "path", 100).fold_into("other"))
//!     .build();
//! ```

mod accept;
mod cap;
mod configure;
mod logged;
mod map;
mod quota;

pub use accept::{accept_if, accept_prefix, deny_if, deny_prefix, deny_unless};
pub(crate) use cap::Cap;
pub(crate) use configure::by_prefix;
pub use configure::{buckets, buckets_by_suffix, max_expected, min_expected, quantiles};
pub use logged::deny_and_log;
pub use map::{common_tags, ignore_tags, rename_tag, replace_tag_values};
pub use quota::{MaxTagValues, max_series, max_tag_values};

use crate::id::Kind;
pub use crate::{distribution::DistributionSettings, id::draft::IdDraft};

/// A rule for the meters of a registry. Implement the methods that you need.
///
/// For each id that is asked for, every [`map`](Self::map) runs, in the order that the filters were
/// added. If a meter has the resulting id, it is returned as it is. Otherwise the first
/// [`accept`](Self::accept) that is not neutral decides, and if all are neutral the id is accepted.
/// Then every [`configure`](Self::configure) runs.
///
/// No lock is held while a filter runs. One that panics fails that registration alone.
pub trait Filter: Send + Sync + 'static {
    /// Changes the name or the tags. Text can be borrowed from `self`, which saves allocating.
    fn map<'a>(&'a self, _id: &mut IdDraft<'a>) {}

    /// Decides whether a new series may exist.
    fn accept(&self, _id: &IdDraft<'_>) -> Decision<'_> {
        Decision::Neutral
    }

    /// Changes how a new timer or summary keeps its samples.
    fn configure(&self, _id: &IdDraft<'_>, _kind: Kind, _settings: &mut DistributionSettings) {}

    /// Follows each `accept` that let an id pass, once its series is gone or was not made after
    /// all. A filter that counts series gives the place back here.
    fn release(&self, _id: &IdDraft<'_>) {}

    /// The filter's cap, if it has one and any id that is given counts against it. It is no part of the
    /// API: only the library's own filters can name what it returns.
    #[doc(hidden)]
    fn __cap(&self, _id: Option<&IdDraft<'_>>) -> Option<&Cap> {
        None
    }
}

/// What a [`Filter`] says of a new series.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision<'a> {
    /// Register it, without asking later filters.
    Accept,
    /// Leave it to later filters.
    Neutral,
    /// Switch it off. The caller gets a handle that does nothing, and no error.
    Deny,
    /// Refuse it with an [`Error::Limit`](crate::Error::Limit).
    OverLimit {
        /// What the error calls the limit.
        limit: &'a str,
        /// The limit's value.
        max: usize,
    },
    /// Record into the series that has this tag in place of its own.
    Retag {
        /// The tag's key.
        key: &'a str,
        /// Its new value.
        value: &'a str,
    },
}

impl<F: Filter + ?Sized> Filter for Box<F> {
    fn map<'a>(&'a self, id: &mut IdDraft<'a>) {
        F::map(self, id);
    }

    fn accept(&self, id: &IdDraft<'_>) -> Decision<'_> {
        F::accept(self, id)
    }

    fn configure(&self, id: &IdDraft<'_>, kind: Kind, settings: &mut DistributionSettings) {
        F::configure(self, id, kind, settings);
    }

    fn release(&self, id: &IdDraft<'_>) {
        F::release(self, id);
    }

    fn __cap(&self, id: Option<&IdDraft<'_>>) -> Option<&Cap> {
        F::__cap(self, id)
    }
}
