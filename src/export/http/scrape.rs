//! One request, as whatever answers it sees it.

use std::{borrow::Cow, cell::OnceCell, collections::HashSet, fmt, sync::Arc};

use http::request::Parts;

use super::shared_collection::{Arrival, SharedCollection};
use crate::snapshot::Snapshot;

/// A request, and the snapshot to answer it from.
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

    /// A snapshot taken since the request arrived. Nothing is collected until this is called. Its stalls
    /// have no stacks, unless the handler is to [show them](super::Handler::show_stacks).
    pub fn snapshot(&self) -> &Snapshot {
        let collected = self.collected();
        let without_stacks = self.without_stacks.get_or_init(|| {
            let stalls = (!self.shows_stacks).then(|| collected.stalls.without_stacks())??;
            Some(Snapshot { stalls: stalls.into(), ..collected.clone() })
        });
        without_stacks.as_ref().unwrap_or(collected)
    }

    /// The snapshot with its stacks, which saves a copy for a reply that cannot show them.
    pub(super) fn collected(&self) -> &Snapshot {
        self.collected.get_or_init(|| self.collection.snapshot(self.arrival))
    }

    pub(super) fn query(&self) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
        form_urlencoded::parse(self.request.uri.query().unwrap_or_default().as_bytes())
    }

    /// The names that the request is limited to. With none, it wants all.
    pub(super) fn names(&self) -> HashSet<String> {
        self.query().filter(|pair| pair.0 == "name[]").map(|pair| pair.1.into()).collect()
    }
}

impl fmt::Debug for Scrape<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scrape").field("uri", &self.request.uri).finish_non_exhaustive()
    }
}
