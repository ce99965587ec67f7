//! The counter, with its handle for one thread and its batch.

use std::time::Duration;

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup},
    local::to_local,
};
use crate::{
    distribution::{DistributionSettings, InvalidSetting, PassTime},
    error::Error,
    shard::{Cores, Count, LocalWord, ShardedWord, add_saturating},
    snapshot::Reading,
};

/// A meter for an integer total that only rises, such as a number of orders, packets or bytes.
///
/// Each thread adds to its own shard. A total that gets close to `u64::MAX` saturates at
/// `u64::MAX`.
///
/// ```
/// let registry = shardmeter::Registry::new();
/// let packets = registry.counter("packets", &[("port", "eth0")]);
/// packets.inc();
/// packets.local().add(2);
/// assert_eq!(registry.collect().find("packets").counter()?, 3);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct Counter {
    pub(crate) word: ShardedWord<Count, SeriesState>,
}

impl Counter {
    /// Adds one.
    #[inline]
    pub fn inc(&self) {
        self.word.update(|total| total.wrapping_add(1));
    }

    /// Adds `count`.
    #[inline]
    pub fn add(&self, count: u64) {
        self.word.update(move |total| add_saturating(total, count));
    }

    /// Adds `count`, and keeps it with `trace_id` as the counter's exemplar.
    ///
    /// The count is always added, but the exemplar is dropped if the trace id is empty or longer
    /// than 64 bytes. Each thread keeps its own exemplar, and allocates memory when it records its
    /// first. A snapshot has the latest exemplar of all threads.
    pub fn add_with_exemplar(&self, count: u64, trace_id: &str) {
        self.add(count);
        self.word.offer_exemplar(0, 1, trace_id, count as f64);
    }

    /// The current total. This takes a lock and reads every thread's shard, so do not call it in a
    /// hot loop.
    pub fn get(&self) -> u64 {
        if self.word.is_noop() { 0 } else { self.word.total(Cores::All) }
    }

    /// Returns a handle for the current thread only, which points directly at this thread's shard.
    pub fn local(&self) -> LocalCounter {
        LocalCounter { word: self.word.local() }
    }

    /// Returns a batch, which counts in a plain integer and adds that to the counter when it is
    /// flushed or dropped.
    #[inline]
    pub fn batch(&self) -> CounterBatch {
        CounterBatch { pending: 0, counter: self.clone() }
    }
}

impl MeterKind for Counter {
    fn check(_: &DistributionSettings) -> Result<(), InvalidSetting> {
        Ok(())
    }

    fn create(state: SeriesState, _: &Setup<'_>) -> Result<Self, Error> {
        Ok(Self { word: ShardedWord::new(state) })
    }

    fn first_unmet(&self, _: &Setup<'_>) -> Option<&'static str> {
        None
    }

    fn read(&self, cores: Cores, _: &mut ReaderState, _: &mut Pass<'_>) -> Reading {
        Reading::Counter(self.word.total(cores))
    }

    fn activity(&self, _: u64, _: PassTime) -> Option<u64> {
        Some(self.word.total(Cores::All))
    }

    fn step(&self) -> Option<Duration> {
        None
    }

    fn has_lacked_memory(&self) -> bool {
        self.word.has_lacked_memory()
    }

    fn cores(&self) -> Vec<Option<usize>> {
        self.word.cores()
    }
}

/// A handle of a [`Counter`] for one thread, from `Counter::local`. Snapshots see its additions
/// immediately.
///
/// The handle cannot be sent to another thread:
/// ```compile_fail,E0277
/// let local = shardmeter::Registry::new().counter("packets", &[]).local();
/// std::thread::spawn(move || local.inc());
/// ```
/// Send the counter instead, and create the local handle on the other thread:
/// ```
/// let packets = shardmeter::Registry::new().counter("packets", &[]);
/// std::thread::spawn(move || packets.local().inc());
/// ```
pub struct LocalCounter {
    word: LocalWord<Count, SeriesState>,
}

impl LocalCounter {
    /// Adds one.
    #[inline]
    pub fn inc(&self) {
        self.word.update(|total| total.wrapping_add(1));
    }

    /// Adds `count`.
    #[inline]
    pub fn add(&self, count: u64) {
        self.word.update(move |total| add_saturating(total, count));
    }

    /// Like [`Counter::add_with_exemplar`]. Most counters have no exemplars, so a local handle
    /// reserves no memory for them, and the thread's first exemplar allocates.
    pub fn add_with_exemplar(&self, count: u64, trace_id: &str) {
        self.add(count);
        self.word.offer_exemplar(0, 1, trace_id, count as f64);
    }
}

/// A batch of additions to a counter, from `Counter::batch`. It counts in a plain integer, which
/// can stay in a register. Snapshots see the additions only after the batch is flushed or dropped.
#[must_use = "a batch that is dropped at once counts nothing"]
pub struct CounterBatch {
    pending: u64,
    counter: Counter,
}

impl CounterBatch {
    /// Adds one.
    #[inline]
    pub fn inc(&mut self) {
        self.pending = self.pending.wrapping_add(1);
    }

    /// Adds `count`.
    #[inline]
    pub fn add(&mut self, count: u64) {
        self.pending = add_saturating(self.pending, count);
    }

    /// Adds the pending count to the counter, and resets the batch to zero.
    #[inline]
    pub fn flush(&mut self) {
        self.counter.add(std::mem::take(&mut self.pending));
    }
}

impl Drop for CounterBatch {
    #[inline]
    fn drop(&mut self) {
        self.flush();
    }
}

to_local!(Counter => LocalCounter);
identified!(Counter.word);
identified!(LocalCounter.word);
identified!(CounterBatch.counter.word);
