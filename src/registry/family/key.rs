//! Tag values packed into words, to hash and compare without loops or calls.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::id::hash_text;

/// Two words for each value. They hold one of up to 15 bytes in full, with its length on top.
#[derive(Clone, Copy)]
pub(super) struct Key<const N: usize> {
    words: [[u64; 2]; N],
}

/// In the place of the length of a value that is only hashed.
const LONG: u64 = 1 << 63;

pub(super) fn random_seed() -> u64 {
    // Loom needs each run to take the same steps.
    if cfg!(shardmeter_loom) { 0x9e37_79b9_7f4a_7c15 } else { RandomState::default().hash_one(0) }
}

#[inline(always)]
pub(super) fn is_long(value: &str) -> bool {
    value.len() > 15
}

impl<const N: usize> Key<N> {
    #[inline(always)]
    pub(super) fn new(values: [&str; N]) -> Self {
        let mut words = [[0; 2]; N];
        for at in 0..N {
            words[at] = pack(values[at]);
        }
        Self { words }
    }

    #[inline(always)]
    pub(super) fn hash(&self, seed: u64) -> u64 {
        self.words.iter().fold(seed, |hash, [first, last]| {
            let product = u128::from(first ^ hash) * u128::from(last ^ seed.rotate_left(32));
            product as u64 ^ (product >> 64) as u64
        })
    }

    #[inline(always)]
    pub(super) fn equals(&self, other: &Self) -> bool {
        let pairs = self.words.as_flattened().iter().zip(other.words.as_flattened());
        pairs.fold(0, |difference, (ours, theirs)| difference | (ours ^ theirs)) == 0
    }

    #[inline(always)]
    pub(super) fn has_long_value(&self) -> bool {
        self.words.iter().fold(0, |any, words| any | words[1]) & LONG != 0
    }
}

/// The first and the last bytes, which overlap where the value is short.
#[inline(always)]
fn pack(value: &str) -> [u64; 2] {
    let (bytes, len) = (value.as_bytes(), value.len());
    let four = |at: usize| u64::from(u32::from_le_bytes(chunk(bytes, at)));
    let eight = |at: usize| u64::from_le_bytes(chunk(bytes, at));
    let [first, last] = match len {
        4..8 => [four(0), four(len - 4)],
        1..4 => [u64::from(bytes[0]) | u64::from(bytes[len / 2]) << 8, bytes[len - 1].into()],
        8..16 => [eight(0), eight(len - 8) >> 8],
        0 => [0, 0],
        _ => return [hash_long(value), LONG],
    };
    [first, last | (len as u64) << 56]
}

#[inline(always)]
fn chunk<const LEN: usize>(bytes: &[u8], at: usize) -> [u8; LEN] {
    bytes[at..][..LEN].try_into().unwrap_or([0; LEN])
}

#[cold]
#[inline(never)]
fn hash_long(value: &str) -> u64 {
    hash_text(value)
}
