//! Registers the meters that show what the counting allocator has counted.

use crate::{
    Binder, Counter, Error, Gauge, Registry,
    shard::{Allocator, Flow},
};

impl<A> Binder for Allocator<A> {
    /// Fails if no `Allocator` is the global allocator, since nothing would be counted.
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        // Building the registry allocated memory, so a zero count means the allocator is not in
        // use.
        if Flow::Allocated.totals()[0] == 0 {
            return Err(Error::setting(
                "Allocator",
                "it counts nothing; mark it #[global_allocator]",
            ));
        }
        let totals = [
            ("allocator.allocations", "", "Blocks allocated", Flow::Allocated, 0),
            ("allocator.allocated", "bytes", "Memory allocated", Flow::Allocated, 1),
            ("allocator.frees", "", "Blocks freed", Flow::Freed, 0),
            ("allocator.freed", "bytes", "Memory freed", Flow::Freed, 1),
        ];
        for (name, unit, description, flow, at) in totals {
            Counter::builder(name)
                .unit(unit)
                .description(description)
                .register_fn(registry, move || flow.totals()[at])?;
        }
        // Read the frees first, so that every freed block is also in the allocated total.
        let live = || {
            let freed = Flow::Freed.totals()[1];
            Flow::Allocated.totals()[1].wrapping_sub(freed).cast_signed().max(0) as f64
        };
        let gauge = Gauge::builder("allocator.live")
            .unit("bytes")
            .description("Memory allocated and not yet freed");
        gauge.register_fn(registry, live).map(drop)
    }
}
