//! The main loop of the collector's thread, which collects, publishes and wakes the exporters.

use std::{sync::Arc, time::Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::{schedule::Schedule, subscribers::Subscribers};
use crate::{
    meter::{Gauge, Sample, Timer},
    registry::Registry,
    snapshot::Snapshot,
};

pub(super) struct Loop {
    registry: Registry,
    subscribers: Arc<Subscribers>,
    duration: Timer,
    series: Gauge,
}

impl Loop {
    pub(super) fn new(registry: &Registry, subscribers: Arc<Subscribers>) -> Self {
        let duration = Timer::builder("shardmeter.collector.duration")
            .description("Time to collect one snapshot");
        let series = Gauge::builder("shardmeter.collector.series")
            .description("Series in the previous snapshot");
        let (duration, series) = (duration.register_own(registry), series.register_own(registry));
        Self { registry: registry.clone(), subscribers, duration, series }
    }

    /// Collects on schedule until `flushes` is closed, then returns a final snapshot. Each message
    /// on `flushes` requests a collection now, and is dropped to signal that the collection is
    /// done.
    pub(super) fn run(
        self,
        mut schedule: Schedule,
        mut exports: Vec<(Schedule, Sender<()>)>,
        flushes: &Receiver<Sender<()>>,
    ) -> Arc<Snapshot> {
        loop {
            let next =
                exports.iter().map(|export| export.0.next()).fold(schedule.next(), Instant::min);
            let flush = flushes.recv_deadline(next);
            let (due, snapshot, done) = (Instant::now(), self.collect(), Instant::now());
            if schedule.take_turn(due, done) || !matches!(flush, Err(RecvTimeoutError::Timeout)) {
                self.subscribers.publish(&snapshot);
            }
            if matches!(flush, Err(RecvTimeoutError::Disconnected)) {
                self.subscribers.close();
                return snapshot;
            }
            for (schedule, waker) in &mut exports {
                // During a flush, `Collector::flush` calls each exporter itself.
                if schedule.take_turn(due, done) && flush.is_err() {
                    // If the exporter already has a turn pending, this turn merges into it.
                    let _ = waker.try_send(());
                }
            }
        }
    }

    fn collect(&self) -> Arc<Snapshot> {
        let sample = Sample::start(self.registry.clock());
        let snapshot = self.registry.collect();
        sample.stop(&self.duration);
        self.series.set(snapshot.len() as f64);
        snapshot
    }
}
