//! Turns an HTTP request into a reply. This file does no network I/O.

use std::{borrow::Cow, fmt, mem, sync::Arc};

use bytes::Bytes;
use http::{
    HeaderValue, Method, Request, Response, StatusCode,
    header::{
        ALLOW, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, VARY, X_CONTENT_TYPE_OPTIONS,
    },
    request::Parts,
};
use http_body_util::Full;
use percent_encoding::percent_decode_str;
use tokio::runtime;

use super::{
    Health, Reply, Scrape, actuator, live,
    negotiation::{self, Client},
    refusal, reply,
    routes::{Mount, Route, Target},
    shared_collection::{Arrival, SharedCollection},
    workers::Workers,
};
use crate::{
    error::{Error, contain_panic},
    export::{buffers::Buffers, gzip::gzip, json, prometheus::Encoder},
    registry::Registry,
};

type UserFormat = dyn Fn(&Scrape<'_>) -> Option<Reply> + Send + Sync;

/// Answers the same paths as the [`Server`](super::Server), for use in a server of your own.
///
/// Concurrent requests to a handler and its clones share collections of the registry. With the
/// feature `tower`, a `Handler` is also a `Service`.
///
/// ```
/// use shardmeter::{Registry, export::http::Handler};
///
/// let handler = Handler::new(&Registry::new()).format(|scrape| {
///     let is_asked_for = scrape.request().uri.path() == "/table";
///     is_asked_for.then(|| http::Response::new(scrape.snapshot().to_string().into()))
/// });
/// let response = handler.handle(http::Request::get("/table").body(())?);
/// assert!(response.body().starts_with(b"series"));
/// # Ok::<(), http::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Handler {
    collection: Arc<SharedCollection>,
    encoder: Encoder,
    formats: Vec<Arc<UserFormat>>,
    health: Health,
    exposed: Arc<[Route]>,
    shows_stacks: bool,
    history: Arc<live::History>,
    buffers: Arc<Buffers>,
    /// The threads that build replies. They do not send the replies, so a slow client never
    /// occupies a worker.
    pub(super) workers: Arc<Workers>,
}

impl Handler {
    /// Creates a handler that serves the built-in paths.
    ///
    /// Create one handler and keep it. While it exists, a background thread advances the registry's
    /// recent windows on schedule.
    pub fn new(registry: &Registry) -> Self {
        let collection = Arc::new(SharedCollection::new(registry));
        Self {
            collection,
            encoder: Encoder::new(),
            formats: Vec::new(),
            health: Health::new(),
            exposed: Route::ALL.into(),
            shows_stacks: false,
            history: Arc::default(),
            buffers: Arc::default(),
            workers: Workers::new("shardmeter-http").into(),
        }
    }

    /// Sets the encoder whose options `/metrics` uses.
    pub fn encoder(self, encoder: Encoder) -> Self {
        Self { encoder, ..self }
    }

    /// Sets the checks that `/actuator/health` runs. By default there are none, and the status is
    /// always up.
    pub fn health(self, health: &Health) -> Self {
        Self { health: health.clone(), ..self }
    }

    /// Serves only these endpoints, and answers 404 for the others. By default, all are served. A
    /// custom [`format`](Self::format) is always served.
    pub fn expose(self, routes: impl IntoIterator<Item = Route>) -> Self {
        Self { exposed: routes.into_iter().collect(), ..self }
    }

    /// Includes the [stacks of stalls](crate::stall::Stall::stack) in `/snapshot`, on the live page
    /// and in the snapshots that custom formats see. They are left out by default, because they
    /// reveal the names of the program's functions and files.
    pub fn show_stacks(self) -> Self {
        Self { shows_stacks: true, ..self }
    }

    /// Adds a custom format. The function returns a response to handle a request, or `None` to pass
    /// the request on.
    ///
    /// Formats are tried in the order in which they were added, before the built-in paths. The
    /// response is gzipped if the client accepts gzip. If the function panics, the panic is
    /// reported to the registry's error handler, and the client gets status 500.
    pub fn format(
        mut self,
        format: impl Fn(&Scrape<'_>) -> Option<Response<Vec<u8>>> + Send + Sync + 'static,
    ) -> Self {
        self.formats.push(Arc::new(format));
        self
    }

    /// Answers a request, whose path must be relative to where the handler is mounted.
    ///
    /// This call blocks while it collects and encodes. In an async server, mount the handler as a
    /// `Service` instead.
    pub fn handle<B>(&self, request: Request<B>) -> Response<Vec<u8>> {
        self.answer(&request.into_parts().0, self.collection.arrive(), Mount::Root)
    }

    /// Answers a request on a worker thread. The future works on any async runtime.
    pub(super) fn respond(
        &self,
        request: Parts,
        mount: Mount,
    ) -> impl Future<Output = Response<Full<Bytes>>> + use<> {
        let (handler, arrival) = (self.clone(), self.collection.arrive());
        async move {
            let (workers, registry) =
                (handler.workers.clone(), handler.collection.registry.clone());
            let buffers = handler.buffers.clone();
            // Each health path has its own lane in `Workers`, so that a health probe never waits
            // for scrapes or for other checks.
            let lane = match Target::of(request.uri.path(), mount) {
                Target::Health(name) => handler.health.lane(&decoded(name)),
                _ => String::new(),
            };
            // A custom format may use the Tokio runtime that the handler is mounted in.
            let runtime = runtime::Handle::try_current().ok();
            let work = move || {
                let _in_runtime = runtime.as_ref().map(runtime::Handle::enter);
                handler.answer(&request, arrival, mount)
            };
            let reply = match workers.run(&lane, work).inspect_err(|error| registry.report(error)) {
                Ok(reply) => reply.await.ok(),
                Err(_) => None,
            };
            let unanswered = || refusal(StatusCode::SERVICE_UNAVAILABLE, "no thread could answer");
            reply
                .unwrap_or_else(unanswered)
                .map(|body| Bytes::from_owner(Sending { body, buffers }).into())
        }
    }

    fn answer(&self, request: &Parts, arrival: Arrival, mount: Mount) -> Reply {
        let scrape = Scrape::new(request, &self.collection, arrival, self.shows_stacks);
        let mut reply =
            match contain_panic(|| self.formats.iter().find_map(|format| format(&scrape))) {
                Ok(reply) => reply.unwrap_or_else(|| self.built_in(&scrape, mount)),
                Err(cause) => {
                    self.collection.registry.report(&Error::callback("an HTTP format", cause));
                    refusal(StatusCode::INTERNAL_SERVER_ERROR, "a format panicked")
                }
            };
        finish(&mut reply, request, &self.buffers);
        reply
    }

    fn built_in(&self, scrape: &Scrape<'_>, mount: Mount) -> Reply {
        if ![Method::GET, Method::HEAD].contains(&scrape.request().method) {
            let mut reply = refusal(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD are served");
            reply.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
            return reply;
        }
        let is_exposed = |route: Route| self.exposed.contains(&route);
        let has_links =
            [Route::Health, Route::Info, Route::ActuatorMetrics].into_iter().any(is_exposed);
        match Target::of(scrape.request().uri.path(), mount) {
            Target::Front => self.front(scrape, mount),
            Target::Metrics if is_exposed(Route::Metrics) => by_accept(self.metrics(scrape)),
            Target::Snapshot if is_exposed(Route::Snapshot) => self.stored(scrape),
            Target::Links if has_links => {
                by_accept(actuator::links(scrape.request(), &self.exposed))
            }
            Target::Health(name) if is_exposed(Route::Health) => self.health.reply(&decoded(name)),
            Target::Info if is_exposed(Route::Info) => actuator::info(scrape),
            Target::Meter(name) if is_exposed(Route::ActuatorMetrics) => {
                actuator::metrics(scrape, &decoded(name))
            }
            Target::Unknown if *self.exposed == Route::ALL => refusal(
                StatusCode::NOT_FOUND,
                "try /, /metrics, /snapshot, /actuator/metrics or /actuator/health",
            ),
            _ => not_served(),
        }
    }

    fn front(&self, scrape: &Scrape<'_>, mount: Mount) -> Reply {
        let has = |key: &str| scrape.query().any(|pair| pair.0 == key);
        let prefers_page = match negotiation::client(&scrape.request().headers) {
            Some(client) => client == Client::Browser,
            None => mount == Mount::Root,
        };
        let [has_page, has_metrics] =
            [Route::LivePage, Route::Metrics].map(|route| self.exposed.contains(&route));
        by_accept(if has_page && (has("live") || prefers_page && !has("name[]")) {
            live::page_or_data(scrape, &self.encoder, &self.history)
        } else if has_metrics && !has("live") {
            self.metrics(scrape)
        } else {
            not_served()
        })
    }

    fn metrics(&self, scrape: &Scrape<'_>) -> Reply {
        let format = negotiation::format(&scrape.request().headers);
        let mut reply = reply(format.content_type(), self.buffers.take());
        let written =
            self.encoder.only(scrape.names()).write(scrape.collected(), format, reply.body_mut());
        written.expect("a `Vec` takes any write");
        reply
    }

    fn stored(&self, scrape: &Scrape<'_>) -> Reply {
        let (mut snapshot, names) = (Cow::Borrowed(scrape.snapshot()), scrape.names());
        if !names.is_empty() {
            let mut meters = self.encoder.scraped_names(scrape.snapshot());
            meters.retain(|&meter, scraped| {
                names.contains(meter) || scraped.iter().any(|name| names.contains(name))
            });
            // A loop's stalls remain after its meters are removed, so match `names` directly too.
            let is_asked_for = |name: &str| meters.contains_key(name) || names.contains(name);
            snapshot = Cow::Owned(snapshot.select(|id| is_asked_for(id.name())));
        }
        let mut reply = reply("application/json", self.buffers.take());
        json::write_line(reply.body_mut(), &snapshot);
        reply
    }
}

fn decoded(name: &str) -> Cow<'_, str> {
    percent_decode_str(name).decode_utf8_lossy()
}

fn not_served() -> Reply {
    refusal(StatusCode::NOT_FOUND, "this path is not served")
}

/// Tells caches that the reply depends on `Accept`.
fn by_accept(mut reply: Reply) -> Reply {
    reply.headers_mut().insert(VARY, HeaderValue::from_static("Accept"));
    reply
}

/// A response body that returns its buffer to the pool once it has been sent.
struct Sending {
    body: Vec<u8>,
    buffers: Arc<Buffers>,
}

impl AsRef<[u8]> for Sending {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}

impl Drop for Sending {
    fn drop(&mut self) {
        self.buffers.give_back(mem::take(&mut self.body));
    }
}

/// Applies compression and the standard headers to a reply, whether built-in or custom, and removes
/// the body for a `HEAD` request.
fn finish(reply: &mut Reply, request: &Parts, buffers: &Buffers) {
    let can_compress = !reply.body().is_empty() && !reply.headers().contains_key(CONTENT_ENCODING);
    if can_compress && negotiation::accepts_gzip(&request.headers) {
        let compressed = gzip(reply.body(), buffers.take());
        buffers.give_back(mem::replace(reply.body_mut(), compressed));
        reply.headers_mut().insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    let length = HeaderValue::from(reply.body().len());
    let headers = reply.headers_mut();
    headers.insert(CONTENT_LENGTH, length);
    headers.append(VARY, HeaderValue::from_static("Accept-Encoding"));
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if request.method == Method::HEAD {
        reply.body_mut().clear();
    }
}

impl fmt::Debug for Handler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handler").field("encoder", &self.encoder).finish_non_exhaustive()
    }
}
