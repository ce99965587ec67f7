//! The thread that reads a registry at each step of its windows, so that they move on time however
//! seldom it is collected. It runs while anything holds a [`Timekeeper`].

use std::{
    collections::BTreeSet,
    mem,
    panic::RefUnwindSafe,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::{
    clock::after,
    cores,
    distribution::start_of_step,
    os::fork::{self, Generation},
    registry::store::Store,
};

/// However short the steps, the thread rests this long between passes, and at least nine times as long
/// as it works.
const MIN_REST: Duration = Duration::from_millis(10);

/// The pass that the thread makes.
pub(super) trait TimedPass: Send + Sync {
    /// Returns when the pass began and how long it took, after any wait for a collection.
    fn keep_time(&self) -> (Duration, Duration);
}

pub(crate) struct Timekeeping {
    store: Arc<Store>,
    pass: Weak<dyn TimedPass>,
    state: Mutex<State>,
    /// The fork depth of the last process that started the thread anew.
    resumed: AtomicU32,
}

#[derive(Default)]
struct State {
    holders: usize,
    steps: BTreeSet<Duration>,
    thread: Option<TimeThread>,
}

struct TimeThread {
    /// Dropping this ends the thread.
    waker: Sender<()>,
    /// When the thread learnt of the latest step.
    since: Duration,
    generation: Generation,
}

/// Keeps time for a registry until it is dropped. A mock clock needs no thread: tests decide when to collect.
pub(crate) struct Timekeeper(Weak<Timekeeping>);

impl Timekeeper {
    pub(crate) fn new(timekeeping: &Arc<Timekeeping>) -> Self {
        timekeeping.add_holder();
        Self(Arc::downgrade(timekeeping))
    }
}

impl Drop for Timekeeper {
    fn drop(&mut self) {
        if let Some(timekeeping) = self.0.upgrade() {
            let mut state = timekeeping.lock();
            state.holders -= 1;
            if state.holders == 0 {
                state.thread = None;
            }
        }
    }
}

// A registry contains the panics of user code, so no pass leaves it half-changed.
impl RefUnwindSafe for Timekeeping {}

impl Timekeeping {
    pub(super) fn new(store: Arc<Store>, pass: Weak<impl TimedPass + 'static>) -> Self {
        Self { store, pass, state: Mutex::default(), resumed: AtomicU32::new(0) }
    }

    /// With no [`Timekeeper`] to undo it, this keeps time for as long as the registry lives.
    pub(crate) fn add_holder(self: &Arc<Self>) {
        self.lock().holders += 1;
        self.start();
    }

    /// Has the thread make a pass at every multiple of `step`.
    pub(crate) fn add_step(&self, step: Duration) {
        let mut state = self.lock();
        if state.steps.insert(step)
            && let Some(thread) = &mut state.thread
        {
            thread.since = self.store.clock.uptime();
            let _ = thread.waker.try_send(());
        }
    }

    /// Starts the thread anew in a child of `fork`, which inherits the holders but not the thread.
    #[inline]
    pub(crate) fn resume(self: &Arc<Self>) {
        let depth = Generation::default().depth();
        if self.resumed.load(Relaxed) != depth {
            self.resumed.store(depth, Relaxed);
            self.start();
        }
    }

    pub(super) fn timekeeper_since(&self) -> Option<Duration> {
        self.lock().thread.as_ref().map(|thread| thread.since)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        mem::forget(state.thread.take_if(|thread| thread.generation.is_past()));
        state
    }

    fn start(self: &Arc<Self>) {
        let mut state = self.lock();
        if state.holders == 0 || state.thread.is_some() || self.store.clock.is_mock() {
            return;
        }
        let ((waker, woken), this) = (bounded(1), Arc::downgrade(self));
        let started = cores::spawn("shardmeter-time", move || run(&this, &woken));
        let (since, generation) = (self.store.clock.uptime(), Generation::default());
        state.thread = started.is_ok().then_some(TimeThread { waker, since, generation });
        drop(state);
        if let Err(error) = started {
            self.store.reporter.report(&error);
        }
    }

    /// Makes a pass, and returns how long to rest after it. `None` if the registry has been dropped.
    fn make_pass(&self) -> Option<Duration> {
        let pass = self.pass.upgrade()?;
        // With no step there is nothing to read, and the table's pending changes keep themselves small.
        let has_steps = !self.lock().steps.is_empty();
        let (began, work) = if has_steps { pass.keep_time() } else { Default::default() };
        let end = |&step: &Duration| start_of_step(began, step).saturating_add(step);
        let next = self.lock().steps.iter().map(end).min().unwrap_or(Duration::MAX);
        Some(next.saturating_sub(self.store.clock.uptime()).max(MIN_REST).max(9 * work))
    }
}

fn run(timekeeping: &Weak<Timekeeping>, woken: &Receiver<()>) {
    let make_pass = || {
        let _hold = fork::hold();
        timekeeping.upgrade().and_then(|timekeeping| timekeeping.make_pass())
    };
    while let Some(rest) = make_pass() {
        if woken.recv_deadline(after(Instant::now(), rest)) == Err(RecvTimeoutError::Disconnected) {
            return;
        }
    }
}
