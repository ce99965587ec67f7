//! Bridges, binders and the attributes.

#[path = "../support/mod.rs"]
mod support;

mod attributes;
mod binders;
mod caches;
mod facade;
mod from_opentelemetry;
mod from_prometheus;
mod from_prometheus_client;
mod logs;
mod loops;
mod queues;
mod runtimes;
mod signatures;
mod stall_limits;
mod stalls;
mod swapped;
mod tower;
mod unchanged;
