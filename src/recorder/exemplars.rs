//! Each thread's latest traced sample in each bucket: the storage of exemplars.

use std::array;

use super::seqlock::SeqLock;
use crate::{
    clock::{Clock, unix_nanos},
    os::memory::Row,
    shard::PerShard,
    sync::{AtomicU8, AtomicU64, Ordering::Relaxed},
};

/// Loom tracks each word, so it gets one.
pub(crate) const MAX_TRACE_ID_LEN: usize = if cfg!(shardmeter_loom) { 8 } else { 64 };

pub(crate) struct Exemplars(PerShard<Latest, usize>);

/// A sample as it is read back.
#[derive(Clone, Copy)]
pub(crate) struct Trace {
    id: [[u8; 8]; MAX_TRACE_ID_LEN / 8],
    len: usize,
    pub(crate) value: f64,
    pub(crate) unix_nanos: u64,
}

struct Latest {
    buckets: Row<Kept>,
    /// The time of day is slow to read, so it is read once for each tick of the coarse clock.
    tick: AtomicU64,
    unix_nanos: AtomicU64,
}

#[derive(Default)]
#[repr(C)]
struct Kept {
    version: SeqLock,
    /// Zero until there is one.
    len: AtomicU8,
    value: AtomicU64,
    unix_nanos: AtomicU64,
    id: [AtomicU64; MAX_TRACE_ID_LEN / 8],
}

impl Trace {
    pub(crate) fn id(&self) -> &[u8] {
        &self.id.as_flattened()[..self.len]
    }
}

impl Kept {
    #[inline]
    fn set(&self, id: &[u8], value: f64, unix_nanos: u64) {
        let (words, rest) = id.as_chunks();
        self.version.write(|| {
            self.len.store(id.len() as u8, Relaxed);
            self.value.store(value.to_bits(), Relaxed);
            self.unix_nanos.store(unix_nanos, Relaxed);
            for (kept, word) in self.id.iter().zip(words) {
                kept.store(u64::from_le_bytes(*word), Relaxed);
            }
            if let Some(kept) = self.id.get(words.len()).filter(|_| !rest.is_empty()) {
                kept.store(
                    rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
                    Relaxed,
                );
            }
        });
    }

    fn get(&self) -> Option<Trace> {
        let read = || Trace {
            id: array::from_fn(|at| self.id[at].load(Relaxed).to_le_bytes()),
            len: self.len.load(Relaxed).into(),
            value: f64::from_bits(self.value.load(Relaxed)),
            unix_nanos: self.unix_nanos.load(Relaxed),
        };
        (self.len.load(Relaxed) > 0).then(|| self.version.read(read))
    }
}

fn later(kept: Option<Trace>, other: Option<Trace>) -> Option<Trace> {
    kept.into_iter().chain(other).max_by_key(|trace| trace.unix_nanos)
}

impl Exemplars {
    pub(crate) fn new(buckets: usize) -> Self {
        Self(PerShard::new(buckets))
    }

    /// The id must not be empty or too long. With no memory for it, the sample is not kept.
    #[inline]
    pub(crate) fn keep(&self, bucket: usize, id: &str, value: f64, clock: &Clock) -> Option<()> {
        let (tick, mut lease) = (clock.coarse_nanos(), None);
        let latest = self.0.current(&mut lease, || latest(*self.0))?;
        if latest.tick.load(Relaxed) != tick {
            latest.tick.store(tick, Relaxed);
            latest.unix_nanos.store(unix_nanos(clock.system_time()), Relaxed);
        }
        latest.buckets[bucket].set(id.as_bytes(), value, latest.unix_nanos.load(Relaxed));
        Some(())
    }

    /// Makes this thread's room, so that keeping a sample allocates nothing.
    pub(crate) fn prepare(&self) {
        self.0.current(&mut None, || latest(*self.0));
    }

    /// The latest of each bucket that has one, on the chosen cores.
    pub(crate) fn latest(&self, chosen: impl Fn(Option<usize>) -> bool) -> Vec<Trace> {
        let (buckets, mut all) = (*self.0, self.0.read());
        let inherit = |heir: &Latest, ended: &Latest| {
            for (kept, other) in heir.buckets.iter().zip(&*ended.buckets) {
                let trace = later(kept.get(), other.get());
                trace.inspect(|trace| kept.set(trace.id(), trace.value, trace.unix_nanos));
            }
            Some(())
        };
        all.fold_ended(|| latest(buckets), inherit);
        let of = |bucket: usize| {
            all.iter()
                .filter(|(core, _)| chosen(*core))
                .fold(None, |kept, (_, one)| later(one.buckets[bucket].get(), kept))
        };
        (0..buckets).filter_map(of).collect()
    }
}

#[cold]
fn latest(buckets: usize) -> Option<Latest> {
    let (tick, unix_nanos) = Default::default();
    Some(Latest { buckets: Row::new(buckets)?, tick, unix_nanos })
}
