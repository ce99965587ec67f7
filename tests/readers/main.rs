//! Our output, read by other people's programs. These tests fail if the programs are missing, so
//! they are ignored unless asked for. `.ci/run` installs the programs and runs them.

#[path = "../support/receiver.rs"]
mod receiver;
#[path = "../support/mod.rs"]
mod support;

mod carbon;
mod grafana;
mod hdr_log;
mod influx;
mod node_exporter;
mod openmetrics;
mod otlp;
mod page;
mod programs;
mod prometheus;
mod pushgateway;
mod statsd;
mod tls;
