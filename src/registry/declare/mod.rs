//! Describes meters before they are registered, either one at a time with a [`builder`] or as the
//! fields of a struct.

mod builder;
#[cfg(feature = "macros")]
pub(crate) mod structs;

pub use builder::{Builder, Sampled};
