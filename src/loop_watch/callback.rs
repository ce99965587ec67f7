//! Runs a user's `on_stall` callback. Each callback has its own thread, so a slow callback delays
//! nothing else.

use std::{
    fmt,
    panic::AssertUnwindSafe,
    sync::{
        Arc,
        atomic::{
            AtomicU64,
            Ordering::{Acquire, Relaxed, Release},
        },
    },
};

use crossbeam_channel::Sender;

use crate::{Error, Registry, cores, error::contain_panic, snapshot::stalls::Stall};

const MAX_WAITING: usize = 1024;

/// The user's callback. `AssertUnwindSafe` is justified because its panics are caught, and this
/// crate never sees the state that a panic leaves behind.
#[derive(Clone)]
pub(super) struct Callback(Arc<AssertUnwindSafe<Box<StallFn>>>);

type StallFn = dyn Fn(&Stall) + Send + Sync;

impl Callback {
    pub(super) fn new(callback: impl Fn(&Stall) + Send + Sync + 'static) -> Self {
        Self(Arc::new(AssertUnwindSafe(Box::new(callback))))
    }

    /// Starts the callback's thread, which ends once the queue has been dropped and is empty.
    pub(super) fn start(self, registry: Registry, name: &str) -> Result<CallbackQueue, Error> {
        let (sender, receiver) = crossbeam_channel::bounded(MAX_WAITING);
        let queue = CallbackQueue { sender, counts: Arc::default() };
        let (counts, what) = (queue.counts.clone(), format!("on_stall of the loop `{name}`"));
        cores::spawn("shardmeter-call", move || {
            for stall in receiver {
                if let Err(cause) = contain_panic(|| (self.0)(&stall)) {
                    registry.report(&Error::callback(&what, cause));
                }
                if let missed @ 1.. = counts.missed.swap(0, Relaxed) {
                    let cause = format!("stalls came too fast for it, and it has missed {missed}");
                    registry.report(&Error::callback(&what, cause));
                }
                counts.unfinished.fetch_sub(1, Release);
            }
        })?;
        Ok(queue)
    }
}

impl fmt::Debug for Callback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Callback")
    }
}

#[derive(Debug)]
pub(super) struct CallbackQueue {
    sender: Sender<Stall>,
    counts: Arc<Counts>,
}

#[derive(Debug, Default)]
struct Counts {
    unfinished: AtomicU64,
    missed: AtomicU64,
}

impl CallbackQueue {
    pub(super) fn push(&self, stall: Stall) {
        self.counts.unfinished.fetch_add(1, Relaxed);
        if self.sender.try_send(stall).is_err() {
            self.counts.unfinished.fetch_sub(1, Relaxed);
            self.miss(1);
        }
    }

    pub(super) fn miss(&self, stalls: u64) {
        self.counts.missed.fetch_add(stalls, Relaxed);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.counts.unfinished.load(Acquire) == 0
    }
}
