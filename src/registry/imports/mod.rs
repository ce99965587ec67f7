//! Other libraries' registries. Each is a [`source`] that a collection calls as it does a function. Each
//! [`series`] that it gives becomes a meter of ours, so filters, limits and conflicts treat it as any other.

mod series;
mod source;

pub(super) use source::Source;
