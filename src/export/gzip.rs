//! Compresses the bodies of HTTP requests and replies with gzip.

use std::{io::Write, sync::Mutex};

use flate2::{Compression, Crc, write::DeflateEncoder};

/// The gzip header (RFC 1952) for deflate at its fastest level, with no file name, no time and an
/// unknown operating system.
const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 4, 255];

/// An encoder that is kept for reuse. An encoder has 300 KB of tables, which the allocator would
/// otherwise unmap after each use. `GzEncoder` cannot be reused, so this is a raw deflate encoder,
/// and `gzip` writes the header and the trailer itself.
static SPARE: Mutex<Option<DeflateEncoder<Vec<u8>>>> = Mutex::new(None);

/// Compresses `body` into `output`, which must be empty. Metrics are so repetitive that the fastest
/// level compresses nearly as well as the others.
pub(super) fn gzip(body: &[u8], mut output: Vec<u8>) -> Vec<u8> {
    // Never block on the lock: a child of `fork` may inherit it locked, with no thread to unlock
    // it.
    let spare = SPARE.try_lock().ok().and_then(|mut spare| spare.take());
    let mut encoder = spare.unwrap_or_else(|| DeflateEncoder::new(Vec::new(), Compression::fast()));
    output.extend(HEADER);
    *encoder.get_mut() = output;
    let written = encoder.write_all(body).and_then(|()| encoder.reset(Vec::new()));
    if let Ok(mut spare) = SPARE.try_lock() {
        *spare = Some(encoder);
    }

    let (mut output, mut checksum) = (written.expect("a `Vec` takes any write"), Crc::new());
    checksum.update(body);
    output.extend([checksum.sum(), checksum.amount()].map(u32::to_le_bytes).as_flattened());
    output
}

#[cfg(test)]
mod tests {
    use std::io::read_to_string;

    use flate2::read::GzDecoder;

    #[test]
    fn bodies_that_share_an_encoder_each_unpack_alone() {
        for body in ["jobs 1\n".repeat(50_000), String::new(), "jobs 2\n".to_owned()] {
            let packed = super::gzip(body.as_bytes(), Vec::new());
            assert_eq!(read_to_string(GzDecoder::new(&packed[..])).unwrap(), body);
        }
    }
}
