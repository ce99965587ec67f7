//! The thread of one exporter.

use std::{sync::Arc, thread::ThreadId, time::Instant};

use crossbeam_channel::{Receiver, Sender, bounded, never, select_biased};

use super::{Export, feed::Feed};
use crate::{cores, error::Error, meter::Counter, registry::Registry};

/// Flushes that an exporter has yet to start. Only one that is stuck collects this many.
const MOST_CALLS: usize = 256;

pub(super) struct Worker {
    pub(super) name: String,
    pub(super) thread: ThreadId,
    /// If it is dropped with no last call, the thread just ends.
    calls: Sender<Call>,
    _life: Arc<()>,
}

/// Asks for an export now.
struct Call {
    is_last: bool,
    answer: Sender<Result<(), String>>,
}

impl Worker {
    /// The worker, and the channel that tells it to export.
    pub(super) fn start(
        registry: &Registry,
        name: String,
        export: Export,
    ) -> Result<(Self, Sender<()>), Error> {
        let ((waker, mut turns), (calls, asked)) = (bounded(1), bounded::<Call>(MOST_CALLS));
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
                        let waiting: Vec<Call> = asked.try_iter().chain([call]).collect();
                        let delivered = feed.deliver().inspect_err(|_| failures.inc());
                        if waiting.iter().any(|call| call.is_last) {
                            // The exporter closes its files first, so that `stop` finds them whole.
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

    /// Has all export at once, and returns each failure. A thread that is stuck is left alone.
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
        self.calls.try_send(Call { is_last, answer }).ok().map(|()| answered)
    }
}

fn answer(calls: Vec<Call>, delivered: &Result<(), String>) {
    calls.into_iter().for_each(|call| _ = call.answer.send(delivered.clone()));
}
