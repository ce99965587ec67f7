//! The request layer, in a real axum server.

use std::{
    io::{self, Read, Write},
    net::{SocketAddr, TcpStream},
    task::{Context, Poll},
};

use axum::{Router, body::Body, extract::MatchedPath, response::Response, routing::get};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http::{HeaderMap, StatusCode};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use shardmeter::{Registry, bridge::tower::RequestLayer, testing::*};
use tower_layer::Layer;
use tower_service::Service;

use crate::support::*;

const REQUESTS: &str = "http.server.requests";

fn send(address: SocketAddr, method: &str, path: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "{method} {path} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n").unwrap();
    stream
}

async fn broken() -> StatusCode {
    panic!("out of cheese")
}

#[test]
fn requests_are_recorded_by_template_and_strangers_grow_nothing() -> TestResult {
    let (registry, runtime) = (Registry::new(), tokio::runtime::Runtime::new()?);
    let app = Router::new()
        .route("/users/{id}", get(async || "hello").post(async || StatusCode::BAD_GATEWAY))
        .route("/wait", get(std::future::pending::<()>))
        .route("/panic", get(broken))
        .layer(RequestLayer::new(&registry, |request| {
            request.extensions.get().map(MatchedPath::as_str)
        })?);
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))?;
    let address = listener.local_addr()?;
    runtime.spawn(axum::serve(listener, app).into_future());
    let ask =
        |method: &str, path: &str| _ = send(address, method, path).read_to_end(&mut Vec::new());
    let active =
        || registry.collect().find("http.server.requests.active").up_down_counter().unwrap();

    for n in 0..20 {
        ask("GET", &format!("/users/{n}"));
        ask(&format!("M{n}"), &format!("/probe/{n}"));
    }
    ask("POST", "/users/1");
    ask("GET", "/panic");
    // The server closes the connection before it drops the request that panicked.
    eventually("none is in flight", || active() == 0);
    let waiting = send(address, "GET", "/wait");
    eventually("one is in flight", || active() == 1);
    drop(waiting);
    eventually("it is cancelled", || active() == 0);

    for (method, route, status, outcome, count) in [
        ("GET", "/users/{id}", "200", "SUCCESS", 20),
        ("OTHER", "UNMATCHED", "404", "CLIENT_ERROR", 20),
        ("POST", "/users/{id}", "502", "SERVER_ERROR", 1),
        ("GET", "/panic", "NONE", "PANIC", 1),
        ("GET", "/wait", "NONE", "CANCELLED", 1),
    ] {
        let tags = [("method", method), ("route", route), ("status", status), ("outcome", outcome)];
        assert_timer_count(&registry, REQUESTS, &tags, count);
    }
    assert_cardinality(&registry, REQUESTS, &[], 5);
    Ok(())
}

#[test]
fn a_services_error_is_an_outcome() -> TestResult {
    struct Failing;

    impl Service<http::Request<()>> for Failing {
        type Response = http::Response<()>;
        type Error = u8;
        type Future = std::future::Ready<Result<Self::Response, u8>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), u8>> {
            Poll::Ready(Ok(()))
        }

        fn call(&mut self, _: http::Request<()>) -> Self::Future {
            std::future::ready(Err(7))
        }
    }

    let registry = Registry::new();
    let mut service = RequestLayer::new(&registry, |_| Some("/"))?.layer(Failing);
    assert_eq!(service.call(http::Request::new(())).now_or_never().unwrap().err(), Some(7));
    assert_timer_count(&registry, REQUESTS, &[("status", "NONE"), ("outcome", "ERROR")], 1);
    Ok(())
}

fn until_body_ends(registry: &Registry, routes: Router) -> Router {
    let layer = RequestLayer::new(registry, |head| head.extensions.get().map(MatchedPath::as_str));
    routes.layer(layer.unwrap().until_body_ends())
}

/// A body of one chunk, and then the frame that `last` makes.
fn chunk_then(last: impl FnOnce() -> Option<io::Result<Frame<Bytes>>> + Send + 'static) -> Body {
    let last = stream::once(async { last() }).filter_map(async |frame| frame);
    Body::new(StreamBody::new(stream::iter([Ok(Frame::data("first".into()))]).chain(last)))
}

fn grpc(in_head: Option<&'static str>, in_trailers: Option<&'static str>) -> Response {
    let status = |code: Option<&str>| {
        HeaderMap::from_iter(
            code.map(|code| ("grpc-status".parse().unwrap(), code.parse().unwrap())),
        )
    };
    let mut response = Response::new(match in_head {
        Some(_) => Body::empty(),
        None => chunk_then(move || in_trailers.map(|_| Ok(Frame::trailers(status(in_trailers))))),
    });
    *response.headers_mut() = status(in_head);
    response.headers_mut().insert("content-type", "application/grpc+proto".parse().unwrap());
    response
}

#[tokio::test]
async fn a_stream_is_active_and_timed_until_its_body_ends() -> TestResult {
    let (registry, mock) = mocked();
    let mut app =
        until_body_ends(&registry, Router::new().route("/", get(async || chunk_then(|| None))));
    let mut body = app.call(http::Request::new(Body::empty())).await?.into_body();
    body.frame().await.unwrap()?;
    mock.advance(5 * SECOND);
    assert_gauge(&registry, "http.server.requests.active", &[], 1.0);
    assert!(body.frame().await.is_none());
    assert_gauge(&registry, "http.server.requests.active", &[], 0.0);
    assert_timer(&registry, REQUESTS, &[("outcome", "SUCCESS")], 1, 5 * SECOND);
    Ok(())
}

#[tokio::test]
async fn a_grpc_status_decides_from_headers_or_trailers() -> TestResult {
    for (in_head, in_trailers, outcome) in [
        (Some("13"), None, "SERVER_ERROR"),
        (Some("5"), None, "CLIENT_ERROR"),
        (None, Some("0"), "SUCCESS"),
        (None, Some("1"), "CANCELLED"),
        (None, Some("14"), "SERVER_ERROR"),
        (None, Some("nonsense"), "SERVER_ERROR"),
        (None, None, "ERROR"),
    ] {
        let registry = Registry::new();
        let routes = Router::new().route("/", get(async move || grpc(in_head, in_trailers)));
        let response = until_body_ends(&registry, routes).call(http::Request::new(Body::empty()));
        response.await?.into_body().collect().await?;
        assert_timer_count(&registry, REQUESTS, &[("status", "200"), ("outcome", outcome)], 1);
    }
    Ok(())
}

#[test]
fn a_real_server_tells_a_bodys_end_from_its_failure_and_from_a_client_that_leaves() -> TestResult {
    let (registry, runtime) = (Registry::new(), tokio::runtime::Runtime::new()?);
    let sized = |length: &'static str| {
        get(async move || ([("content-length", length)], chunk_then(|| None)))
    };
    let endless = || Body::from_stream(stream::repeat_with(|| io::Result::Ok("more")));
    let routes = Router::new()
        .route("/whole", get(async || "hello"))
        .route("/sized", sized("5"))
        .route("/short", sized("50"))
        .route("/same", get(async || (StatusCode::NOT_MODIFIED, chunk_then(|| None))))
        .route("/fails", get(async || chunk_then(|| Some(Err(io::Error::other("disk"))))))
        .route("/panics", get(async || chunk_then(|| panic!("out of cheese"))))
        .route("/endless", get(async move || endless()))
        .nest_service("/api", Router::new().route("/users/{id}", get(async || "hello")));
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))?;
    let address = listener.local_addr()?;
    runtime.spawn(axum::serve(listener, until_body_ends(&registry, routes)).into_future());

    for (method, path, route, outcome) in [
        ("GET", "/whole", "/whole", "SUCCESS"),
        ("GET", "/sized", "/sized", "SUCCESS"),
        ("GET", "/short", "/short", "ERROR"),
        ("GET", "/same", "/same", "REDIRECTION"),
        ("GET", "/fails", "/fails", "ERROR"),
        ("GET", "/panics", "/panics", "PANIC"),
        ("HEAD", "/endless", "/endless", "SUCCESS"),
        ("GET", "/endless", "/endless", "CANCELLED"),
        ("GET", "/api/users/42", "UNKNOWN", "SUCCESS"),
        ("GET", "/nowhere", "UNMATCHED", "CLIENT_ERROR"),
    ] {
        let _ = send(address, method, path).take(10_000).read_to_end(&mut Vec::new());
        let tags = [("method", method), ("route", route)];
        let count = || registry.collect().find(REQUESTS).tags(&tags).timer().map(|it| it.count());
        eventually("it is recorded", || count().is_ok_and(|count| count == 1));
        assert_timer_count(&registry, REQUESTS, &[tags[0], tags[1], ("outcome", outcome)], 1);
    }
    Ok(())
}

#[test]
fn a_panic_before_the_service_returns_its_future_is_an_outcome() -> TestResult {
    struct Panicking;

    impl Service<http::Request<()>> for Panicking {
        type Response = http::Response<()>;
        type Error = u8;
        type Future = std::future::Ready<Result<Self::Response, u8>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), u8>> {
            Poll::Ready(Ok(()))
        }

        fn call(&mut self, _: http::Request<()>) -> Self::Future {
            panic!("it cannot parse the request")
        }
    }

    let registry = Registry::new();
    let mut service = RequestLayer::new(&registry, |_| None)?.layer(Panicking);
    let call = std::panic::AssertUnwindSafe(|| drop(service.call(http::Request::new(()))));
    assert!(std::panic::catch_unwind(call).is_err());
    let snapshot = registry.collect();
    assert_eq!(snapshot.find("http.server.requests").tag("outcome", "PANIC").timer()?.count(), 1);
    Ok(())
}

#[test]
fn buckets_make_the_requests_a_histogram() -> TestResult {
    let (registry, _) = mocked();
    let layer = RequestLayer::new(&registry, |_| Some("/"))?;
    assert_mentions(layer.clone().buckets([SECOND, MS]).unwrap_err(), &["buckets", REQUESTS]);
    let mut app = layer.buckets([MS, SECOND])?.layer(Router::new().route("/", get(async || "hi")));
    app.call(http::Request::new(Body::empty())).now_or_never().unwrap()?;
    let requests = registry.collect().find(REQUESTS).timer()?;
    assert_eq!(Vec::from_iter(requests.buckets()), [(MS, 1), (SECOND, 1)]);
    Ok(())
}
