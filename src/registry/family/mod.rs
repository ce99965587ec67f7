//! Meters of one name, whose tag values are given at each call.
//!
//! Values that are [`strings`] are looked up in a cache, which a thread can have for itself ([`local`]).
//! Values from a [`fixed`] set index an array. Typed tags choose between the two ([`tagged`]).

#[cfg(feature = "macros")]
mod fields;
mod fixed;
mod key;
mod local;
mod member;
mod parts;
mod strings;
mod tagged;
mod template;
mod timed;
mod value;

pub use fixed::{EnumFamily, TagSet};
pub use local::LocalFamily;
pub use member::FamilyMember;
pub use parts::{TagRange, join_keys};
pub use strings::Family;
pub use tagged::{LocalTagged, Tagged, Tags, Width, count_sets, indexed_sets};
pub use value::{TagBuffer, TagValue};
