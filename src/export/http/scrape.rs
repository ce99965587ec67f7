//! Defines `Scrape`, which gives built-in endpoints and custom formats a request and its snapshot.

use std::{borrow::Cow, cell::OnceCell, collections::HashSet, fmt, sync::Arc};

use http::request::Parts;

use super::shared_collection::{Arrival, SharedCollection};
use crate::snapshot::Snapshot;

/// An HTTP request, and the snapshot to answer it from. A custom format that was added with
/// `Handler::format` receives this.
pub struct Scrape<'a> {
    request: &'a Parts,
    collection: &'a SharedCollection,
    arrival: Arrival,
    pub(super) shows_stacks: bool,
    collected: OnceCell<Arc<Snapshot>>,
    without_stacks: OnceCell<Option<Snapshot>>,
}

impl<'a> Scrape<'a> {
    pub(super) fn new(
        request: &'a Parts,
        collection: &'a SharedCollection,
        arrival: Arrival,
        shows_stacks: bool,
    ) -> Self {
        let (collected, without_stacks) = Default::default();
        Self { request, collection, arrival, shows_stacks, collected, without_stacks }
    }

    /// The request's method, URI and headers.
    pub fn request(&self) -> &Parts {
        self.request
    }

    /// A snapshot that was collected after the request arrived. Nothing is collected until this is
    /// called. The snapshot's stalls have no stacks, unless the handler was told to
    /// [show them](super::Handler::show_stacks).
    pub fn snapshot(&self) -> &Snapshot {
        let collected = self.collected();
        let without_stacks = self.without_stacks.get_or_init(|| {
            let stalls = (!self.shows_stacks).then(|| collected.stalls.without_stacks())??;
            Some(Snapshot { stalls: stalls.into(), ..collected.clone() })
        });
        without_stacks.as_ref().unwrap_or(collected)
    }

    /// The snapshot with its stacks still in it. This avoids the copy that `snapshot` may make, but
    /// the caller must not reveal the stacks unless `shows_stacks` is set.
    pub(super) fn collected(&self) -> &Snapshot {
        self.collected.get_or_init(|| self.collection.snapshot(self.arrival))
    }

    pub(super) fn query(&self) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
        form_urlencoded::parse(self.request.uri.query().unwrap_or_default().as_bytes())
    }

    /// The values of the request's `name[]` parameters. An empty set means all names.
    pub(super) fn names(&self) -> HashSet<String> {
        self.query().filter(|pair| pair.0 == "name[]").map(|pair| pair.1.into()).collect()
    }
}

impl fmt::Debug for Scrape<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scrape").field("uri", &self.request.uri).finish_non_exhaustive()
    }
}
