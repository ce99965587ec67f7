//! Measures interruptions of a core by reading the clock in a tight loop. A gap between two
//! readings is time in which the thread did not run.

use std::{
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use itertools::Itertools;
use shardmeter::{cores, snapshot::format_amount};

use super::{Checked, ok, warning};

/// For each of these thresholds, the gaps that exceed it are counted.
const THRESHOLDS: [Duration; 4] = [
    Duration::from_micros(1),
    Duration::from_micros(10),
    Duration::from_micros(100),
    Duration::from_millis(1),
];
const MAX_HARMLESS_GAP: Duration = Duration::from_micros(20);
/// How long to wait for the spinning thread after it should have finished. A real-time task can
/// hold the core indefinitely, so the wait needs a limit.
const SPIN_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
struct Gaps {
    counts: [u64; THRESHOLDS.len()],
    longest: Duration,
    lost: Duration,
}

pub fn gaps(core: usize, time: Duration) -> Checked {
    if time.is_zero() {
        return Err("not measured, since --spin is zero".into());
    }
    let (sender, receiver) = mpsc::channel();
    let spin = move || {
        let measure = |()| {
            let start = Instant::now();
            Gaps::between(time, || start.elapsed())
        };
        sender.send(cores::pin(core).map(measure).map_err(|error| error.to_string()))
    };
    thread::Builder::new()
        .spawn(spin)
        .map_err(|cause| format!("cannot start a thread: {cause}"))?;
    let gaps = receiver.recv_timeout(time + SPIN_TIMEOUT);
    gaps.map_err(|_| "another task kept the core for the whole spin")??.verdict(time)
}

impl Gaps {
    /// Calls `elapsed` in a loop until it reaches `time`, and counts the gaps between its readings.
    fn between(time: Duration, mut elapsed: impl FnMut() -> Duration) -> Self {
        let (mut gaps, mut last) = (Self::default(), elapsed());
        while last < time {
            let now = elapsed();
            let gap = now.saturating_sub(last);
            if gap > THRESHOLDS[0] {
                for (count, threshold) in gaps.counts.iter_mut().zip(THRESHOLDS) {
                    *count += u64::from(gap > threshold);
                }
                gaps.lost += gap;
            }
            (gaps.longest, last) = (gaps.longest.max(gap), now);
        }
        gaps
    }

    fn verdict(&self, time: Duration) -> Checked {
        let shown = |time: Duration| format_amount(time.as_secs_f64(), Some("seconds"));
        let counts = self.counts.iter().zip(THRESHOLDS);
        let counts = counts.map(|(count, over)| format!("{count} over {over:?}")).join(", ");
        let (lost, longest) = (shown(self.lost), shown(self.longest));
        let state =
            format!("{counts}; the longest was {longest}, and {lost} of {time:?} were lost");
        match self.longest > MAX_HARMLESS_GAP {
            true => warning(
                state,
                "Mend the other warnings first. Gaps that remain come from firmware or a hypervisor",
            ),
            false => ok(state),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_counts_the_gaps_between_readings() {
        let spin = |micros: &[u64]| {
            let mut readings = micros.iter().map(|&micros| Duration::from_micros(micros));
            let time = Duration::from_micros(*micros.last().unwrap());
            let gaps = Gaps::between(time, || readings.next().unwrap());
            let is_warning = gaps.verdict(time).unwrap().remedy.is_some();
            (gaps.counts, gaps.longest.as_micros(), gaps.lost.as_micros(), is_warning)
        };
        assert_eq!(spin(&[0, 1, 2, 7, 8, 28]), ([2, 1, 0, 0], 20, 25, false));
        assert_eq!(spin(&[0, 1, 2001, 2002, 2502]), ([2, 2, 2, 1], 2000, 2500, true));
    }
}
