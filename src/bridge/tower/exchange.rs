//! Tracks one request from its arrival until it is recorded.

use std::sync::Arc;

use http::{Method, Response, StatusCode, request::Parts};

use super::{Meters, outcome};
use crate::{
    Sample,
    meter::{UpDownCounter, UpDownGuard},
};

/// A request in flight. Dropping it records the request.
pub(super) struct Exchange {
    meters: Arc<Meters>,
    pub(super) method: &'static str,
    route: Option<String>,
    started: Sample,
    status: Option<StatusCode>,
    /// The outcome to record if the exchange is dropped now.
    pub(super) outcome: &'static str,
    _in_flight: UpDownGuard<UpDownCounter>,
}

impl Exchange {
    pub(super) fn new(meters: &Arc<Meters>, request: &Parts) -> Self {
        Self {
            meters: meters.clone(),
            method: method_tag(&request.method),
            route: (meters.route_of)(request).map(String::from),
            started: Sample::start(&meters.clock),
            status: None,
            outcome: outcome::CANCELLED,
            _in_flight: meters.active.track_owned(),
        }
    }

    /// Runs `step`, and leaves the outcome as `PANIC` if `step` panics. `Drop` cannot use
    /// `thread::panicking` for this, because runtimes catch a panic before they drop the task.
    pub(super) fn run<T>(&mut self, step: impl FnOnce() -> T) -> T {
        let before = std::mem::replace(&mut self.outcome, outcome::PANIC);
        let result = step();
        self.outcome = before;
        result
    }

    pub(super) fn judge<B, E>(&mut self, result: &Result<Response<B>, E>) {
        self.status = result.as_ref().ok().map(Response::status);
        self.outcome = result.as_ref().map_or(outcome::ERROR, outcome::of_head);
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        // A request that has no route and did not get a 404 was handled by something that the
        // router does not show, such as a nested service.
        let unrouted =
            if self.status == Some(StatusCode::NOT_FOUND) { "UNMATCHED" } else { "UNKNOWN" };
        let route = self.route.as_deref().unwrap_or(unrouted);
        let status = self.status.as_ref().map_or("NONE", StatusCode::as_str);
        let elapsed = self.started.elapsed();
        self.meters.requests.with([self.method, route, status, self.outcome]).record(elapsed);
    }
}

fn method_tag(method: &Method) -> &'static str {
    let standard = ["GET", "POST", "PUT", "DELETE", "HEAD", "OPTIONS", "PATCH", "CONNECT", "TRACE"];
    standard.into_iter().find(|name| method == name).unwrap_or("OTHER")
}
