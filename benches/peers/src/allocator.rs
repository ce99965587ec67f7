//! Measures the time that the counting allocator adds to an allocation.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    hint::black_box,
    ptr,
};

use shardmeter::{Binder, Registry, binder::Allocator};

use crate::harness::*;

const BLOCK: Layout = Layout::new::<[u64; 8]>();

/// An allocator that does nothing, so that its own time cannot hide the cost of counting.
struct Idle;

// SAFETY: only this file calls the allocator, and it never accesses a block that is returned.
unsafe impl GlobalAlloc for Idle {
    unsafe fn alloc(&self, _: Layout) -> *mut u8 {
        black_box(ptr::dangling_mut())
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

#[inline(always)]
fn allocate(allocator: &impl GlobalAlloc) -> *mut u8 {
    // SAFETY: the size of `BLOCK` is not zero.
    black_box(unsafe { allocator.alloc(black_box(BLOCK)) })
}

#[inline(always)]
fn allocate_and_free(allocator: &impl GlobalAlloc) {
    // SAFETY: the block was just allocated by this allocator, with the same layout.
    unsafe { allocator.dealloc(allocate(allocator), BLOCK) }
}

pub fn run() {
    let registry = Registry::new();
    allocate(&Allocator::new(Idle));
    Allocator::new(Idle).bind(&registry).unwrap();
    let counter = registry.counter("plain", &[]);
    let mut table = Table::default();
    table.case("`counter.inc()`", || counter.clone(), |counter, _| counter.inc());
    table.case("no allocator", || Idle, |idle, _| _ = allocate(idle));
    table.case("no allocator, counted", || Allocator::new(Idle), |idle, _| _ = allocate(idle));
    table.case("malloc and free", || System, |system, _| allocate_and_free(system));
    table.case(
        "malloc and free, both counted",
        || Allocator::new(System),
        |system, _| allocate_and_free(system),
    );
    let results = table.run("Allocating 64 bytes");
    for (plain, counted, calls) in [
        ("no allocator", "no allocator, counted", 1.0),
        ("malloc and free", "malloc and free, both counted", 2.0),
    ] {
        for at in 0..2 {
            let added = (results.of(counted)[at] - results.of(plain)[at]) / calls;
            let (ratio, threads) = (added / results.of("`counter.inc()`")[at], at + 1);
            println!("- added to each call of {plain} / `inc()`, {threads} thread(s): {ratio:.2}");
        }
    }
}
