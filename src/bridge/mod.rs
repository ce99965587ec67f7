//! Bridges that bring what other libraries already report into a registry.
//!
//! Start with the module for the library that you use. `docs/bridges.md` and `docs/services.md` are
//! the guides.
//!
//! | Module | Feature | It records |
//! |---|---|---|
//! | `metrics` | `metrics` | everything reported through the `metrics` facade |
//! | `prometheus` | `prometheus` | a registry of that crate |
//! | `prometheus_client` | `prometheus-client` | a registry of that crate |
//! | `opentelemetry` | `opentelemetry` | everything reported through that crate's metrics API |
//! | `tower` | `tower` | the requests of an HTTP server |
//! | [`logs`] | `tracing` for its layer | the events of `log` and `tracing` |

#[cfg(any(feature = "prometheus", feature = "prometheus-client"))]
mod attachment;
#[cfg(feature = "macros")]
#[doc(hidden)]
pub mod attributes;
pub mod logs;
#[cfg(feature = "metrics")]
pub mod metrics;
#[cfg(feature = "opentelemetry")]
pub mod opentelemetry;
#[cfg(feature = "prometheus")]
pub mod prometheus;
#[cfg(feature = "prometheus-client")]
pub mod prometheus_client;
#[cfg(feature = "tower")]
pub mod tower;

#[cfg(any(feature = "prometheus", feature = "prometheus-client"))]
pub use attachment::Attachment;
