//! Recording, collecting and reading.

#[path = "../support/mod.rs"]
mod support;

mod buckets_only;
mod clocks;
mod collector;
mod cores;
mod edges;
mod fixed_calls;
mod folding;
mod hiccup_calls;
mod peaks;
mod properties;
mod sampled;
mod set_back;
mod signed;
mod slowest;
mod snapshots;
mod stored;
mod threads;
mod timers;
mod traits;
mod values;
