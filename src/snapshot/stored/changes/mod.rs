//! Encodes a snapshot as its changes from the previous snapshot, which is what a compact recording
//! stores. `docs/formats.md` describes the bytes.
//!
//! The [`Encoder`] and the [`Decoder`] keep the same state about the previous snapshot, and so make
//! the same predictions. Only the errors of those predictions are written. The errors are grouped
//! into [`columns`] of similar numbers, which deflate then compresses almost optimally.

mod buckets;
mod columns;
mod decoder;
mod encoder;
mod values;

pub(crate) use decoder::Decoder;
pub(crate) use encoder::Encoder;
