//! Reads the operating system's clocks, and converts between `std::time` types and nanoseconds.

use std::{
    sync::LazyLock,
    time::{Duration, Instant, SystemTime},
};

pub(super) static PROCESS_START: LazyLock<Instant> = LazyLock::new(Instant::now);

/// The operating system's monotonic clocks. Outside Linux, all the variants read the same clock.
#[derive(Clone, Copy)]
pub(super) enum Steady {
    /// The clock that `Instant` reads. A time daemon adjusts its rate.
    Adjusted,
    /// A clock that runs at the hardware's own rate, with no adjustment.
    Raw,
    /// The quickest clock to read. It advances only every few milliseconds.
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

/// Reads the quickest monotonic clock, which advances only every few milliseconds.
#[inline]
pub(crate) fn coarse_nanos() -> u64 {
    Steady::Coarse.nanos()
}

/// The cap on any wait. It is effectively forever, but far too short to overflow an `Instant`.
pub(crate) const MAX_WAIT: Duration = Duration::from_secs(30 * 365 * 86_400);

pub(crate) fn after(start: Instant, wait: Duration) -> Instant {
    start + wait.min(MAX_WAIT)
}

pub(crate) fn saturating_nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Nanoseconds since the Unix epoch, or zero for an earlier time.
pub(crate) fn unix_nanos(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, saturating_nanos)
}

pub(crate) fn from_unix_nanos(nanos: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos)
}
