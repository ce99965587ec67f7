//! Detects pauses of the whole process or machine, and corrects timers for them.

use std::{
    collections::VecDeque,
    thread,
    time::{Duration, Instant},
};

use crate::{Binder, Error, Registry, Timer, cores, meter::TimerCore, os::fork};

/// A timer's rate is measured over the last `HISTORY`, from counts read every `COUNT_INTERVAL`.
const HISTORY: Duration = Duration::from_secs(10);
const COUNT_INTERVAL: Duration = Duration::from_millis(100);

/// A binder that detects pauses of the whole process or machine.
///
/// Binding starts a thread that repeatedly sleeps for a short time, and records how late it wakes
/// in the timer `process.pauses`. That timer also keeps its slowest samples. If a loop's stall
/// shows up there too, the loop did not cause the stall.
///
/// The thread runs on the [housekeeping cores](cores::housekeeping). It ends when the registry is
/// dropped or `process.pauses` is removed. It measures real time, even if the registry has a mock
/// clock. A child of `fork` does not inherit the thread.
///
/// Binding fails if a duration is set to zero, `process.pauses` is refused or already has a
/// detector, or the thread cannot be started.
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
    /// Creates a detector with the default settings, which corrects no timers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how long the thread sleeps at a time. The default is 1 ms. A pause can be
    /// underestimated by up to this interval.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = interval;
        self
    }

    /// Corrects `timer` for coordinated omission.
    ///
    /// After each pause, the detector adds a sample for every call that would have begun during the
    /// pause, with the time that the call would have waited. The number of samples is estimated
    /// from the timer's rate over the previous ten seconds.
    ///
    /// The added samples count like any others, so the timer's count is no longer the number of
    /// real calls.
    pub fn correct(mut self, timer: &Timer) -> Self {
        self.timers.retain(|known| known.id() != timer.id());
        self.timers.push(timer.clone());
        self
    }

    /// Sets the shortest pause for which timers are corrected. The default is 100 ms.
    pub fn correct_after(mut self, threshold: Duration) -> Self {
        self.threshold = threshold;
        self
    }

    fn run(self, pauses: &Timer, is_wanted: impl Fn() -> bool) {
        let mut corrections: Vec<_> = self.timers.into_iter().map(Correction::new).collect();
        // `awake` is the elapsed time excluding pauses, which is when the timers could record.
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
                next_look = awake + COUNT_INTERVAL;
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
    /// Recent readings of the timer as (time awake, count of real samples), oldest first.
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

    /// Adds the samples that `pause` prevented. No sample is added for the full length of the
    /// pause, because the call that was in progress records that sample itself.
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
