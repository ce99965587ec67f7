//! Metrics for loops that count nanoseconds.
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
//! The derives need the feature `macros`. `docs/guide.md` has one way to do each common thing.
//!
//! # Register, record, collect, read
//!
//! 1. **Register** once, and keep the struct. Its fields are a [`Counter`], a [`Gauge`], a [`Timer`], a
//!    [`Summary`] or another kind of [`meter`], alone or [`Tagged`]. Without the derive, a [`Builder`] makes
//!    each, and [`Registry`] has short forms. [`filter`]s rename, refuse and cap what is registered.
//! 2. **Record** from any thread, into that thread's own shard. After a thread's first use of a
//!    sharded meter there is no atomic read-modify-write, fence, lock or system call.
//! 3. **Collect** with [`Registry::collect`], or on a schedule with a [`Collector`].
//! 4. **Read** the [`Snapshot`], or [`export`] it.
//!
//! # Three ways to record
//!
//! | Form | It is | It costs | A snapshot sees it |
//! |---|---|---|---|
//! | [`Counter`] | `Clone + Send + Sync` | a thread-local lookup and an add | at once |
//! | [`Counter::local`] | for one thread | an add through a pointer | at once |
//! | [`Counter::batch`] | a plain `u64` | an add in a register | after a flush or drop |
//!
//! Timers and summaries have the same three.
//!
//! # Finding a stall
//!
//! A [`LoopWatch`] keeps each [`stall`] of a polling loop, with its stage, its cause and its stack.
//! [`Builder::slowest`] keeps any timer's worst samples, with when and where they happened.
//!
//! # Failures
//!
//! Builders return a `Result`. Short forms and recording never fail or panic: what they refuse goes
//! to the registry's [error handler](RegistryBuilder::on_error), and is counted in
//! `shardmeter.errors`.

#![cfg_attr(docsrs, feature(doc_cfg))]

mod clock;
mod error;
mod os;
mod simd;
mod sync;
mod table;

mod distribution;
mod id;
mod recorder;
mod shard;

pub mod cores;
pub mod filter;
pub mod meter;
pub mod snapshot;
pub mod stall;

mod collector;
mod loop_watch;
mod registry;

pub mod binder;
pub mod bridge;
pub mod export;
pub mod testing;

#[cfg(feature = "macros")]
pub use shardmeter_macros::{Meters, TagValue, Tags, counted, timed};

#[cfg(feature = "macros")]
pub use crate::registry::declare::structs::Meters;
pub use crate::{
    clock::{Clock, MockClock, Stamp},
    collector::{Collector, CollectorBuilder, Subscription},
    error::Error,
    id::{Id, Kind, Metadata, TagPair, join_name},
    loop_watch::{LoopWatch, LoopWatchBuilder},
    meter::{Counter, Gauge, Sample, Summary, Timer, UpDownCounter},
    registry::{
        Binder, Builder, Config, EnumFamily, Event, Family, FamilyMember, LocalFamily, LocalTagged,
        Registry, RegistryBuilder, Sampled, TagBuffer, TagSet, TagValue, Tagged, Tags, global,
        set_global,
    },
    snapshot::Snapshot,
};

/// What the derives expand to. It is no part of the API, and may change.
#[doc(hidden)]
pub mod __derive {
    pub use crate::registry::{TagRange, Width, count_sets, indexed_sets, join_keys};
    #[cfg(feature = "macros")]
    pub use crate::{
        meter::local::ToLocal,
        registry::declare::structs::{Flatten, Function, Keys, Place, Plain},
    };
}
