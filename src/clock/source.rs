//! A registry's clock, and its readings.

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
/// A pair of readings that can be off by more than this was interrupted.
const MAX_PAIRING_NANOS: u64 = 250;

/// `None` where the counter cannot be trusted.
static COUNTER_RATE: LazyLock<Option<u64>> = LazyLock::new(|| {
    let calibrate = || calibrate(counter::read, || Steady::Raw.nanos(), thread::sleep);
    counter::is_trusted().then(calibrate).flatten()
});

/// The spans of the real clocks that ran backwards, and had no timer to report them.
static BACKWARD_SPANS: AtomicU64 = AtomicU64::new(0);

/// The source of time for a registry.
///
/// The default reads the CPU's counter, which takes a few nanoseconds. Where that counter cannot be trusted,
/// the default is [`Clock::system`]. The first default clock of a process, which is usually that of its first
/// registry, sleeps for 2 ms to measure the counter's rate. If the system's clock is slow to read, that can
/// take up to 200 ms. Nothing waits for it later.
#[derive(Clone, Debug)]
pub struct Clock {
    pub(super) source: Source,
    /// In fixed point.
    nanos_per_tick: u64,
}

#[derive(Clone, Debug)]
pub(super) enum Source {
    Counter,
    System,
    Mock(MockClock),
    /// That of a disabled registry. Every stamp is zero.
    Stopped,
}

/// A reading of a [`Clock`], in 8 bytes. It can cross threads, or travel in a message as a number.
///
/// A stamp has meaning only for the kind of clock that made it. On Linux, the processes of one machine can
/// compare their stamps if they use the same kind of clock.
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
    /// The stamp as a number, whose unit depends on the clock.
    #[inline]
    pub const fn to_bits(self) -> u64 {
        self.0
    }

    /// The stamp that [`to_bits`](Self::to_bits) gave this number for.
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
    /// The operating system's steady clock, which `Instant` reads. It needs no calibration, and is slower to read
    /// than the default.
    pub fn system() -> Self {
        Self { source: Source::System, nanos_per_tick: ONE_NANOSECOND }
    }

    /// A clock that stands still, and the control that moves it.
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

    /// The stamp that this clock gave, or will give, at a time of day such as a network card's.
    ///
    /// It reads the time of day beside the clock, and counts back from there. The result is off by half the time
    /// of that reading, which is some tens of nanoseconds. It is also off by the difference in the two clocks'
    /// rates: 1 ns for each 20 µs that `time` lies back, and more while a time daemon steers the system's clock.
    ///
    /// If the system's clock is stepped between `time` and this call, the stamp is off by that step. Earlier
    /// and later steps do nothing to it.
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
        // A stamp that is further away would wrap around, and seem to lie on the other side.
        let limit = i128::from(i64::MAX / 2);
        Stamp(now.ticks.wrapping_add_signed(ahead.clamp(-limit, limit) as i64))
    }

    /// The time of day, as snapshots carry it.
    pub fn system_time(&self) -> SystemTime {
        self.as_mock().map_or_else(SystemTime::now, |mock| from_unix_nanos(mock.nanos()))
    }

    /// `None` if the span runs backwards.
    #[inline(always)]
    pub(crate) fn nanos_between(&self, start: Stamp, end: Stamp) -> Option<u64> {
        let ticks = end.0.wrapping_sub(start.0);
        (ticks.cast_signed() >= 0).then(|| self.to_nanos(ticks))
    }

    /// `None` if the span runs backwards.
    #[inline(always)]
    pub(crate) fn nanos_since(&self, start: Stamp) -> Option<u64> {
        self.nanos_between(start, self.stamp())
    }

    /// As [`nanos_since`](Self::nanos_since), and moves the start to now.
    #[inline(always)]
    pub(crate) fn lap(&self, start: &mut Stamp) -> Option<u64> {
        let now = self.stamp();
        self.nanos_between(std::mem::replace(start, now), now)
    }

    /// Has the next pass report a span that ran backwards, and that no timer knows of.
    #[cold]
    #[inline(never)]
    pub(crate) fn note_backward_span(&self) {
        self.backward_spans().fetch_add(1, Relaxed);
    }

    pub(crate) fn is_mock(&self) -> bool {
        self.as_mock().is_some()
    }

    /// Time from an arbitrary start that never steps back, for windows and rates.
    pub(crate) fn uptime(&self) -> Duration {
        let of_mock = |mock: &MockClock| Duration::from_nanos(mock.steady_nanos());
        self.as_mock().map_or_else(|| PROCESS_START.elapsed(), of_mock)
    }

    /// As [`uptime`](Self::uptime), from another start, and up to a few milliseconds behind.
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
