//! The [`Registry`], its settings, and the [`Builder`] that registers one meter.
//!
//! [`Registry::new`] suits most programs. [`RegistryBuilder`] adds filters, limits, expiry and an error
//! handler, and a [`Config`] reads such settings from a file. [`global`] is the registry that
//! `#[timed]` and the macros such as [`counter!`](crate::counter) use.
//!
//! ```
//! use shardmeter::{Counter, Registry, filter};
//!
//! let registry = Registry::builder().filter(filter::common_tags(&[("region", "east")])).build();
//! let orders = Counter::builder("orders").description("Orders accepted").register(&registry)?;
//! assert_eq!(orders.id().to_string(), "orders{region=east}");
//! # Ok::<(), shardmeter::Error>(())
//! ```

// Each folder has one job, and imports only the folders above it in this list:
//
// - `cache` holds handles that any thread can find with no lock.
// - `store` is the table of series, and the one path by which an id is admitted.
// - `functions` calls the meters that are functions.
// - `imports` reads other libraries' registries.
// - `delivery` hands snapshots to exporters, so that no exporter misses a count.
// - `collect` passes over all series, to make a snapshot or to expire the idle ones.
// - `declare` has the builders, and structs of meters.
// - `family` has the meters whose tag values are given at each call.
//
// The files beside them make up the `Registry` that users hold, which joins a store to its collection.

mod builder;
pub(crate) mod cache;
mod collect;
mod config;
pub(crate) mod declare;
mod delivery;
mod disabled;
pub(crate) mod family;
mod functions;
mod global;
pub(crate) mod handle;
mod imports;
mod lookup;
mod removal;
mod store;

pub use builder::RegistryBuilder;
pub(crate) use collect::Timekeeper;
pub use config::Config;
pub use declare::{Builder, Sampled};
pub(crate) use delivery::{Claim, DeltaCursor, ExportSubscription};
pub(crate) use family::{EnumFamily, Family, LocalFamily, LocalTagged, TagSet, Tagged, Tags};
pub use global::{global, set_global};
pub use handle::Registry;
pub use store::Event;
pub(crate) use store::{StallLog, StallSource};
