//! Every kind of meter, filters, families and removal.

#[path = "../support/mod.rs"]
mod support;

mod caps;
mod config;
mod conveniences;
mod declared;
mod declared_calls;
mod disabled;
mod events;
mod expiry;
mod failures;
mod families;
mod filters;
mod fixed_calls;
mod functions;
mod futures;
#[cfg(feature = "full")]
mod imported;
mod last_readings;
mod local_families;
mod long_tasks;
mod lookup;
mod meters;
mod own_filters;
mod ranges;
mod settings;
mod tagged;
