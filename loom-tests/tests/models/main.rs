//! Loom runs each model under every interleaving, and every reordering that the memory model
//! allows, up to a bound on preemptions. The code under test is the code that ships.

mod folding;
mod histograms;
mod registry;
mod shards;
mod slowest;

use std::time::Duration;

use loom::thread::{self, JoinHandle};
use shardmeter_loom::{Clock, Registry, RegistryBuilder};

const NS: Duration = Duration::from_nanos(1);

/// Runs a model. `LOOM_MAX_PREEMPTIONS` raises the bound.
fn model(body: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(2);
    builder.max_branches = 100_000;
    // Loom's first thread has too small a stack.
    builder.check(move || spawn(body).join().unwrap());
}

fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    thread::Builder::new().stack_size(1 << 15).spawn(body).unwrap()
}

fn builder() -> RegistryBuilder {
    Registry::builder().clock(Clock::mock().0)
}

/// A counter's total in a new collection, or zero if it is not there.
fn count(registry: &Registry, name: &str) -> u64 {
    registry.collect().find(name).counter().unwrap_or(0)
}
