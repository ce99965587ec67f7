//! Encoders, the server and the exporters. `tests/readers` checks them with other people's programs.

#[path = "../support/mod.rs"]
mod support;

mod as_given;
mod clashes;
mod compact;
mod compact_records;
mod datadog;
mod delivery;
mod exponential;
mod graphite;
mod hdr_log;
mod health;
mod http_paths;
mod http_server;
mod http_service;
mod imported;
mod influx;
mod json;
mod live_page;
mod messages;
mod otlp_delivery;
mod otlp_settings;
mod prometheus;
mod protobuf;
mod pushgateway;
#[path = "../support/receiver.rs"]
mod receiver;
mod rotation;
mod writers;
