//! A `tower` layer that records the requests of an HTTP server.
//!
//! It needs the feature `tower`. Start with `RequestLayer`.
//!
//! ```
//! use shardmeter::{Registry, bridge::tower::RequestLayer};
//!
//! let registry = Registry::new();
//! let layer = RequestLayer::new(&registry, |request| {
//!     request.uri.path().starts_with("/users/").then_some("/users/{id}")
//! })?;
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! With axum, get the route from
//! `request.extensions.get().map(MatchedPath::as_str)`, and add the layer to the `Router`.

mod body;
mod exchange;
mod outcome;

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use http::{Request, Response, request::Parts};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

pub use self::body::{TimedBody, UntilBodyEnds, UntilBodyEndsFuture, UntilBodyEndsService};
use self::exchange::Exchange;
use crate::{Clock, Error, Family, Registry, Timer, meter::UpDownCounter};

type RouteOf = dyn Fn(&Parts) -> Option<&str> + Send + Sync;

/// A layer that records each request in the timer `http.server.requests`, and counts the requests
/// in flight in `http.server.requests.active`.
///
/// By default a request is timed until its response begins. It can instead be timed [until the
/// response's body ends](Self::until_body_ends). The timer has four tags:
///
/// - `method` is the HTTP method, or `OTHER` for a non-standard method.
/// - `route` is the route template. A request with no route is `UNMATCHED` if it gets a 404, and
///   `UNKNOWN` otherwise.
/// - `status` is the status code, or `NONE` if there is no response.
/// - `outcome` is the class of the HTTP or gRPC status, such as `SUCCESS` or `CLIENT_ERROR`. If
///   there is no response, it is `ERROR`, `CANCELLED` or `PANIC`.
///
/// Because unknown methods and routes get fixed values, clients cannot create new series at will.
#[derive(Clone)]
pub struct RequestLayer(Arc<Meters>);

struct Meters {
    requests: Family<Timer, 4>,
    active: UpDownCounter,
    clock: Clock,
    route_of: Arc<RouteOf>,
    registry: Registry,
}

impl RequestLayer {
    /// Creates the layer and registers its meters. `route_of` must return a request's route
    /// template, such as `/users/{id}`, and never the raw path.
    ///
    /// # Errors
    /// Fails if the registry refuses a meter.
    pub fn new(
        registry: &Registry,
        route_of: impl Fn(&Parts) -> Option<&str> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        Self::register(registry, Vec::new(), Arc::new(route_of))
    }

    /// Counts requests in buckets with these upper bounds. By default there are no buckets.
    ///
    /// With buckets, Prometheus gets a histogram, which unlike quantiles can be summed across a
    /// fleet. Call this method before the layer serves any request.
    ///
    /// # Errors
    /// Fails if the bounds are not ascending, or if there are too many.
    pub fn buckets(self, bounds: impl IntoIterator<Item = Duration>) -> Result<Self, Error> {
        Self::register(&self.0.registry, Vec::from_iter(bounds), self.0.route_of.clone())
    }

    fn register(
        registry: &Registry,
        bounds: Vec<Duration>,
        route_of: Arc<RouteOf>,
    ) -> Result<Self, Error> {
        let requests = Timer::builder("http.server.requests")
            .description("Time to answer a request")
            .buckets(bounds)
            .register_family(registry, ["method", "route", "status", "outcome"])?;
        let active = UpDownCounter::builder("http.server.requests.active")
            .description("Requests in flight")
            .register(registry)?;
        let (clock, registry) = (registry.clock().clone(), registry.clone());
        Ok(Self(Arc::new(Meters { requests, active, clock, route_of, registry })))
    }

    /// Extends each request to the end of its response's body, which suits downloads, event streams
    /// and gRPC. The request stays active, is timed, and has its outcome decided up to that point.
    /// The response's body is wrapped in a [`TimedBody`].
    ///
    /// `status` is still the status that was sent. `outcome` is `ERROR` if the body fails, and
    /// `CANCELLED` if the client leaves before the body of a successful response ends. Otherwise
    /// `outcome` follows the gRPC status in the trailers, if there is one.
    pub fn until_body_ends(self) -> UntilBodyEnds {
        UntilBodyEnds(self)
    }
}

impl<S> Layer<S> for RequestLayer {
    type Service = RequestService<S>;

    fn layer(&self, inner: S) -> RequestService<S> {
        RequestService { inner, layer: self.clone() }
    }
}

/// A service that has been wrapped by a [`RequestLayer`].
#[derive(Clone, Debug)]
pub struct RequestService<S> {
    inner: S,
    layer: RequestLayer,
}

impl<S, In, Out> Service<Request<In>> for RequestService<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (head, body) = request.into_parts();
        let mut exchange = Exchange::new(&self.layer.0, &head);
        let future = exchange.run(|| self.inner.call(Request::from_parts(head, body)));
        ResponseFuture { future, exchange: Some(exchange), judge: Exchange::judge }
    }
}

pin_project! {
    /// The response future of a [`RequestService`].
    #[must_use = "futures do nothing unless they are polled"]
    pub struct ResponseFuture<F: Future> {
        #[pin]
        future: F,
        exchange: Option<Exchange>,
        judge: fn(&mut Exchange, &F::Output),
    }
}

impl<F: Future> ResponseFuture<F> {
    fn poll_exchange(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<(F::Output, Option<Exchange>)> {
        let this = self.project();
        let Some(exchange) = this.exchange else {
            return this.future.poll(context).map(|output| (output, None));
        };
        let output = ready!(exchange.run(|| this.future.poll(context)));
        (this.judge)(exchange, &output);
        Poll::Ready((output, this.exchange.take()))
    }
}

impl<F: Future> Future for ResponseFuture<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        self.poll_exchange(context).map(|(output, _ended)| output)
    }
}

impl<F: Future> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}

impl fmt::Debug for RequestLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestLayer").finish_non_exhaustive()
    }
}
