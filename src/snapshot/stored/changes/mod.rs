//! A snapshot as its changes from the one before, which is what a compact recording stores.
//! `docs/formats.md` describes the bytes.
//!
//! The [`Encoder`] and the [`Decoder`] remember the same things of the last snapshot, and so make the same
//! predictions. Only the errors of those predictions are written. They are sorted into [`columns`] of
//! numbers that are alike, which deflate then packs almost as tightly as they can be packed.

mod buckets;
mod columns;
mod decoder;
mod encoder;
mod values;

pub(crate) use decoder::Decoder;
pub(crate) use encoder::Encoder;
