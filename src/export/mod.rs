//! Getting snapshots out: to scrapers, to receivers, and into files.
//!
//! | Module | Feature | It gives |
//! |---|---|---|
//! | [`prometheus`] | `protobuf` for native histograms, `push` for the Pushgateway | Prometheus text and OpenMetrics; a text file; a Pushgateway |
//! | `http` | `http` | a server for scrapes, JSON and a live page |
//! | `otlp` | `otlp` | OpenTelemetry metrics over HTTP |
//! | [`datadog`] | | DogStatsD |
//! | [`graphite`] | | Graphite's plaintext protocol |
//! | `influx` | `push` | InfluxDB's line protocol |
//! | `hdr_log` | `hdr-log` | an HdrHistogram interval log |
//! | [`json`] | | JSON lines that read back into snapshots |
//! | `compact` | `compact` | a recording that holds hours, and reads back too |
//! | [`console`] | | each interval's table |
//!
//! Everything that pushes or writes on a schedule is an [`Exporter`], which you give to a
//! [`Collector`](crate::Collector). Implement that trait to send snapshots anywhere else.

mod address;
mod buffers;
#[cfg(any(feature = "otlp", feature = "push"))]
mod client;
#[cfg(any(feature = "protobuf", feature = "otlp"))]
mod exponential;
mod flat;
#[cfg(any(feature = "http", feature = "otlp", feature = "push"))]
mod gzip;
mod number;
mod output;
mod parts;
mod rotation;
mod timestamps;
mod variables;

#[cfg(feature = "compact")]
pub mod compact;
pub mod console;
pub mod datadog;
pub mod graphite;
#[cfg(feature = "hdr-log")]
pub mod hdr_log;
#[cfg(feature = "http")]
pub mod http;
#[cfg(feature = "push")]
pub mod influx;
pub mod json;
#[cfg(feature = "otlp")]
pub mod otlp;
pub mod prometheus;

#[cfg(feature = "push")]
pub use self::client::Endpoint;
pub use self::flat::{Naming, Style, TimeUnit};
pub use crate::collector::exporter::{Export, ExportError, Exporter, Temporality};
