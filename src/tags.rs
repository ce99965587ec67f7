//! Meters whose tag values are given at each call.
//!
//! A *tag* is a key and a value, such as `side=buy`. Each combination of values is a series of its own.
//! Start with [`Tagged`], whose tags are an enum or a struct. It is built on the two *families*, which
//! need no derive.
//!
//! | Type | Its tags are | A call finds the series by |
//! |---|---|---|
//! | [`Tagged`] | an enum that derives [`TagValue`], or a struct that derives [`Tags`] | an index if all values are known, and otherwise a search |
//! | [`EnumFamily`] | an enum from [`tag_enum!`](crate::tag_enum), or a tuple of them | an index |
//! | [`Family`] | strings | a search that takes no lock |
//!
//! ```
//! use shardmeter::{Counter, Registry};
//!
//! let registry = Registry::new();
//! let requests = Counter::builder("requests").register_family(&registry, ["method"])?;
//! requests.with(["GET"]).inc();
//! assert_eq!(registry.collect().find("requests").tags(&[("method", "GET")]).counter()?, 1);
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! `docs/tags.md` is the guide.

#[cfg(feature = "macros")]
pub use shardmeter_macros::{TagValue, Tags};

pub use crate::registry::family::{
    EnumFamily, Family, FamilyMember, LocalFamily, LocalTagged, TagBuffer, TagSet, TagValue,
    Tagged, Tags,
};
