// `loom-tests` compiles these sources under another name, where the examples and unit tests do not apply.
#![cfg(not(all(any(test, doctest), shardmeter_loom)))]
//! Metrics for loops that count nanoseconds.
//!
//! Declare your meters in a struct, register the struct once, and record from any thread. The derives
//! need the Cargo feature `macros`.
//!
//! ```
//! # #[cfg(feature = "macros")] {
//! use shardmeter::{Counter, Meters, Registry, TagValue, Tagged, Timer};
//!
//! #[derive(TagValue)]
//! enum Side { Buy, Sell }
//!
//! #[derive(Meters)]
//! struct Engine {
//!     /// Orders accepted.
//!     orders: Tagged<Counter, Side>,
//!     /// Time to match an order.
//!     latency: Timer,
//! }
//!
//! let registry = Registry::new();
//! let engine = Engine::register(&registry)?;
//!
//! engine.latency.time(|| engine.orders.with(Side::Buy).inc());
//!
//! let snapshot = registry.collect();
//! assert_eq!(snapshot.find("orders").tags(&[("side", "buy")]).counter()?, 1);
//! println!("{snapshot}");
//! # }
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! Each thread records into memory of its own, which is called its *shard*. So after a thread's first
//! use of a counter or a timer, recording takes no lock, atomic read-modify-write, fence or system
//! call. A *collection* adds up the shards of all threads, and gives a snapshot.
//!
//! # The names that you need first
//!
//! | Name | What it is for |
//! |---|---|
//! | [`Registry`] | It holds the meters of a program, and collects them |
//! | `#[derive(Meters)]` | It declares a struct whose fields are meters |
//! | [`Counter`] | A total that only rises, such as the number of orders |
//! | [`Gauge`] | A value that you set, such as the depth of a queue |
//! | [`Timer`] | Durations, with quantiles that are within 1% |
//! | [`Tagged`] | One meter for each value of a tag, such as each side of an order |
//! | [`TagValue`] | Derive it on an enum to use that enum as a tag |
//! | `#[timed]` | It times every call of a function |
//! | [`LoopWatch`] | It keeps each stall of a polling loop, with its stage, its cause and its stack |
//! | [`Snapshot`] | The result of one collection, which you can search, print and store |
//! | [`Collector`] | A thread that collects on a schedule, and runs the [exporters](export) |
//! | [`Error`] | The one error type |
//!
//! Everything else has its home in a [module](#modules). The manual starts at `docs/guide.md`.
//!
//! # Timing
//!
//! ```
//! # use std::time::Duration;
//! # let registry = shardmeter::Registry::new();
//! let latency = registry.timer("orders.latency", &[]);
//!
//! // Time a closure.
//! let price = latency.time(|| 42);
//!
//! // Time the rest of a scope. The guard records when it is dropped.
//! let guard = latency.start();
//! drop(guard);
//!
//! // Record a duration that you have measured yourself.
//! latency.record(Duration::from_micros(20));
//! ```
//!
//! To time a whole function, put `#[timed]` on it. To time async work, use [`Timer::time_future`]. To
//! time the stages of a loop with one read of the clock each, use [`LoopWatch::lap`].
//!
//! # Hot loops
//!
//! A handle such as [`Counter`] works on any thread, and finds that thread's shard at each call. Before
//! a hot loop, call [`local`](Counter::local) on the handle, or on your whole struct. The result stays
//! on its thread, points straight into the shard, and has its memory ready. The module [`cores`] pins
//! the loop, and keeps the library's own threads away from it.
//!
//! # Failures
//!
//! Registering through a struct or a builder returns a `Result`. Recording never fails or panics, and
//! neither do the *short forms* such as [`Registry::counter`], which return a handle that does nothing
//! when they cannot register. Such failures go to the registry's
//! [error handler](registry::RegistryBuilder::on_error), and are counted in `shardmeter.errors`.

#![cfg_attr(docsrs, feature(doc_cfg))]

mod error;
mod os;
mod simd;
mod sync;
mod table;

mod distribution;
mod loop_watch;
mod recorder;
mod shard;

pub mod binder;
pub mod bridge;
pub mod clock;
pub mod collector;
pub mod cores;
pub mod export;
pub mod filter;
pub mod id;
pub mod meter;
pub mod registry;
pub mod snapshot;
pub mod stall;
pub mod tags;
pub mod testing;

#[cfg(feature = "macros")]
pub use shardmeter_macros::{Meters, TagValue, timed};

#[cfg(feature = "macros")]
pub use crate::registry::declare::structs::Meters;
#[doc(inline)]
pub use crate::{
    collector::Collector,
    error::Error,
    loop_watch::LoopWatch,
    meter::{Counter, Gauge, Timer},
    registry::{
        Registry,
        family::{TagValue, Tagged},
    },
    snapshot::Snapshot,
};

// These work from the root too, but they are documented in their modules.
#[cfg(feature = "macros")]
#[doc(no_inline)]
pub use crate::meter::counted;
#[doc(no_inline)]
pub use crate::{
    binder::Binder,
    clock::{Clock, MockClock, Stamp},
    collector::{CollectorBuilder, Subscription},
    id::{Id, Kind, Metadata, TagPair, join_name},
    meter::{Sample, Summary, UpDownCounter},
    registry::{Builder, Config, Event, RegistryBuilder, Sampled, global, set_global},
    stall::LoopWatchBuilder,
    tags::{EnumFamily, Family, FamilyMember, LocalTagged, TagBuffer, TagSet, Tags},
};

/// What the derives expand to. It is no part of the API, and may change.
#[doc(hidden)]
pub mod __derive {
    pub use crate::registry::family::{TagRange, Width, count_sets, indexed_sets, join_keys};
    #[cfg(feature = "macros")]
    pub use crate::{
        meter::local::ToLocal,
        registry::declare::structs::{Flatten, Function, Keys, Place, Plain},
    };
}
