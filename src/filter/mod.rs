//! Filters, which rename, refuse and configure meters as they are registered.
//!
//! The functions in this module create the common filters. Pass each filter to
//! `RegistryBuilder::filter`. To write your own, implement `Filter`.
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

/// A rule that a registry applies to the meters being registered. Every method does nothing by
/// default, so implement only those that you need.
///
/// For each requested id, the registry runs its filters in the order in which they were added:
///
/// - First, every filter's [`map`](Self::map) runs. If a meter already has the resulting id, that
///   meter is returned unchanged.
/// - Otherwise, the first [`accept`](Self::accept) that is not neutral decides. If all are neutral,
///   the id is accepted.
/// - Finally, every filter's [`configure`](Self::configure) runs.
///
/// No lock is held while a filter runs. If a filter panics, only that registration fails.
pub trait Filter: Send + Sync + 'static {
    /// Changes the id's name or tags. New text can be borrowed from `self` to avoid allocating.
    fn map<'a>(&'a self, _id: &mut IdDraft<'a>) {}

    /// Decides whether a new series may be created. The default is `Decision::Neutral`.
    fn accept(&self, _id: &IdDraft<'_>) -> Decision<'_> {
        Decision::Neutral
    }

    /// Changes how a new timer or summary keeps its samples.
    fn configure(&self, _id: &IdDraft<'_>, _kind: Kind, _settings: &mut DistributionSettings) {}

    /// Called once for each `accept` that let an id pass, when the series is removed or expires, or
    /// when it was not created after all. A filter that counts series decrements its count here.
    fn release(&self, _id: &IdDraft<'_>) {}

    /// Returns the filter's cardinality cap, if it has one. If an id is given, returns the cap only
    /// if that id counts against it.
    ///
    /// This method is not part of the public API. Only the library's own filters can name its
    /// return type.
    #[doc(hidden)]
    fn __cap(&self, _id: Option<&IdDraft<'_>>) -> Option<&Cap> {
        None
    }
}

/// A [`Filter`]'s decision about a new series.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision<'a> {
    /// Register the series without asking later filters.
    Accept,
    /// Leave the decision to later filters.
    Neutral,
    /// Turn the series off. The caller gets a handle that does nothing, and no error.
    Deny,
    /// Refuse the series with an [`Error::Limit`](crate::Error::Limit).
    OverLimit {
        /// The name of the limit, for the error message.
        limit: &'a str,
        /// The limit's value.
        max: usize,
    },
    /// Set this tag on the id, and record into the resulting series instead.
    Retag {
        /// The tag's key.
        key: &'a str,
        /// The tag's new value.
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
