//! The header of a record. Its magic bytes and checksum let a reader find the next record after
//! damaged data.

use crate::snapshot::Snapshot;

/// The bytes at the start of every record, and therefore at the start of every compact recording.
pub const MAGIC: [u8; 8] = *b"\x89SMR\r\n\x1a\n";
/// The version of the record format. Increase it whenever the format changes, and keep the ability
/// to read the old format.
const VERSION: u8 = 1;
/// The value of `Snapshot::FORMAT_VERSION` that version 1 of the record format uses.
const FIRST_SNAPSHOT_VERSION: u8 = 3;
pub(super) const LEN: usize = 36;

const IS_WHOLE: u8 = 1;
const IS_INTERVAL: u8 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    /// The version of the record format, and then the version of the snapshot types inside the
    /// record.
    pub(super) versions: [u8; 2],
    pub(super) is_interval: bool,
    pub(super) taken: u64,
    pub(super) len: u32,
    pub(super) checksum: u32,
    /// The checksum of the previous record. It is `None` for the first record of a block.
    pub(super) follows: Option<u32>,
}

impl Header {
    pub(super) const VERSIONS: [u8; 2] = [VERSION, Snapshot::FORMAT_VERSION as u8];

    pub(super) fn to_bytes(self) -> [u8; LEN] {
        let flags =
            u8::from(self.follows.is_none()) * IS_WHOLE + u8::from(self.is_interval) * IS_INTERVAL;
        let mut bytes = [0; LEN];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..11].copy_from_slice(&[self.versions[0], self.versions[1], flags]);
        bytes[12..20].copy_from_slice(&self.taken.to_le_bytes());
        let words = [self.len, self.checksum, self.follows.unwrap_or(0)].map(u32::to_le_bytes);
        bytes[20..32].copy_from_slice(words.as_flattened());
        let own_checksum = crc32fast::hash(&bytes[..32]);
        bytes[32..].copy_from_slice(&own_checksum.to_le_bytes());
        bytes
    }

    /// Returns `None` unless `bytes` begins with a complete, undamaged header.
    pub(super) fn parse(bytes: &[u8]) -> Option<Self> {
        let bytes: &[u8; LEN] = bytes.first_chunk().filter(|bytes| bytes.starts_with(&MAGIC))?;
        let word = |at: usize| bytes[at..].first_chunk().copied().map(u32::from_le_bytes);
        (word(32)? == crc32fast::hash(&bytes[..32])).then_some(Self {
            versions: [bytes[8], bytes[9]],
            is_interval: bytes[10] & IS_INTERVAL != 0,
            taken: u64::from_le_bytes(*bytes[12..].first_chunk()?),
            len: word(20)?,
            checksum: word(24)?,
            follows: word(28).filter(|_| bytes[10] & IS_WHOLE == 0),
        })
    }

    pub(super) fn check_versions(&self) -> Result<(), String> {
        match self.versions {
            [VERSION, FIRST_SNAPSHOT_VERSION] => Ok(()),
            [records, snapshots] => Err(format!(
                "it has format version {records}.{snapshots}, and this release of shardmeter reads \
                 {VERSION}.{FIRST_SNAPSHOT_VERSION}; install a newer shardmeter"
            )),
        }
    }
}

/// The offset of the next possible start of a record, which is at least 1. If `MAGIC` is not found,
/// the last few bytes are not skipped, because they may be the beginning of it.
pub(super) fn bytes_to_skip(bytes: &[u8]) -> usize {
    let next = memchr::memmem::find(bytes.get(1..).unwrap_or_default(), &MAGIC);
    next.map_or(bytes.len().saturating_sub(MAGIC.len() - 1).max(1), |at| at + 1)
}
