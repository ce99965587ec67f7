//! The operating system's clocks, and conversions between the standard library's types and nanoseconds.

use std::{
    sync::LazyLock,
    time::{Duration, Instant, SystemTime},
};

pub(super) static PROCESS_START: LazyLock<Instant> = LazyLock::new(Instant::now);

/// The variants of steady time. Outside Linux they are all the same.
#[derive(Clone, Copy)]
pub(super) enum Steady {
    /// What `Instant` reads. A time daemon adjusts its rate.
    Adjusted,
    /// The hardware's own rate.
    Raw,
    /// It moves only every few milliseconds, and is the quickest to read.
    Coarse,
}

impl Steady {
    #[inline]
    pub(super) fn nanos(self) -> u64 {
        #[cfg(target_os = "linux")]
        {
            use rustix::time::{ClockId, clock_gettime};
            let now = clock_gettime(match self {
                Self::Adjusted => ClockId::Monotonic,
                Self::Raw => ClockId::MonotonicRaw,
                Self::Coarse => ClockId::MonotonicCoarse,
            });
            now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
        }
        #[cfg(not(target_os = "linux"))]
        saturating_nanos(PROCESS_START.elapsed())
    }
}

/// Steady time that moves every few milliseconds, and is quicker to read than any other.
#[inline]
pub(crate) fn coarse_nanos() -> u64 {
    Steady::Coarse.nanos()
}

/// As good as never, and far from where `Instant` overflows.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_secs(30 * 365 * 86_400);

pub(crate) fn after(start: Instant, wait: Duration) -> Instant {
    start + wait.min(LONGEST_WAIT)
}

pub(crate) fn saturating_nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Nanoseconds since 1970, or zero before it.
pub(crate) fn unix_nanos(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, saturating_nanos)
}

pub(crate) fn from_unix_nanos(nanos: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos)
}
