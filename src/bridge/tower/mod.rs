//! A `tower` layer that records the requests of an HTTP server. It needs the feature `tower`.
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
//! With axum, the route is `request.extensions.get().map(MatchedPath::as_str)`, and the layer goes on the `Router`.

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

/// Records the timer `http.server.requests`, tagged `method`, `route`, `status` and `outcome`, and
/// the requests in flight as `http.server.requests.active`.
///
/// A request is timed until its response begins, or [until its body ends](Self::until_body_ends).
/// Methods that are not standard are `OTHER`. A request with no route is `UNMATCHED` if it gets a
/// 404, and else `UNKNOWN`, so clients cannot grow the series.
/// `outcome` is the class of the status, such as `SUCCESS` or `CLIENT_ERROR`, or that of a gRPC status.
/// With no response, `status` is `NONE` and `outcome` is `ERROR`, `CANCELLED` or `PANIC`.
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
    /// `route_of` gives a request's route template, such as `/users/{id}`, and never its raw path.
    ///
    /// # Errors
    /// If the registry refuses the meters.
    pub fn new(
        registry: &Registry,
        route_of: impl Fn(&Parts) -> Option<&str> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        Self::register(registry, Vec::new(), Arc::new(route_of))
    }

    /// Counts requests at these bounds. Prometheus then gets a histogram, which adds up across a
    /// fleet as quantiles do not. Call it before the layer serves anything.
    ///
    /// # Errors
    /// If the bounds do not ascend, or are too many.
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

    /// Counts a request as active, times it and judges it up to the end of its response's body: for
    /// downloads, streams of events and gRPC. The response's body becomes a [`TimedBody`].
    ///
    /// `status` stays the one that was sent. `outcome` is `ERROR` if the body fails, `CANCELLED` if the
    /// client leaves first, and else goes by the gRPC status in the trailers if there is one.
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

/// A service inside a [`RequestLayer`].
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
    /// The response of a [`RequestService`].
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
