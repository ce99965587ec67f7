//! Giving freed memory back to the system, seldom and in one batch.
//!
//! glibc keeps freed memory that lies below a live allocation. Trimming returns it, but takes milliseconds
//! in which other threads may wait to allocate, and interrupts every core that the process runs on.

use std::{
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

const MIN_TIME_BETWEEN_TRIMS: Duration = Duration::from_secs(60);

static IS_WANTED: AtomicBool = AtomicBool::new(false);
static LAST_TRIM: Mutex<Option<Instant>> = Mutex::new(None);

/// Says that megabytes have been freed which are unlikely to be needed again soon.
pub(crate) fn request_trim() {
    IS_WANTED.store(true, Relaxed);
}

/// Trims the heap if that has been requested, and the last time was long enough ago.
pub(crate) fn trim_if_due() {
    if IS_WANTED.load(Relaxed)
        && let Ok(mut last) = LAST_TRIM.try_lock()
        && last.is_none_or(|last| last.elapsed() >= MIN_TIME_BETWEEN_TRIMS)
    {
        IS_WANTED.store(false, Relaxed);
        *last = Some(Instant::now());
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: it has no preconditions.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}
