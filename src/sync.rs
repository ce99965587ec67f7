//! The primitives that loom swaps, and locks that ignore poisoning.
//!
//! No lock here guards state that a panic can leave half-changed, so a poisoned lock is as good as
//! any other, and one thread's panic never spreads to recording.

use std::sync::{PoisonError, TryLockError};

#[cfg(shardmeter_loom)]
use loom as imp;
#[cfg(not(shardmeter_loom))]
use std as imp;

/// The `Arc` that decides when shard memory is reused. All other sharing uses `std`'s.
pub(crate) use imp::sync::Arc as OwnerArc;
pub(crate) use imp::sync::atomic::{
    AtomicBool, AtomicI64, AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize,
    Ordering, fence,
};
pub(crate) use imp::sync::{MutexGuard, RwLockReadGuard, RwLockWriteGuard};
pub(crate) use imp::thread::yield_now;

/// A `const` thread-local.
macro_rules! per_thread {
    (static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(shardmeter_loom))]
        std::thread_local!(static $name: $type = const { $value });
        #[cfg(shardmeter_loom)]
        loom::thread_local!(static $name: $type = $value);
    };
}

/// A static that loom makes anew for each execution.
macro_rules! per_process {
    (static $name:ident: [$type:ty; $len:expr] = each $value:expr;) => {
        #[cfg(not(shardmeter_loom))]
        static $name: [$type; $len] = [const { $value }; $len];
        #[cfg(shardmeter_loom)]
        loom::lazy_static!(static ref $name: [$type; $len] = std::array::from_fn(|_| $value););
    };
    (static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(shardmeter_loom))]
        static $name: $type = $value;
        #[cfg(shardmeter_loom)]
        loom::lazy_static!(static ref $name: $type = $value;);
    };
}

pub(crate) use {per_process, per_thread};

#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(imp::sync::Mutex<T>);

impl<T> Mutex<T> {
    #[cfg(not(shardmeter_loom))]
    pub(crate) const fn new(value: T) -> Self {
        Self(imp::sync::Mutex::new(value))
    }

    #[cfg(shardmeter_loom)]
    pub(crate) fn new(value: T) -> Self {
        Self(imp::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        unless_blocked(self.0.try_lock())
    }
}

#[derive(Debug)]
pub(crate) struct RwLock<T>(imp::sync::RwLock<T>);

impl<T> RwLock<T> {
    #[cfg(not(shardmeter_loom))]
    pub(crate) const fn new(value: T) -> Self {
        Self(imp::sync::RwLock::new(value))
    }

    #[cfg(shardmeter_loom)]
    pub(crate) fn new(value: T) -> Self {
        Self(imp::sync::RwLock::new(value))
    }

    pub(crate) fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        unless_blocked(self.0.try_write())
    }
}

fn unless_blocked<G>(attempt: Result<G, TryLockError<G>>) -> Option<G> {
    match attempt {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

/// Gives a value two cache lines of its own: neighbouring lines are prefetched in pairs.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub(crate) T);

/// Lets loom see that memory is freed with no order after a use of it. Elsewhere it is nothing.
#[derive(Default)]
pub(crate) struct Liveness(#[cfg(shardmeter_loom)] loom::cell::UnsafeCell<()>);

// SAFETY: it holds no data.
#[cfg(shardmeter_loom)]
#[allow(unsafe_code)]
unsafe impl Sync for Liveness {}

impl Liveness {
    pub(crate) fn check(&self) {
        #[cfg(shardmeter_loom)]
        self.0.with(|_| ());
    }
}

#[cfg(shardmeter_loom)]
impl Drop for Liveness {
    fn drop(&mut self) {
        self.0.with_mut(|_| ());
    }
}
