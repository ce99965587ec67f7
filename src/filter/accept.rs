//! Filters that accept or deny an id according to a predicate or a name prefix.

use super::{Decision, Filter, IdDraft};

struct When<P>(P, Decision<'static>);

impl<P: Fn(&IdDraft<'_>) -> bool + Send + Sync + 'static> Filter for When<P> {
    fn accept(&self, id: &IdDraft<'_>) -> Decision<'_> {
        if (self.0)(id) { self.1 } else { Decision::Neutral }
    }
}

/// Accepts the ids for which `test` returns `true`, without asking later filters.
pub fn accept_if(test: impl Fn(&IdDraft<'_>) -> bool + Send + Sync + 'static) -> Box<dyn Filter> {
    Box::new(When(test, Decision::Accept))
}

/// Denies the ids for which `test` returns `true`.
pub fn deny_if(test: impl Fn(&IdDraft<'_>) -> bool + Send + Sync + 'static) -> Box<dyn Filter> {
    Box::new(When(test, Decision::Deny))
}

/// Denies the ids for which `test` returns `false`, and leaves the other ids to later filters.
pub fn deny_unless(test: impl Fn(&IdDraft<'_>) -> bool + Send + Sync + 'static) -> Box<dyn Filter> {
    deny_if(move |id| !test(id))
}

/// Accepts names that start with `prefix`, without asking later filters.
pub fn accept_prefix(prefix: &str) -> Box<dyn Filter> {
    let prefix = prefix.to_owned();
    accept_if(move |id| id.name().starts_with(&prefix))
}

/// Denies names that start with `prefix`.
pub fn deny_prefix(prefix: &str) -> Box<dyn Filter> {
    let prefix = prefix.to_owned();
    deny_if(move |id| id.name().starts_with(&prefix))
}
