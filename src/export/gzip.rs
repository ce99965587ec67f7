//! Compression of bodies.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};

/// Compresses into an empty buffer. Metrics repeat themselves so much that the fastest level loses little.
pub(super) fn gzip(body: &[u8], empty: Vec<u8>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(empty, Compression::fast());
    encoder.write_all(body).and_then(|()| encoder.finish()).expect("a `Vec` takes any write")
}
