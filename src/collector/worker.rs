//! Runs one exporter on its own thread.

use std::{sync::Arc, thread::ThreadId, time::Instant};

use crossbeam_channel::{Receiver, Sender, bounded, never, select_biased};

use super::{Export, feed::Feed};
use crate::{cores, error::Error, meter::Counter, registry::Registry};

/// The maximum number of flush requests that can wait for an exporter. Only a stuck exporter
/// reaches this limit.
const MAX_PENDING_FLUSHES: usize = 256;

pub(super) struct Worker {
    pub(super) name: String,
    pub(super) thread: ThreadId,
    /// Sends flush requests. If this sender is dropped before a request with `is_last`, the thread
    /// ends without a final export.
    calls: Sender<FlushRequest>,
    _life: Arc<()>,
}

/// A request to export now, from a flush or a stop.
struct FlushRequest {
    is_last: bool,
    answer: Sender<Result<(), String>>,
}

impl Worker {
    /// Starts the exporter's thread. Returns the worker, and the sender that triggers a scheduled
    /// export.
    pub(super) fn start(
        registry: &Registry,
        name: String,
        export: Export,
    ) -> Result<(Self, Sender<()>), Error> {
        let ((waker, mut turns), (calls, asked)) =
            (bounded(1), bounded::<FlushRequest>(MAX_PENDING_FLUSHES));
        let failures = Counter::builder("shardmeter.export.failures").tag("exporter", &name);
        let failures =
            failures.description("Exports that were not delivered").register_own(registry);
        let life = Arc::new(());
        let mut feed = Feed::new(&name, Arc::downgrade(&life), export, registry.subscribe());
        let (registry, exporter) = (registry.clone(), name.clone());
        let thread = cores::spawn("shardmeter-export", move || {
            // Before Rust 1.90, a write to a Unix stream can raise `SIGPIPE`.
            crate::os::signals::block_broken_pipe();
            loop {
                select_biased! {
                    recv(asked) -> call => {
                        let Ok(call) = call else { return };
                        let waiting: Vec<FlushRequest> = asked.try_iter().chain([call]).collect();
                        let delivered = feed.deliver().inspect_err(|_| failures.inc());
                        if waiting.iter().any(|call| call.is_last) {
                            // Drop the exporter before answering, so that its files are closed and
                            // complete when `stop` returns.
                            drop(feed);
                            return answer(waiting, &delivered);
                        }
                        answer(waiting, &delivered);
                    },
                    recv(turns) -> turn => if turn.is_err() {
                        turns = never();
                    } else if let Err(cause) = feed.deliver() {
                        failures.inc();
                        registry.report(&Error::Export { failures: vec![(exporter.clone(), cause)] });
                    },
                }
            }
        })?;
        Ok((Self { name, thread: thread.thread().id(), calls, _life: life }, waker))
    }

    /// Makes all workers export concurrently, and waits for them until `deadline`. Returns the name
    /// and the cause for each failure. A stuck thread is left running.
    pub(super) fn flush_all(
        workers: &[Self],
        is_last: bool,
        deadline: Instant,
    ) -> Vec<(String, String)> {
        let answers: Vec<_> = workers.iter().map(|worker| worker.call(is_last)).collect();
        let failure = |answer: Option<Receiver<Result<(), String>>>| match answer
            .map(|answer| answer.recv_deadline(deadline))
        {
            Some(Ok(delivered)) => delivered.err(),
            Some(Err(error)) if error.is_disconnected() => {
                Some("it panicked as it was dropped".into())
            }
            _ => Some("it did not finish within the stop timeout".into()),
        };
        let each = workers.iter().zip(answers);
        each.filter_map(|(worker, answer)| Some((worker.name.clone(), failure(answer)?))).collect()
    }

    fn call(&self, is_last: bool) -> Option<Receiver<Result<(), String>>> {
        let (answer, answered) = bounded(1);
        self.calls.try_send(FlushRequest { is_last, answer }).ok().map(|()| answered)
    }
}

fn answer(calls: Vec<FlushRequest>, delivered: &Result<(), String>) {
    calls.into_iter().for_each(|call| _ = call.answer.send(delivered.clone()));
}
