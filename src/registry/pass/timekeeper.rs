//! The thread that reads a registry at each step of its windows, so that they move on time however
//! seldom it is collected. It runs while anything holds a [`Timekeeper`].

use std::{
    collections::BTreeSet,
    mem,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::{
    clock::{Clock, after},
    cores,
    distribution::start_of_step,
    os::fork::{self, Generation},
    registry::{Inner, Registry},
};

/// However short the steps, it rests this long between passes, and at least nine times as long as
/// it works.
const LEAST_REST: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(in crate::registry) struct Timekeeping {
    state: Mutex<State>,
    /// The depth of the last child that resumed it.
    resumed: AtomicU32,
}

#[derive(Default)]
struct State {
    holders: usize,
    steps: BTreeSet<Duration>,
    thread: Option<Running>,
}

struct Running {
    /// Dropped to end the thread.
    waker: Sender<()>,
    /// When it learnt of the latest step.
    since: Duration,
    generation: Generation,
}

/// Keeps time for a registry until it is dropped. A mock clock needs none: tests decide when to look.
pub(crate) struct Timekeeper(Weak<Inner>);

impl Timekeeper {
    pub(crate) fn new(registry: &Registry) -> Self {
        let inner = &registry.inner;
        inner.collection.timekeeping.lock().holders += 1;
        inner.start_timekeeping();
        Self(Arc::downgrade(inner))
    }

    /// Keeps time for as long as the registry lives, with a pass at least every `step`.
    pub(in crate::registry) fn for_life(registry: &Registry, step: Duration) {
        registry.inner.collection.timekeeping.add_step(step, registry.clock());
        // With no registry to tell, its drop gives nothing back.
        Self::new(registry).0 = Weak::new();
    }
}

impl Drop for Timekeeper {
    fn drop(&mut self) {
        if let Some(inner) = self.0.upgrade() {
            let mut state = inner.collection.timekeeping.lock();
            state.holders -= 1;
            if state.holders == 0 {
                state.thread = None;
            }
        }
    }
}

impl Timekeeping {
    fn lock(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        mem::forget(state.thread.take_if(|thread| thread.generation.is_past()));
        state
    }

    pub(in crate::registry) fn add_step(&self, step: Duration, clock: &Clock) {
        let mut state = self.lock();
        if state.steps.insert(step)
            && let Some(thread) = &mut state.thread
        {
            thread.since = clock.uptime();
            let _ = thread.waker.try_send(());
        }
    }

    pub(super) fn kept_since(&self) -> Option<Duration> {
        self.lock().thread.as_ref().map(|thread| thread.since)
    }

    fn next_step_after(&self, time: Duration) -> Duration {
        let ends = |&step: &Duration| start_of_step(time, step).saturating_add(step);
        self.lock().steps.iter().map(ends).min().unwrap_or(Duration::MAX)
    }
}

impl Inner {
    /// A child of `fork` has no thread for the timekeepers that it inherited.
    #[inline]
    pub(in crate::registry) fn resume_timekeeping(self: &Arc<Self>) {
        let (resumed, depth) =
            (&self.collection.timekeeping.resumed, Generation::default().depth());
        if resumed.load(Relaxed) != depth {
            resumed.store(depth, Relaxed);
            self.start_timekeeping();
        }
    }

    fn start_timekeeping(self: &Arc<Self>) {
        let mut state = self.collection.timekeeping.lock();
        if state.holders == 0 || state.thread.is_some() || self.clock.is_mock() {
            return;
        }
        let ((waker, woken), registry) = (bounded(1), Arc::downgrade(self));
        let started = cores::spawn_unpinned("shardmeter-time", move || run(&registry, &woken));
        let (since, generation) = (self.clock.uptime(), Generation::default());
        state.thread = started.is_ok().then_some(Running { waker, since, generation });
        drop(state);
        if let Err(error) = started {
            self.reporter.report(&error);
        }
    }
}

fn run(registry: &Weak<Inner>, woken: &Receiver<()>) {
    while let Some(inner) = registry.upgrade() {
        let hold = fork::hold();
        let timekeeping = &inner.collection.timekeeping;
        // With no step there is nothing to read, and news keep themselves small.
        let has_steps = !timekeeping.lock().steps.is_empty();
        let (looked, work) = if has_steps { inner.keep_time() } else { Default::default() };
        let until_next = timekeeping.next_step_after(looked).saturating_sub(inner.clock.uptime());
        drop((inner, hold));
        let next = after(Instant::now(), until_next.max(LEAST_REST).max(9 * work));
        if woken.recv_deadline(next) == Err(RecvTimeoutError::Disconnected) {
            return;
        }
    }
}
