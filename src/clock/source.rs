//! Defines `Clock`, a registry's source of time, and `Stamp`, a reading of a clock.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, SystemTime},
};

use super::{
    calibration::{FRACTION_BITS, Paired, calibrate},
    mock::MockClock,
    system::{PROCESS_START, Steady, coarse_nanos, from_unix_nanos, unix_nanos},
};
use crate::os::counter;

/// The rate of a clock whose ticks are nanoseconds.
const ONE_NANOSECOND: u64 = 1 << FRACTION_BITS;
/// A paired reading with a larger error than this is assumed to have been interrupted.
const MAX_PAIRING_NANOS: u64 = 250;

/// The calibrated rate of the CPU's counter, or `None` if the counter cannot be trusted.
static COUNTER_RATE: LazyLock<Option<u64>> = LazyLock::new(|| {
    let calibrate = || calibrate(counter::read, || Steady::Raw.nanos(), thread::sleep);
    counter::is_trusted().then(calibrate).flatten()
});

/// The number of spans on the real clocks that ran backwards and had no timer to report them.
static BACKWARD_SPANS: AtomicU64 = AtomicU64::new(0);

/// The source of time for a registry.
///
/// The default clock reads the CPU's counter, which takes a few nanoseconds. Where that counter
/// cannot be trusted, the default is [`Clock::system`].
///
/// Creating the first default clock in a process, usually for the first registry, sleeps for 2 ms
/// to measure the counter's rate. If the system clock is slow to read, this can take up to 200 ms.
/// Later clocks reuse the measurement and do not wait.
#[derive(Clone, Debug)]
pub struct Clock {
    pub(super) source: Source,
    /// A fixed-point number with `FRACTION_BITS` fractional bits.
    nanos_per_tick: u64,
}

#[derive(Clone, Debug)]
pub(super) enum Source {
    Counter,
    System,
    Mock(MockClock),
    /// The clock of a disabled registry. Every stamp is zero.
    Stopped,
}

/// An 8-byte reading of a [`Clock`]. It can be sent to another thread, or put in a message as a
/// number.
///
/// A stamp is meaningful only to the kind of clock that made it. On Linux, processes on the same
/// machine can compare their stamps if they use the same kind of clock.
///
/// ```
/// let registry = shardmeter::Registry::new();
/// let (queued, handled) = (registry.timer("queued", &[]), registry.timer("handled", &[]));
/// let sent = registry.clock().stamp();
///
/// // One reading ends the first span and begins the second.
/// let received = registry.clock().stamp();
/// queued.record_between(sent, received);
/// handled.record_between(received, registry.clock().stamp());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Stamp(u64);

impl Stamp {
    /// Converts the stamp to a number, whose unit depends on the clock.
    #[inline]
    pub const fn to_bits(self) -> u64 {
        self.0
    }

    /// Converts a number from [`to_bits`](Self::to_bits) back to a stamp.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

impl Default for Clock {
    fn default() -> Self {
        let counter = |nanos_per_tick| Self { source: Source::Counter, nanos_per_tick };
        COUNTER_RATE.map_or_else(Self::system, counter)
    }
}

impl Clock {
    /// Returns the operating system's monotonic clock, which `Instant` also reads. It needs no
    /// calibration, but is slower to read than the default clock.
    pub fn system() -> Self {
        Self { source: Source::System, nanos_per_tick: ONE_NANOSECOND }
    }

    /// Returns a clock for tests that stands still, and the `MockClock` that moves it.
    pub fn mock() -> (Self, MockClock) {
        let mock = MockClock::new();
        (Self { source: Source::Mock(mock.clone()), nanos_per_tick: ONE_NANOSECOND }, mock)
    }

    pub(crate) fn stopped() -> Self {
        Self { source: Source::Stopped, nanos_per_tick: ONE_NANOSECOND }
    }

    #[inline(always)]
    pub(crate) fn is_stopped(&self) -> bool {
        matches!(self.source, Source::Stopped)
    }

    /// Reads the clock.
    #[inline(always)]
    pub fn stamp(&self) -> Stamp {
        Stamp(match self.source {
            Source::Counter => counter::read(),
            _ => self.read_slowly(),
        })
    }

    /// Converts a past or future time of day, such as a network card's timestamp, to a stamp of
    /// this clock.
    ///
    /// The method reads the current time of day together with this clock, and extrapolates from
    /// there. The result has two sources of error:
    ///
    /// - Half the time that the reading takes, which is some tens of nanoseconds.
    /// - The difference between the two clocks' rates. This adds 1 ns for every 20 µs between
    ///   `time` and now, and more while a time daemon is adjusting the system clock.
    ///
    /// If the system clock is stepped between `time` and this call, the stamp is also off by that
    /// step. Earlier and later steps have no effect.
    pub fn stamp_at(&self, time: SystemTime) -> Stamp {
        if self.is_stopped() {
            return self.stamp();
        }
        let (ticks, nanos) = (|| self.stamp().0, || unix_nanos(self.system_time()));
        let mut now = Paired::read(&ticks, &nanos);
        if self.to_nanos(now.error) > MAX_PAIRING_NANOS {
            now = Paired::best(&ticks, &nanos);
        }
        let ahead = i128::from(unix_nanos(time)) - i128::from(now.nanos);
        let ahead = (ahead << FRACTION_BITS) / i128::from(self.nanos_per_tick);
        // A more distant stamp could wrap around, so that a past time would look like a future one.
        let limit = i128::from(i64::MAX / 2);
        Stamp(now.ticks.wrapping_add_signed(ahead.clamp(-limit, limit) as i64))
    }

    /// The current time of day, from the same source as a snapshot's timestamp.
    pub fn system_time(&self) -> SystemTime {
        self.as_mock().map_or_else(SystemTime::now, |mock| from_unix_nanos(mock.nanos()))
    }

    /// The nanoseconds from `start` to `end`, or `None` if `end` is earlier.
    #[inline(always)]
    pub(crate) fn nanos_between(&self, start: Stamp, end: Stamp) -> Option<u64> {
        let ticks = end.0.wrapping_sub(start.0);
        (ticks.cast_signed() >= 0).then(|| self.to_nanos(ticks))
    }

    /// The nanoseconds from `start` to now, or `None` if `start` is in the future.
    #[inline(always)]
    pub(crate) fn nanos_since(&self, start: Stamp) -> Option<u64> {
        self.nanos_between(start, self.stamp())
    }

    /// Like [`nanos_since`](Self::nanos_since), but also sets `start` to now.
    #[inline(always)]
    pub(crate) fn lap(&self, start: &mut Stamp) -> Option<u64> {
        let now = self.stamp();
        self.nanos_between(std::mem::replace(start, now), now)
    }

    /// Counts a span that ran backwards and has no timer to report it. The next pass over the
    /// registry reports the span.
    #[cold]
    #[inline(never)]
    pub(crate) fn note_backward_span(&self) {
        self.backward_spans().fetch_add(1, Relaxed);
    }

    pub(crate) fn is_mock(&self) -> bool {
        self.as_mock().is_some()
    }

    /// Monotonic time since an arbitrary origin, for windows and rates.
    pub(crate) fn uptime(&self) -> Duration {
        let of_mock = |mock: &MockClock| Duration::from_nanos(mock.steady_nanos());
        self.as_mock().map_or_else(|| PROCESS_START.elapsed(), of_mock)
    }

    /// Like [`uptime`](Self::uptime), but quicker to read. It has a different origin, and lags by
    /// up to a few milliseconds.
    #[inline]
    pub(crate) fn coarse_nanos(&self) -> u64 {
        self.as_mock().map_or_else(coarse_nanos, MockClock::steady_nanos)
    }

    pub(super) fn backward_spans(&self) -> &AtomicU64 {
        self.as_mock().map_or(&BACKWARD_SPANS, MockClock::backward_spans)
    }

    #[inline]
    fn as_mock(&self) -> Option<&MockClock> {
        if let Source::Mock(mock) = &self.source { Some(mock) } else { None }
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(&self) -> u64 {
        match &self.source {
            Source::Mock(mock) => mock.nanos(),
            Source::Stopped => 0,
            _ => Steady::Adjusted.nanos(),
        }
    }

    #[inline(always)]
    fn to_nanos(&self, ticks: u64) -> u64 {
        ((u128::from(ticks) * u128::from(self.nanos_per_tick)) >> FRACTION_BITS) as u64
    }
}
