//! Implements `tower`'s `Service` for `Handler`.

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

/// At the path where the handler is mounted, a browser gets the live page and any other client gets
/// the metrics. `/snapshot` and `/actuator` are served below that path, whether or not the router
/// strips the mount's prefix.
///
/// It needs the feature `tower`.
///
/// The service works on any async runtime, because the library's own threads build the replies.
/// They build up to four replies at a time, and up to four more for each health path.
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
