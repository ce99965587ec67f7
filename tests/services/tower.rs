//! The request layer, in a real axum server.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    task::{Context, Poll},
};

use axum::{Router, extract::MatchedPath, http::StatusCode, routing::get};
use futures_util::FutureExt;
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
