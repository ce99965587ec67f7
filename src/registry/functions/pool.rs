//! The threads that call a registry's functions, so that a collection can stop waiting for one.
//!
//! One thread calls them in turn, and is kept: starting and ending a thread interrupts other cores.
//! While any are left waiting, another joins it every few milliseconds. A function that has not
//! returned is not called again, so it holds one thread however many collections pass.

use std::{
    cell::Cell,
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use crate::{
    clock::after,
    cores,
    error::{Error, contain_panic},
    meter::FunctionMeter,
    os::fork::{self, Generation},
    registry::store::Store,
};

const MAX_THREADS: usize = 64;
/// The functions of one name tend to block together, and must leave threads for the others.
const MAX_FOR_A_NAME: usize = 16;
const MAX_IDLE: usize = 2;
/// The longest that waiting functions go before another thread joins in.
const JOIN_TIMEOUT: Duration = Duration::from_millis(20);

pub(super) struct CallbackPool(Arc<Shared>);

#[derive(Default)]
struct Shared {
    owner: usize,
    generation: Generation,
    state: Mutex<State>,
    has_work: Condvar,
    has_finished: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<FunctionMeter>,
    running: Vec<Call>,
    /// Where the collection's own thread was told to run.
    core: Option<usize>,
    threads: usize,
    idle: usize,
    is_closed: bool,
}

/// It holds no handle, since dropping the last would run user code under the lock.
struct Call {
    series: u64,
    name: usize,
    is_awaited: bool,
}

thread_local!(static CALLS_FOR: Cell<usize> = const { Cell::new(0) });

/// Whether this thread is one that calls the functions of a store.
pub(crate) fn is_called_for(store: &Arc<Store>) -> bool {
    CALLS_FOR.get() == Arc::as_ptr(store).addr()
}

impl CallbackPool {
    pub(super) fn new(store: &Arc<Store>) -> Self {
        Self(Arc::new(Shared { owner: Arc::as_ptr(store).addr(), ..Shared::default() }))
    }

    pub(super) fn is_inherited(&self) -> bool {
        self.0.generation.is_past()
    }

    /// Leaves an observation in each function that returns in time.
    ///
    /// # Errors
    /// If no thread could be started. The functions were then called on this one, with no deadline.
    pub(super) fn call_all(
        &self,
        functions: &[FunctionMeter],
        timeout: Duration,
    ) -> Result<(), Error> {
        let deadline = after(Instant::now(), timeout);
        let join_timeout = (timeout / 100).clamp(Duration::from_millis(1), JOIN_TIMEOUT);
        functions.iter().for_each(|late| drop(late.take_observation()));
        let mut state = self.0.lock();
        let is_free = |function: &&FunctionMeter| {
            state.running.iter().all(|call| call.series != function.state().created)
        };
        state.waiting = functions.iter().filter(is_free).cloned().collect();
        state.core = cores::own_pin();
        while state.is_busy() && Instant::now() < deadline && !fork::is_overdue() {
            if state.has_work() {
                state = self.summon(state)?;
            }
            let wait = join_timeout.min(deadline.saturating_duration_since(Instant::now()));
            let waited = self.0.has_finished.wait_timeout_while(state, wait, |all| all.is_busy());
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
        state.waiting.clear();
        state.running.iter_mut().for_each(|call| call.is_awaited = false);
        Ok(())
    }

    fn summon<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
    ) -> Result<MutexGuard<'a, State>, Error> {
        if state.idle > 0 {
            self.0.has_work.notify_one();
        } else if state.threads < MAX_THREADS {
            let shared = self.0.clone();
            match cores::spawn("shardmeter", move || shared.serve()) {
                Ok(_) => state.threads += 1,
                Err(error) if state.threads == 0 => {
                    drop(self.0.call_waiting(state, |_| ()));
                    return Err(error);
                }
                Err(_) => {}
            }
        }
        Ok(state)
    }
}

impl Drop for CallbackPool {
    fn drop(&mut self) {
        if !self.is_inherited() {
            self.0.lock().is_closed = true;
            self.0.has_work.notify_all();
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self) {
        CALLS_FOR.set(self.owner);
        fork::work_for_holders();
        let mut state = self.lock();
        loop {
            state = self.call_waiting(state, |core| _ = cores::assign(core));
            if state.is_closed || state.idle == MAX_IDLE {
                state.threads -= 1;
                return;
            }
            state.idle += 1;
            state = self.has_work.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.idle -= 1;
        }
    }

    fn call_waiting<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        move_to: impl Fn(Option<usize>),
    ) -> MutexGuard<'a, State> {
        while let Some(function) = state.next_to_call() {
            let (series, core) = (function.state().created, state.core);
            state.running.push(Call { series, name: name_of(&function), is_awaited: true });
            drop(state);
            move_to(core);
            function.observe();
            let _ = contain_panic(|| drop(function));
            state = self.lock();
            state.running.retain(|call| call.series != series);
        }
        self.has_finished.notify_one();
        state
    }
}

impl State {
    fn has_room_for(&self, function: &FunctionMeter) -> bool {
        self.running.iter().filter(|call| call.name == name_of(function)).count() < MAX_FOR_A_NAME
    }

    fn next_to_call(&mut self) -> Option<FunctionMeter> {
        let at = self.waiting.iter().position(|function| self.has_room_for(function))?;
        self.waiting.rotate_left(at);
        self.waiting.pop_front()
    }

    fn has_work(&self) -> bool {
        self.running.len() < MAX_THREADS
            && self.waiting.iter().any(|function| self.has_room_for(function))
    }

    fn is_busy(&self) -> bool {
        self.running.iter().any(|call| call.is_awaited) || self.has_work()
    }
}

fn name_of(function: &FunctionMeter) -> usize {
    Arc::as_ptr(&function.state().name).addr()
}
