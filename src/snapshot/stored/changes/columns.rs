//! The columns of one record, each of which is compressed on its own.

use std::mem;

use miniz_oxide::{
    deflate::core::{
        CompressionStrategy, CompressorOxide, TDEFLFlush, compress_to_output,
        create_comp_flags_from_zip_params,
    },
    inflate::decompress_to_vec_with_limit,
};
use serde::{Serialize, de::DeserializeOwned};

/// The `Step` of each series, and which of its parts changed.
pub(super) const STEPS: usize = 0;
/// Ids, metadata and stalls.
pub(super) const TEXT: usize = 1;
/// The parts of a reading that have no column of their own.
pub(super) const REST: usize = 2;
/// The columns from this index on are close to random. Searching them for repeats does more harm
/// than good, so they get Huffman coding only.
const FIRST_NOISY: usize = 3;
pub(super) const COUNTERS: usize = 3;
pub(super) const SIZES: usize = 4;
pub(super) const NEW_INDEXES: usize = 5;
pub(super) const NEW_COUNTS: usize = 6;
pub(super) const ZERO_RUNS: usize = 7;
/// The first of the columns for prediction errors in bucket counts. There is one column for each
/// doubling of the expected count.
pub(super) const FIRST_ERRORS: usize = 8;
pub(super) const COLUMNS: usize = 24;

pub(super) const MALFORMED: &str = "its changes are malformed";

/// Collects and compresses the columns. It reuses its buffers and compression tables between
/// records, because freeing that much memory can interrupt every core.
pub(super) struct ColumnWriter {
    columns: [Vec<u8>; COLUMNS],
    compressors: [Box<CompressorOxide>; 2],
    packed: Vec<u8>,
}

pub(super) fn append(bytes: &mut Vec<u8>, value: &impl Serialize) {
    *bytes = postcard::to_extend(value, mem::take(bytes)).expect("a `Vec` takes any stored value");
}

impl ColumnWriter {
    pub(super) fn new() -> Self {
        let compressor = |strategy: CompressionStrategy| {
            let (level, without_zlib_header) = (6, -15);
            let flags =
                create_comp_flags_from_zip_params(level, without_zlib_header, strategy as i32);
            Box::new(CompressorOxide::new(flags))
        };
        let compressors =
            [CompressionStrategy::Default, CompressionStrategy::HuffmanOnly].map(compressor);
        Self { columns: Default::default(), compressors, packed: Vec::new() }
    }

    pub(super) fn put(&mut self, column: usize, value: impl Serialize) {
        append(&mut self.columns[column], &value);
    }

    /// Appends each column's length to `out`. For a column that is not empty, the length of its
    /// compressed form follows, and then the compressed bytes.
    pub(super) fn finish(&mut self, out: &mut Vec<u8>) {
        for (at, column) in self.columns.iter_mut().enumerate() {
            append(out, &column.len());
            if !column.is_empty() {
                let (compressor, packed) =
                    (&mut self.compressors[usize::from(at >= FIRST_NOISY)], &mut self.packed);
                compressor.reset();
                packed.clear();
                compress_to_output(compressor, column, TDEFLFlush::Finish, |piece| {
                    packed.extend_from_slice(piece);
                    true
                });
                append(out, &packed.len());
                out.extend_from_slice(packed);
                column.clear();
            }
        }
    }
}

/// Each column, and how much of it has been read.
pub(super) struct ColumnReader(Vec<(Vec<u8>, usize)>);

impl ColumnReader {
    /// Decompresses the columns. Returns `None` if they would take more than `limit` bytes.
    pub(super) fn new(mut bytes: &[u8], mut limit: usize) -> Result<Option<Self>, &'static str> {
        let mut columns = Vec::new();
        for _ in 0..COLUMNS {
            let len: usize;
            (len, bytes) = postcard::take_from_bytes(bytes).or(Err(MALFORMED))?;
            let Some(left) = limit.checked_sub(len) else { return Ok(None) };
            let mut column = Vec::new();
            if len > 0 {
                let packed: &[u8];
                (packed, bytes) = postcard::take_from_bytes(bytes).or(Err(MALFORMED))?;
                column = decompress_to_vec_with_limit(packed, len).or(Err(MALFORMED))?;
            }
            columns.push((column, 0));
            limit = left;
        }
        Ok(Some(Self(columns)))
    }

    pub(super) fn take<T: DeserializeOwned>(&mut self, column: usize) -> Result<T, &'static str> {
        let (bytes, read) = &mut self.0[column];
        let (value, rest) = postcard::take_from_bytes(&bytes[*read..]).or(Err(MALFORMED))?;
        *read = bytes.len() - rest.len();
        Ok(value)
    }

    pub(super) fn has_more(&self, column: usize) -> bool {
        self.0[column].1 < self.0[column].0.len()
    }
}
