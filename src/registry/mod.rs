//! The registry. Each folder has one job, and imports only those above it in this list:
//!
//! | Folder | Its job |
//! |---|---|
//! | [`cache`] | Handles that any thread can find with no lock |
//! | [`store`] | The table of series, and the one path by which an id is admitted |
//! | [`functions`] | Calling the meters that are functions |
//! | [`imports`] | Reading other libraries' registries |
//! | [`delivery`] | Handing snapshots to exporters, so that none misses a count |
//! | [`collect`] | A pass over all series, and expiry |
//! | [`declare`] | Builders, and structs of meters |
//! | [`family`] | Meters whose tag values are given at each call |
//!
//! The files beside them are the [`Registry`] that users hold, which joins a store to its collection.

mod builder;
pub(crate) mod cache;
mod collect;
mod config;
pub(crate) mod declare;
mod delivery;
mod disabled;
mod family;
mod functions;
mod global;
mod handle;
mod imports;
mod lookup;
mod removal;
mod store;

pub use builder::RegistryBuilder;
pub(crate) use collect::Timekeeper;
pub use config::Config;
pub use declare::{Builder, Sampled};
pub(crate) use delivery::{Claim, DeltaCursor, ExportSubscription};
pub use family::{
    EnumFamily, Family, FamilyMember, LocalFamily, LocalTagged, TagBuffer, TagRange, TagSet,
    TagValue, Tagged, Tags, Width, count_sets, indexed_sets, join_keys,
};
pub use global::{global, set_global};
pub use handle::{Binder, Registry};
pub use store::Event;
pub(crate) use store::{StallLog, StallSource};
