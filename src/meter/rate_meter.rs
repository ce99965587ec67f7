//! The rate meter, which counts events and computes their moving average rates.

use std::time::Duration;

use super::{
    SeriesState, identified,
    kind::{MeterKind, Pass, ReaderState, Setup},
    local::to_local,
};
use crate::{
    distribution::{DistributionSettings, InvalidSetting, PassTime},
    error::Error,
    shard::{Cores, Count, ShardedWord, add_saturating},
    snapshot::{Rates, Reading},
};

const TICK: Duration = Duration::from_secs(5);
const MINUTES: [f64; 3] = [1.0, 5.0, 15.0];

/// A meter that counts events, and shows their mean rate and their moving average rates over 1, 5
/// and 15 minutes.
///
/// Recording costs the same as for a counter, because the rates are computed at collection, in
/// ticks of five seconds. The moving rates are zero until the first tick.
#[derive(Clone)]
pub struct RateMeter {
    pub(super) word: ShardedWord<Count, Started>,
}

pub(super) struct Started {
    pub(super) state: SeriesState,
    at: Duration,
}

impl RateMeter {
    /// Counts one event.
    #[inline]
    pub fn inc(&self) {
        self.word.update(|total| total.wrapping_add(1));
    }

    /// Counts `count` events.
    #[inline]
    pub fn add(&self, count: u64) {
        self.word.update(|total| add_saturating(total, count));
    }

    fn total(&self) -> u64 {
        self.word.total(Cores::All)
    }
}

impl MeterKind for RateMeter {
    fn check(_: &DistributionSettings) -> Result<(), InvalidSetting> {
        Ok(())
    }

    fn create(state: SeriesState, _: &Setup<'_>) -> Result<Self, Error> {
        Ok(Self { word: ShardedWord::new(Started { at: state.name.clock.uptime(), state }) })
    }

    fn first_unmet(&self, _: &Setup<'_>) -> Option<&'static str> {
        None
    }

    fn read(&self, _: Cores, memory: &mut ReaderState, pass: &mut Pass<'_>) -> Reading {
        Reading::RateMeter(memory.get_or_insert_with(MovingRates::default).read(self, pass.time))
    }

    fn activity(&self, _: u64, _: PassTime) -> Option<u64> {
        Some(self.total())
    }

    fn step(&self) -> Option<Duration> {
        Some(MovingRates::STEP)
    }

    fn has_lacked_memory(&self) -> bool {
        self.word.has_lacked_memory()
    }
}

/// The state that the collector keeps between reads of a rate meter.
#[derive(Default)]
struct MovingRates {
    ticks: u64,
    count_at_last_tick: u64,
    rates: [f64; 3],
}

impl MovingRates {
    /// A meter's ticks are counted from its registration. Each tick is processed at the next
    /// multiple of this step.
    const STEP: Duration = Duration::from_secs(1);

    fn read(&mut self, meter: &RateMeter, time: PassTime) -> Rates {
        let [age, agreed_age] =
            [time.now, time.agreed(Self::STEP)].map(|at| at.saturating_sub(meter.word.at));
        let missed = (agreed_age.as_secs() / TICK.as_secs()).saturating_sub(self.ticks);
        let count = meter.total();
        if missed > 0 {
            // The events have no timestamps, so they are spread evenly over the missed ticks.
            let seconds = missed as f64 * TICK.as_secs_f64();
            let latest = count.saturating_sub(self.count_at_last_tick) as f64 / seconds;
            for (rate, minutes) in self.rates.iter_mut().zip(MINUTES) {
                let kept = if self.ticks == 0 { 0.0 } else { (-seconds / (60.0 * minutes)).exp() };
                *rate = latest + (*rate - latest) * kept;
            }
            (self.ticks, self.count_at_last_tick) = (self.ticks + missed, count);
        }
        let mean = if age.is_zero() { 0.0 } else { count as f64 / age.as_secs_f64() };
        let [one, five, fifteen] = self.rates;
        Rates::new(count, [mean, one, five, fifteen])
    }
}

to_local!(RateMeter.word);
identified!(RateMeter.word.state);
