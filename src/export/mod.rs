//! Getting snapshots out: to scrapers, to receivers, and into files.
//!
//! | Module | Feature | It gives |
//! |---|---|---|
//! | [`prometheus`] | `protobuf` for native histograms | Prometheus text and OpenMetrics; a text file |
//! | `http` | `http` | a server for scrapes, JSON and a live page |
//! | `otlp` | `otlp` | OpenTelemetry metrics over HTTP |
//! | `hdr_log` | `hdr-log` | an HdrHistogram interval log |
//! | [`json`] | | JSON lines that read back into snapshots |
//! | [`console`] | | each interval's table |
//!
//! Those that push are [`Exporter`]s, which a [`Collector`](crate::Collector) runs.

#[cfg(feature = "otlp")]
mod client;
mod digits;
#[cfg(any(feature = "protobuf", feature = "otlp"))]
mod exponential;
#[cfg(any(feature = "http", feature = "otlp"))]
mod gzip;
mod output;
mod parts;
mod rotation;
#[cfg(feature = "otlp")]
mod variables;

pub mod console;
#[cfg(feature = "hdr-log")]
pub mod hdr_log;
#[cfg(feature = "http")]
pub mod http;
pub mod json;
#[cfg(feature = "otlp")]
pub mod otlp;
pub mod prometheus;

pub use crate::collector::{Export, ExportError, Exporter, Temporality};
