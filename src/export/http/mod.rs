//! Serves a registry over HTTP: Prometheus scrapes, JSON, health checks and a live page.
//!
//! Start with `Server`, which runs on its own thread, or mount a `Handler` in your own server. This
//! module needs the feature `http`.
//!
//! ```
//! use shardmeter::{Registry, export::http::Server};
//!
//! let registry = Registry::new();
//! let server = Server::builder(&registry).bind("127.0.0.1:0")?;
//! println!("open http://{}", server.local_addr());
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! | Path | It gives |
//! |---|---|
//! | `/metrics` | the [format](super::prometheus::Format) that `Accept` asks for |
//! | `/metrics?name[]=a&name[]=b` | only the named families |
//! | `/snapshot` | the whole snapshot, as a [line of JSON](super::json). It takes `name[]` too |
//! | `/actuator` | links to the endpoints below it |
//! | `/actuator/metrics` | the meter names, in Spring Boot's JSON format |
//! | `/actuator/metrics/NAME?tag=key:value` | one meter, in Spring Boot's JSON format |
//! | `/actuator/health`, `/actuator/health/NAME` | the [`Health`] checks, or one of them |
//! | `/actuator/info` | the tags of the info meters |
//! | `/` | a live page, or the metrics if `Accept` names a Prometheus format |
//!
//! [`Handler::expose`] chooses which of these endpoints are served. There is no authentication and
//! no TLS. Bind to loopback or a private network, or mount the [`Handler`] in a server that
//! provides them.

mod actuator;
mod connections;
mod handler;
mod hangup;
mod health;
mod live;
mod negotiation;
mod routes;
mod scrape;
mod server;
#[cfg(feature = "tower")]
mod service;
mod shared_collection;
#[cfg(unix)]
mod unix;
mod workers;

use http::{HeaderValue, Response, StatusCode, header::CONTENT_TYPE};

pub use handler::Handler;
pub use health::Health;
pub use routes::Route;
pub use scrape::Scrape;
pub use server::{Server, ServerBuilder};
#[cfg(unix)]
pub use unix::UnixServer;

type Reply = Response<Vec<u8>>;

fn reply(content_type: &'static str, body: impl Into<Vec<u8>>) -> Reply {
    let mut reply = Response::new(body.into());
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply
}

fn json_reply(body: &serde_json::Value) -> Reply {
    reply("application/json", body.to_string())
}

fn refusal(status: StatusCode, cause: impl std::fmt::Display) -> Reply {
    let mut reply = reply("text/plain; charset=utf-8", format!("{cause}\n"));
    *reply.status_mut() = status;
    reply
}

/// JSON has no NaN or infinities, so they are written as strings. Spring writes the same strings,
/// and JavaScript's `Number` parses them.
fn json_number(value: f64) -> serde_json::Value {
    match value {
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ if value.is_nan() => "NaN".into(),
        _ => value.into(),
    }
}
