//! What memory a process holds. Each test measures or limits all of it, and so runs in its own.
#![cfg(all(target_os = "linux", target_env = "gnu"))]
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks, reason = "plain calls of the C library")]

#[path = "../support/heap.rs"]
mod heap;
#[path = "../support/mod.rs"]
mod support;

mod departed;
mod flat;
mod shards;

use heap::heap;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// How much more is resident after `work`.
fn growth(work: impl FnOnce()) -> u64 {
    let before = support::process_status("VmRSS");
    work();
    support::process_status("VmRSS").saturating_sub(before)
}
