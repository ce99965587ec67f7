//! A `tower` layer that records the requests of an HTTP server.
//!
//! ```
//! use axum::{Router, extract::MatchedPath, routing::get};
//! use shardmeter::{Registry, bridge::tower::RequestLayer};
//!
//! let registry = Registry::new();
//! let layer = RequestLayer::new(&registry, |request| {
//!     request.extensions.get().map(MatchedPath::as_str)
//! })?;
//! let app: Router = Router::new().route("/users/{id}", get(async || "hello")).layer(layer);
//! # Ok::<(), shardmeter::Error>(())
//! ```

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{Method, Request, Response, StatusCode, request::Parts};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use crate::{
    Clock, Error, Family, Registry, Timer,
    meter::{Outcome, TimedFuture, UpDownCounter},
};

type RouteOf = dyn Fn(&Parts) -> Option<&str> + Send + Sync;
type OnEnd<T> = Box<dyn FnOnce(Outcome<&T>, Duration) + Send + Sync>;

/// Records the timer `http.server.requests`, tagged `method`, `route`, `status` and `outcome`, and
/// the requests in flight as `http.server.requests.active`.
///
/// A request is timed until its response begins. Methods that are not standard are `OTHER`, and
/// requests with no route `UNMATCHED`, so clients cannot grow the series. `outcome` is the class of
/// the status, such as `SUCCESS` or `CLIENT_ERROR`. With no response, `status` is `NONE` and
/// `outcome` is `ERROR`, `CANCELLED` or `PANIC`.
#[derive(Clone)]
pub struct RequestLayer(Arc<Meters>);

struct Meters {
    requests: Family<Timer, 4>,
    active: UpDownCounter,
    clock: Clock,
    route_of: Box<RouteOf>,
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
        let requests = Timer::builder("http.server.requests")
            .description("Time until a response begins")
            .register_family(registry, ["method", "route", "status", "outcome"])?;
        let active = UpDownCounter::builder("http.server.requests.active")
            .description("Requests in flight")
            .register(registry)?;
        let (clock, route_of) = (registry.clock().clone(), Box::new(route_of));
        Ok(Self(Arc::new(Meters { requests, active, clock, route_of })))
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
        let (meters, (head, body)) = (self.layer.0.clone(), request.into_parts());
        let method = method_tag(&head.method);
        let route = (meters.route_of)(&head).unwrap_or("UNMATCHED").to_owned();
        let in_flight = meters.active.track_owned();
        let on_end: OnEnd<Result<S::Response, S::Error>> = Box::new(move |ending, elapsed| {
            let (status, outcome) = match ending {
                Outcome::Completed(Ok(response)) => {
                    (Some(response.status()), class(response.status()))
                }
                Outcome::Completed(Err(_)) => (None, "ERROR"),
                Outcome::Cancelled => (None, "CANCELLED"),
                _ => (None, "PANIC"),
            };
            let status = status.as_ref().map_or("NONE", StatusCode::as_str);
            meters.requests.with([method, &route, status, outcome]).record(elapsed);
            drop(in_flight);
        });
        let response = self.inner.call(Request::from_parts(head, body));
        ResponseFuture { timed: TimedFuture::new(&self.layer.0.clock, response, on_end) }
    }
}

pin_project! {
    /// The response of a [`RequestService`].
    #[must_use = "futures do nothing unless they are polled"]
    pub struct ResponseFuture<F: Future> {
        #[pin]
        timed: TimedFuture<F, OnEnd<F::Output>>,
    }
}

impl<F: Future> Future for ResponseFuture<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        self.project().timed.poll(context)
    }
}

impl<F: Future> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}

fn method_tag(method: &Method) -> &'static str {
    let standard = ["GET", "POST", "PUT", "DELETE", "HEAD", "OPTIONS", "PATCH", "CONNECT", "TRACE"];
    standard.into_iter().find(|name| method == name).unwrap_or("OTHER")
}

fn class(status: StatusCode) -> &'static str {
    match status.as_u16() / 100 {
        1 => "INFORMATIONAL",
        2 => "SUCCESS",
        3 => "REDIRECTION",
        4 => "CLIENT_ERROR",
        5 => "SERVER_ERROR",
        _ => "UNKNOWN",
    }
}

impl fmt::Debug for RequestLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestLayer").finish_non_exhaustive()
    }
}
