//! A pool of threads that do the blocking work of requests.
//!
//! Threads are reused, because starting or ending a thread interrupts every core that the process
//! runs on.
//!
//! Each job belongs to a *lane*, which is a named group with its own limit on concurrency. At most
//! `MAX_RUNNING_IN_LANE` jobs of one lane run at once. A job never waits for the jobs of another
//! lane, unless a new thread cannot be started.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
};

use arc_swap::ArcSwap;
use tokio::sync::oneshot;

use crate::{
    cores,
    error::{Error, contain_panic},
    os::fork::Generation,
};

const MAX_RUNNING_IN_LANE: usize = 4;
const MAX_IDLE: usize = 8;

/// The pool. Dropping it ends the threads, once they have finished their jobs.
pub(super) struct Workers {
    name: &'static str,
    shared: ArcSwap<Shared>,
}

#[derive(Default)]
struct Shared {
    generation: Generation,
    state: Mutex<State>,
    has_work: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<(String, Box<dyn Job>)>,
    /// The lane of each job that is running.
    running: Vec<String>,
    threads: usize,
    is_closed: bool,
}

trait Job: Send {
    fn is_awaited(&self) -> bool;

    /// Runs the job. `is_done` is called before the result is sent, so that the caller's next job
    /// finds this thread free.
    fn run(self: Box<Self>, is_done: &mut dyn FnMut());
}

impl<T: Send, F: FnOnce() -> T + Send> Job for (F, oneshot::Sender<T>) {
    fn is_awaited(&self) -> bool {
        !self.1.is_closed()
    }

    fn run(self: Box<Self>, is_done: &mut dyn FnMut()) {
        let (work, sender) = *self;
        let result = (!sender.is_closed()).then(|| contain_panic(work).ok()).flatten();
        is_done();
        result.map(|result| sender.send(result));
    }
}

impl Workers {
    pub(super) fn new(name: &'static str) -> Self {
        Self { name, shared: ArcSwap::default() }
    }

    /// Queues `work`, and returns a receiver for its result. The job is skipped if the receiver is
    /// dropped before the job starts. If `work` panics, the receiver gets no result.
    ///
    /// # Errors
    /// If the pool has no thread, and cannot start one.
    pub(super) fn run<T: Send + 'static>(
        &self,
        lane: &str,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<oneshot::Receiver<T>, Error> {
        let (shared, (sender, receiver)) = (self.of_this_process(), oneshot::channel());
        let mut state = shared.lock();
        // Abandoned jobs are dropped only after the lock is released, because dropping their
        // captured values may run user code.
        let (awaited, mut unawaited): (_, VecDeque<_>) =
            state.waiting.drain(..).partition(|(_, job)| job.is_awaited());
        state.waiting = awaited;
        state.waiting.push_back((lane.to_owned(), Box::new((work, sender))));
        let mut outcome = Ok(receiver);
        if state.threads < state.threads_wanted() {
            let shared = shared.clone();
            match cores::spawn(self.name, move || shared.serve()) {
                Ok(_) => state.threads += 1,
                Err(error) if state.threads == 0 => {
                    unawaited.append(&mut state.waiting);
                    outcome = Err(error);
                }
                Err(_) => {}
            }
        }
        drop(state);
        shared.has_work.notify_one();
        outcome
    }

    /// The pool's state for this process. A child of `fork` has none of its parent's threads, so it
    /// gets a new state.
    fn of_this_process(&self) -> Arc<Shared> {
        let shared = self.shared.load_full();
        if shared.generation.is_past() {
            self.shared.compare_and_swap(&shared, Arc::default());
            // Dropping the parent's jobs would wake the parent's tasks.
            std::mem::forget(shared);
            return self.shared.load_full();
        }
        shared
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let shared = self.of_this_process();
        shared.lock().is_closed = true;
        shared.has_work.notify_all();
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self) {
        let mut state = self.lock();
        loop {
            if let Some((lane, job)) = state.start_next() {
                drop(state);
                job.run(&mut || self.lock().finish(&lane));
                state = self.lock();
            } else if state.is_closed || state.threads > state.running.len() + MAX_IDLE {
                state.threads -= 1;
                return;
            } else {
                state = self.has_work.wait(state).unwrap_or_else(PoisonError::into_inner);
            }
        }
    }
}

impl State {
    fn running_in(&self, lane: &str) -> usize {
        self.running.iter().filter(|running| *running == lane).count()
    }

    /// How many jobs the lanes' limits allow to run now, including the jobs that are running.
    fn threads_wanted(&self) -> usize {
        let mut lanes: Vec<&String> =
            self.running.iter().chain(self.waiting.iter().map(|(lane, _)| lane)).collect();
        lanes.sort_unstable();
        lanes.chunk_by(PartialEq::eq).map(|jobs| jobs.len().min(MAX_RUNNING_IN_LANE)).sum()
    }

    fn start_next(&mut self) -> Option<(String, Box<dyn Job>)> {
        let has_room = |(lane, _): &(String, _)| self.running_in(lane) < MAX_RUNNING_IN_LANE;
        let next = self.waiting.remove(self.waiting.iter().position(has_room)?)?;
        self.running.push(next.0.clone());
        Some(next)
    }

    fn finish(&mut self, lane: &str) {
        if let Some(at) = self.running.iter().position(|running| running == lane) {
            self.running.swap_remove(at);
        }
    }
}
