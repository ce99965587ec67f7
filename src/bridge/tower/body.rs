//! Times a request until the body of its response ends.
//!
//! A server stops polling a body and drops it as soon as it knows that no data is left. A server
//! also drops the body when the client disconnects. To tell the two cases apart, the request is
//! recorded at the first sign that the body is complete.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Buf;
use http::{Request, Response, header::CONTENT_LENGTH};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::{Exchange, RequestLayer, RequestService, ResponseFuture, outcome};

/// A layer that times each request until its response's body ends. Create it with
/// [`RequestLayer::until_body_ends`].
#[derive(Clone, Debug)]
#[must_use]
pub struct UntilBodyEnds(pub(super) RequestLayer);

impl<S> Layer<S> for UntilBodyEnds {
    type Service = UntilBodyEndsService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        UntilBodyEndsService(self.0.layer(inner))
    }
}

/// A service that has been wrapped by an [`UntilBodyEnds`] layer.
#[derive(Clone, Debug)]
pub struct UntilBodyEndsService<S>(RequestService<S>);

impl<S, In, Out: Body> Service<Request<In>> for UntilBodyEndsService<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
{
    type Response = Response<TimedBody<Out>>;
    type Error = S::Error;
    type Future = UntilBodyEndsFuture<S::Future>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        UntilBodyEndsFuture { head: self.0.call(request) }
    }
}

pin_project! {
    /// The response future of an [`UntilBodyEndsService`].
    #[must_use = "futures do nothing unless they are polled"]
    pub struct UntilBodyEndsFuture<F: Future> {
        #[pin]
        head: ResponseFuture<F>,
    }
}

impl<F: Future<Output = Result<Response<B>, E>>, B: Body, E> Future for UntilBodyEndsFuture<F> {
    type Output = Result<Response<TimedBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let (result, exchange) = ready!(self.project().head.poll_exchange(context));
        Poll::Ready(result.map(|response| {
            let sending = exchange.and_then(|exchange| Sending::start(exchange, &response));
            response.map(|body| TimedBody { body, sending })
        }))
    }
}

pin_project! {
    /// A response body that records its request when the body ends, fails or is dropped.
    pub struct TimedBody<B> {
        #[pin]
        body: B,
        sending: Option<Sending>,
    }
}

struct Sending {
    exchange: Exchange,
    /// The outcome to record if the body completes with no gRPC status in its trailers.
    outcome_if_complete: &'static str,
    bytes_left: Option<u64>,
}

impl Sending {
    /// Starts to track a response's body. Returns `None` if there is no body to send, which drops
    /// the exchange and so records the request.
    fn start<B: Body>(mut exchange: Exchange, response: &Response<B>) -> Option<Self> {
        let (status, awaits_grpc) = (response.status(), outcome::awaits_grpc_status(response));
        if exchange.method == "HEAD"
            || (exchange.method == "CONNECT" && status.is_success())
            || matches!(status.as_u16(), 100..200 | 204 | 304)
        {
            return None;
        }
        let declared = || response.headers().get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok();
        let bytes_left =
            declared().or(response.body().size_hint().exact()).filter(|_| !awaits_grpc);
        let outcome_if_complete = if awaits_grpc { outcome::ERROR } else { exchange.outcome };
        if response.body().is_end_stream() || bytes_left == Some(0) {
            exchange.outcome = outcome_if_complete;
            return None;
        }
        // Only a success becomes `CANCELLED` if the body is dropped early. An error must stay an
        // error even if the client does not read its body.
        if exchange.outcome == outcome::SUCCESS {
            exchange.outcome = outcome::CANCELLED;
        }
        Some(Self { exchange, outcome_if_complete, bytes_left })
    }

    /// Accounts for one frame. Returns the request's outcome if this frame ends the body.
    fn note<D: Buf>(&mut self, frame: &Frame<D>, is_last: bool) -> Option<&'static str> {
        if let Some(trailers) = frame.trailers_ref() {
            return outcome::of_grpc(trailers).or(Some(self.outcome_if_complete));
        }
        let sent = frame.data_ref().map_or(0, Buf::remaining) as u64;
        self.bytes_left = self.bytes_left.map(|left| left.saturating_sub(sent));
        (is_last || self.bytes_left == Some(0)).then_some(self.outcome_if_complete)
    }
}

impl<B: Body> Body for TimedBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let mut this = self.project();
        let Some(sending) = this.sending else { return this.body.poll_frame(context) };
        let frame = ready!(sending.exchange.run(|| this.body.as_mut().poll_frame(context)));
        let ending = match &frame {
            Some(Ok(frame)) => sending.note(frame, this.body.is_end_stream()),
            None if sending.bytes_left.is_none() => Some(sending.outcome_if_complete),
            // The body failed, or ended before its declared length.
            _ => Some(outcome::ERROR),
        };
        if let Some(outcome) = ending {
            sending.exchange.outcome = outcome;
            *this.sending = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// An empty body that records nothing, for outer layers that create their own responses.
impl<B: Default> Default for TimedBody<B> {
    fn default() -> Self {
        Self { body: B::default(), sending: None }
    }
}

impl<B> fmt::Debug for TimedBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TimedBody").finish_non_exhaustive()
    }
}

impl<F: Future> fmt::Debug for UntilBodyEndsFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UntilBodyEndsFuture").finish_non_exhaustive()
    }
}
