//! The handler as a `tower` service.

use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::Full;
use tower_service::Service;

use super::{Handler, routes::Mount};

/// Whatever path leads to it gives a browser the live page, and anyone else the metrics. Below that it has
/// `/snapshot` and `/actuator`, whether or not the router takes its own path off.
///
/// It needs the feature `tower`.
///
/// It works on any runtime. Threads of the library's make the replies, four at a time, and four more for each health path.
///
/// With axum, mount it as `router.nest_service("/metrics", Handler::new(&registry))`.
impl<B> Service<Request<B>> for Handler {
    type Response = Response<Full<Bytes>>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let reply = self.respond(request.into_parts().0, Mount::Anywhere);
        Box::pin(async { Ok(reply.await) })
    }
}
