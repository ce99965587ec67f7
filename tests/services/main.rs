//! Bridges, binders and the attributes.

#[path = "../support/mod.rs"]
mod support;

#[cfg(feature = "macros")]
mod attributes;
mod binders;
mod caches;
#[cfg(feature = "metrics")]
mod facade;
#[cfg(feature = "opentelemetry")]
mod from_opentelemetry;
#[cfg(feature = "prometheus")]
mod from_prometheus;
#[cfg(feature = "prometheus-client")]
mod from_prometheus_client;
mod logs;
mod loops;
mod queues;
#[cfg(feature = "tokio")]
mod runtimes;
#[cfg(feature = "metrics")]
mod swapped;
#[cfg(feature = "tower")]
mod tower;
