//! Encoders, the server and the exporters. `tests/readers` checks them with other people's programs.

#[path = "../support/mod.rs"]
mod support;

mod as_given;
mod clashes;
mod datadog;
mod delivery;
#[cfg(feature = "otlp")]
mod exponential;
mod graphite;
#[cfg(feature = "hdr-log")]
mod hdr_log;
#[cfg(feature = "http")]
mod health;
#[cfg(feature = "http")]
mod http_paths;
#[cfg(feature = "http")]
mod http_server;
#[cfg(all(feature = "http", feature = "tower"))]
mod http_service;
#[cfg(all(feature = "http", feature = "otlp", feature = "prometheus"))]
mod imported;
#[cfg(feature = "push")]
mod influx;
mod json;
#[cfg(feature = "http")]
mod live_page;
#[cfg(feature = "otlp")]
mod otlp_delivery;
#[cfg(feature = "otlp")]
mod otlp_settings;
mod prometheus;
#[cfg(feature = "protobuf")]
mod protobuf;
#[cfg(feature = "push")]
mod pushgateway;
#[cfg(any(feature = "otlp", feature = "push"))]
#[path = "../support/receiver.rs"]
mod receiver;
mod rotation;
mod writers;
