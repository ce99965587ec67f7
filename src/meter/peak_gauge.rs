//! The peak gauge, which shows the highest value of the recent window.
//!
//! Each thread's word holds the highest value that the thread has recorded since the collector last
//! took the word and reset it. A thread that races with that reset may skip a value. This is
//! harmless, because the skipped value is no higher than the value that the collector took.

use std::{collections::VecDeque, time::Duration};

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup},
    local::to_local,
};
use crate::{
    distribution::{DistributionSettings, InvalidSetting, PassTime, STEPS, WINDOW},
    error::Error,
    shard::{Combine, Cores, ShardedWord},
    snapshot::Reading,
    sync::Mutex,
};

/// A meter that shows the highest value of the recent window, such as a queue's peak depth. The
/// window is a minute by default. If it is shorter than the time between exports, some peaks are
/// never shown.
///
/// Each thread keeps its own maximum, and writes it only for a new peak. If the window has no
/// values, a snapshot has `None` and exporters send NaN.
///
/// ```
/// let registry = shardmeter::Registry::new();
/// let deepest: shardmeter::meter::PeakGauge = registry.meter("queue.depth.peak", &[]);
/// [3.0, 40.0, 2.0].into_iter().for_each(|depth| deepest.record(depth));
/// assert_eq!(registry.collect().find("queue.depth.peak").peak_gauge()?, Some(40.0));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct PeakGauge {
    pub(super) word: ShardedWord<Self, Peaks>,
}

pub(super) struct Peaks {
    pub(super) state: SeriesState,
    window: Duration,
    seen: Mutex<Seen>,
}

/// The peaks that the collector has taken from the threads. Recording never touches this.
#[derive(Default)]
struct Seen {
    /// Each peak with its expiry time. Each peak is lower than the one before it, and expires
    /// later.
    peaks: VecDeque<(f64, Duration)>,
    changes: u64,
}

/// A word stores the value's bits inverted, so that a zeroed word reads as NaN, which means "no
/// value".
#[inline(always)]
fn value_of(word: u64) -> f64 {
    f64::from_bits(!word)
}

impl Combine for PeakGauge {
    fn combine(left: u64, right: u64) -> u64 {
        if left == 0 || value_of(right) > value_of(left) { right } else { left }
    }
}

impl PeakGauge {
    /// Records a value. NaN is refused, and reported as an error.
    #[inline]
    pub fn record(&self, value: f64) {
        self.word.update_if(move |word| match value <= value_of(word) {
            true => None,
            false if value.is_nan() => {
                self.word.state.refuse(1);
                None
            }
            false => Some(!value.to_bits()),
        });
    }

    /// Takes the threads' new values and drops expired peaks. Returns the window's peak, and a
    /// number that changes if values were recorded since the last call.
    fn advance(&self, time: PassTime) -> (Option<f64>, u64) {
        let (window, step) = (self.word.window, self.word.window / STEPS);
        let Seen { peaks, changes } = &mut *self.word.seen.lock();
        peaks.retain(|&(_, expires)| time.now < expires);
        if let Some(value) = Some(value_of(self.word.take())).filter(|value| !value.is_nan()) {
            let expires = time.recorded_by(step).saturating_add(window);
            peaks.truncate(peaks.partition_point(|peak| peak.0 > value));
            // Steadily falling values would grow the queue without bound. So a value that expires
            // close to the earlier peaks extends the last peak instead.
            let is_close = |earlier: Duration| expires.saturating_sub(earlier) < step;
            match peaks.len().checked_sub(2) {
                Some(at) if is_close(peaks[at].1) => peaks[at + 1].1 = expires,
                _ => peaks.push_back((value, expires)),
            }
            *changes += 1;
        }
        (peaks.front().map(|peak| peak.0), *changes)
    }
}

impl MeterKind for PeakGauge {
    fn check(settings: &DistributionSettings) -> Result<(), InvalidSetting> {
        settings.check::<f64>()
    }

    fn create(state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error> {
        let window = setup.settings.window.unwrap_or(WINDOW);
        Ok(Self { word: ShardedWord::new(Peaks { state, window, seen: Mutex::default() }) })
    }

    fn first_unmet(&self, asked: &Setup<'_>) -> Option<&'static str> {
        asked.settings.window.is_some_and(|window| window != self.word.window).then_some("window")
    }

    fn read(&self, _: Cores, _: &mut ReaderState, pass: &mut Pass<'_>) -> Reading {
        Reading::PeakGauge(self.advance(pass.time).0)
    }

    fn activity(&self, _: u64, time: PassTime) -> Option<u64> {
        Some(self.advance(time).1)
    }

    fn step(&self) -> Option<Duration> {
        Some(self.word.window / STEPS)
    }

    fn has_lacked_memory(&self) -> bool {
        self.word.has_lacked_memory()
    }

    fn rule(&self) -> &'static str {
        "a value must be a number"
    }
}

to_local!(PeakGauge.word);
identified!(PeakGauge.word.state);
