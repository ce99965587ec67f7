//! Checks a registry's clock for drift and backward spans, once in each pass over the registry.

use std::sync::atomic::Ordering::Relaxed;

use super::{
    calibration::Paired,
    source::{Clock, Source, Stamp},
    system::Steady,
};
use crate::{error::Error, os::counter};

/// The shortest interval over which drift is measured. A shorter one would be too imprecise.
const MIN_INTERVAL_NANOS: u64 = 1_000_000_000;
/// The largest relative drift that is tolerated, which is far above the error of calibration.
/// Calibration and this check both use the raw clock, which no time daemon adjusts.
const MAX_DRIFT: f64 = 0.001;

pub(crate) struct ClockCheck {
    clock: Clock,
    backward_spans: u64,
    last_reading: Option<Paired>,
    /// The number of consecutive intervals in which the counter has drifted. A single such interval
    /// is not reported, because the machine may have been suspended during it.
    drifting_intervals: u32,
}

impl ClockCheck {
    pub(crate) fn new(clock: &Clock) -> Self {
        let backward_spans = clock.backward_spans().load(Relaxed);
        Self { clock: clock.clone(), backward_spans, last_reading: None, drifting_intervals: 0 }
    }

    /// Returns the clock's faults since the last call.
    pub(crate) fn faults(&mut self) -> impl Iterator<Item = Error> + use<> {
        let total = self.clock.backward_spans().load(Relaxed);
        let count = total - std::mem::replace(&mut self.backward_spans, total);
        let backwards = (count > 0).then(|| Error::backward_spans("the clock", count));
        let reading = matches!(self.clock.source, Source::Counter)
            .then(|| Paired::best(&counter::read, &|| Steady::Raw.nanos()));
        backwards.into_iter().chain(reading.and_then(|reading| self.drift(reading)))
    }

    /// Compares the counter with the system clock. Returns an error only once for each continuous
    /// period of drift.
    fn drift(&mut self, now: Paired) -> Option<Error> {
        let last = *self.last_reading.get_or_insert(now);
        let nanos = Some(now.nanos - last.nanos).filter(|&nanos| nanos >= MIN_INTERVAL_NANOS)?;
        self.last_reading = Some(now);
        let [start, end] = [last.ticks, now.ticks].map(Stamp::from_bits);
        let drift = self.clock.nanos_between(start, end).unwrap_or(0) as f64 / nanos as f64 - 1.0;
        self.drifting_intervals =
            if drift.abs() > MAX_DRIFT { self.drifting_intervals.saturating_add(1) } else { 0 };
        (self.drifting_intervals == 2).then(|| {
            Error::other(format!(
                "the CPU's counter drifts by {:+.2}% from the system's clock, and so do all timings; \
                 give the registry `Clock::system()`",
                100.0 * drift
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the errors reported over a run of two-second intervals. `speeds` gives the counter's
    /// relative speed in each interval.
    fn reports(speeds: &[f64]) -> Vec<String> {
        let (mut check, mut now) =
            (ClockCheck::new(&Clock::system()), Paired { ticks: 0, nanos: 0, error: 0 });
        assert!(check.drift(now).is_none());
        let each = speeds.iter().filter_map(|speed| {
            (now.ticks, now.nanos) = (now.ticks + (2e9 * speed) as u64, now.nanos + 2_000_000_000);
            check.drift(now)
        });
        each.map(|error| error.to_string()).collect()
    }

    #[test]
    fn a_lasting_drift_is_reported_once_and_a_suspend_or_a_small_error_never() {
        assert!(reports(&[1.0005, 0.9995, 500.0, 1.0, 0.0, 1.0]).is_empty());
        let reported = reports(&[1.0, 0.98, 0.98, 0.98, 0.98]);
        assert!(reported.len() == 1 && reported[0].contains("-2.00%"), "{reported:?}");
    }
}
