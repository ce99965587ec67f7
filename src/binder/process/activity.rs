//! Registers counters for the I/O, page faults and context switches of the whole process.

use std::io;

use nix::sys::resource::{Usage, UsageWho, getrusage};
use procfs::process::{Io, Process};

use crate::{Counter, Error, Registry};

/// Registers the counters. A failure is only reported and does not fail the binder, because a
/// sandbox may hide these figures, and a program may have its own meters with the same names.
pub(super) fn register(registry: &Registry) {
    for registered in [register_usage(registry), register_io(registry)] {
        registered.unwrap_or_else(|error| registry.report(&error));
    }
}

/// Uses `getrusage`, because `/proc/self/status` counts only the main thread's context switches.
fn register_usage(registry: &Registry) -> Result<(), Error> {
    let faults = Counter::builder("process.page.faults").description("Page faults");
    let switches = Counter::builder("process.context.switches")
        .description("Times that a thread left its core");
    let counters: [(_, _, fn(&Usage) -> _); 4] = [
        (&faults, "minor", Usage::minor_page_faults),
        (&faults, "major", Usage::major_page_faults),
        (&switches, "voluntary", Usage::voluntary_context_switches),
        (&switches, "involuntary", Usage::involuntary_context_switches),
    ];
    counters.into_iter().try_for_each(|(counter, kind, read)| {
        let total = move || getrusage(UsageWho::RUSAGE_SELF).map(|usage| read(&usage) as u64);
        counter.clone().tag("kind", kind).register_try_fn(registry, total).map(drop)
    })
}

fn register_io(registry: &Registry) -> Result<(), Error> {
    type Read = fn(Io) -> u64;
    let io = || Process::myself()?.io();
    io().map_err(|cause| Error::io("read /proc/self/io", io::Error::other(cause)))?;
    let calls =
        Counter::builder("process.io").description("Bytes that calls to read and write moved");
    let storage = Counter::builder("process.storage.io").description("Bytes from and to storage");
    let counters: [(_, _, Read); 4] = [
        (&calls, "read", |io| io.rchar),
        (&calls, "write", |io| io.wchar),
        (&storage, "read", |io| io.read_bytes),
        (&storage, "write", |io| io.write_bytes),
    ];
    counters.into_iter().try_for_each(|(counter, direction, read)| {
        counter
            .clone()
            .unit("bytes")
            .tag("direction", direction)
            .register_try_fn(registry, move || io().map(read))
            .map(drop)
    })
}
