//! Pauses of the whole process or machine.

use std::{
    collections::VecDeque,
    thread,
    time::{Duration, Instant},
};

use crate::{Binder, Error, Registry, Timer, cores, meter::TimerCore, os::fork};

/// How far back a timer's rate is judged, and how often its count is read for that.
const HISTORY: Duration = Duration::from_secs(10);
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

/// Starts a thread that sleeps briefly, and records in `process.pauses` how late it wakes, with the
/// slowest. A loop's stall that shows there too was not the loop's doing.
///
/// The thread stays on the [housekeeping cores](cores::housekeeping), and ends with the
/// registry, or when `process.pauses` is removed. It goes by real time, even beside a mock clock.
/// A child of `fork` does not have it.
///
/// ```
/// use shardmeter::{Binder, Registry, binder::PauseDetector};
///
/// let registry = Registry::new();
/// let requests = registry.timer("requests", &[]);
/// PauseDetector::new().correct(&requests).bind(&registry)?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is detected until it is bound"]
pub struct PauseDetector {
    interval: Duration,
    threshold: Duration,
    timers: Vec<Timer>,
}

impl Default for PauseDetector {
    fn default() -> Self {
        Self {
            interval: Duration::from_millis(1),
            threshold: Duration::from_millis(100),
            timers: Vec::new(),
        }
    }
}

impl PauseDetector {
    /// The binder.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long the thread sleeps. A pause can read short by this much. The default is a millisecond.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = interval;
        self
    }

    /// After each pause, adds to this timer the samples that would have begun during it, each with the
    /// time that it would have waited. Their number follows the timer's rate in the ten seconds before.
    ///
    /// They count like any others, so its count is then no longer that of real calls.
    pub fn correct(mut self, timer: &Timer) -> Self {
        self.timers.retain(|known| known.id() != timer.id());
        self.timers.push(timer.clone());
        self
    }

    /// The shortest pause for which timers are corrected. The default is 100 ms.
    pub fn correct_after(mut self, threshold: Duration) -> Self {
        self.threshold = threshold;
        self
    }

    fn run(self, pauses: &Timer, is_wanted: impl Fn() -> bool) {
        let mut corrections: Vec<_> = self.timers.into_iter().map(Correction::new).collect();
        // Time without the pauses, in which the timers had their chance to record.
        let (mut awake, mut next_look) = (Duration::ZERO, Duration::ZERO);
        let mut turn = Instant::now();
        while is_wanted() {
            thread::sleep(self.interval);
            let late = turn.elapsed().saturating_sub(self.interval);
            turn = Instant::now();
            let _hold = fork::hold();
            pauses.record(late);
            if late >= self.threshold {
                corrections.iter_mut().for_each(|one| one.make_up_for(late));
            }
            awake += self.interval + if late < self.threshold { late } else { Duration::ZERO };
            if awake >= next_look {
                next_look = awake + BETWEEN_LOOKS;
                corrections.iter_mut().for_each(|one| one.look(awake));
            }
        }
    }
}

impl Binder for PauseDetector {
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        for (setting, time) in [("interval", self.interval), ("correct_after", self.threshold)] {
            if time.is_zero() {
                return Err(Error::setting(
                    format_args!("{setting} of the pause detector"),
                    "it is zero",
                ));
            }
        }
        let pauses =
            Timer::builder("process.pauses").description("How late a sleeping thread woke");
        let pauses = pauses.slowest(8).register(registry)?;
        if !pauses.histogram.state.claim() {
            return Err(Error::conflict(pauses.id(), "has a pause detector already"));
        }
        let (detector, is_alive, is_denied) =
            (self.clone(), registry.liveness(), pauses.histogram.state.is_noop());
        if is_denied && self.timers.is_empty() || registry.is_disabled() {
            return Ok(());
        }
        let id = pauses.id().clone();
        let run = move || {
            detector
                .run(&pauses, || is_alive() && (is_denied || !pauses.histogram.state.is_removed()));
        };
        cores::spawn("shardmeter-nap", run).map(drop).inspect_err(|_| _ = registry.remove(&id))
    }
}

struct Correction {
    timer: Timer,
    added: u64,
    /// Its count of real samples at each look, oldest first.
    counts: VecDeque<(Duration, u64)>,
}

impl Correction {
    fn new(timer: Timer) -> Self {
        Self { timer, added: 0, counts: VecDeque::new() }
    }

    fn look(&mut self, now: Duration) {
        self.counts.push_back((now, self.timer.count().saturating_sub(self.added)));
        while self.counts.len() > 2 && now - self.counts[0].0 > HISTORY {
            self.counts.pop_front();
        }
    }

    fn time_between_samples(&self) -> Option<Duration> {
        let (first, last) = self.counts.front().zip(self.counts.back())?;
        let nanos =
            (last.0 - first.0).as_nanos().checked_div(last.1.saturating_sub(first.1).into())?;
        Some(Duration::from_nanos(u64::try_from(nanos).ok()?.max(1)))
    }

    /// The call that was under way records the whole pause by itself.
    fn make_up_for(&mut self, pause: Duration) {
        if let Some(gap) = self.time_between_samples().filter(|&gap| gap <= pause / 2) {
            self.timer.histogram.record_omitted(pause, gap);
            self.added += (pause.as_nanos() / gap.as_nanos() - 1) as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn a_correction_follows_the_recent_rate_of_real_samples() {
        let registry = Registry::new();
        let timer = registry.timer("requests", &[]);
        let mut correction = Correction::new(timer.clone());
        correction.make_up_for(100 * MS);
        assert_eq!(timer.count(), 0);
        for second in 0..30 {
            (0..if second < 15 { 1 } else { 100 }).for_each(|_| timer.record(Duration::ZERO));
            correction.look(1000 * second * MS);
            if second > 25 {
                correction.make_up_for(100 * MS);
                correction.make_up_for(19 * MS);
            }
        }
        let all = registry.collect().find("requests").timer().unwrap();
        assert_eq!(
            (all.count(), all.total(), all.max()),
            (1515 + 4 * 9, 4 * 450 * MS, Some(90 * MS))
        );
    }
}
