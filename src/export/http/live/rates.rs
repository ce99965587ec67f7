//! Computes the rate of every series on the server, so that the list can be sorted by rate across
//! all series, and not only the series on screen.
//!
//! A *mark* holds every series' total at one poll. Two marks are kept, however many browsers are
//! polling. A mark is plain numbers, at 16 bytes for each series, so it keeps no snapshot or
//! removed series alive.

use std::{
    hash::BuildHasher,
    sync::Arc,
    time::{Duration, SystemTime},
};

use foldhash::{HashMap, quality::FixedState};

use super::Rated;
use crate::{
    clock::unix_nanos,
    os::fork,
    snapshot::{Entry, Reading, Snapshot},
    sync::Mutex,
};

/// The shortest interval over which a rate is measured. While someone types, polls come too close
/// together to give a steady rate.
const SHORTEST: Duration = Duration::from_millis(750);
/// The longest interval over which a rate is measured. A hidden tab still polls once a minute. The
/// mean over a longer gap would not be a current rate.
const LONGEST: Duration = Duration::from_secs(90);

pub(in super::super) struct History {
    /// The newer mark, and then the older mark.
    marks: Mutex<[Option<Arc<PollTotals>>; 2]>,
    began: SystemTime,
}

impl Default for History {
    fn default() -> Self {
        Self { marks: Mutex::default(), began: SystemTime::now() }
    }
}

struct PollTotals {
    taken: SystemTime,
    /// Each series' fingerprint and total, in the snapshot's order. The total is NaN for a series
    /// that has none.
    totals: Box<[(u64, f64)]>,
}

/// The total whose growth gives a series' rate. Levels, such as gauges, have none.
pub(super) fn total(reading: &Reading) -> Option<f64> {
    match reading {
        Reading::Counter(count) => Some(*count as f64),
        Reading::FloatCounter(total) => Some(*total),
        Reading::RateMeter(rates) => Some(rates.count() as f64),
        Reading::Timer(samples) => Some(samples.count() as f64),
        Reading::Summary(samples) => Some(samples.count() as f64),
        _ => None,
    }
}

impl History {
    /// An id that changes when the process restarts, so that the page can detect a restart.
    pub(super) fn instance(&self) -> String {
        unix_nanos(self.began).to_string()
    }

    /// Every series in order, with its rate since an earlier poll.
    pub(super) fn rate<'a>(&self, snapshot: &'a Snapshot) -> Vec<Rated<'a>> {
        let now = Arc::new(PollTotals::of(snapshot));
        let Some((earlier, elapsed)) = self.advance(&now) else {
            return snapshot.iter().map(|series| Rated { series, rate: None }).collect();
        };
        let each = snapshot.iter().zip(&now.totals).zip(earlier.totals_for(&now));
        let rated = each.map(|((series, &(_, total)), before)| {
            // A series that is not in the earlier mark started from zero only if it was created
            // since. An older series can be missing too, for example if its callback failed.
            let before = before.or_else(|| (series.created_at() >= earlier.taken).then_some(0.0));
            let rate = before.map(|before| (total - before) / elapsed.as_secs_f64());
            Rated { series, rate: rate.filter(|&rate| rate >= 0.0) }
        });
        rated.collect()
    }

    /// Stores `now` as the newer mark, unless the newer mark is too recent. Returns the mark to
    /// measure rates from, with its age.
    fn advance(&self, now: &Arc<PollTotals>) -> Option<(Arc<PollTotals>, Duration)> {
        let _hold = fork::hold();
        let mut marks = self.marks.lock();
        let age = |mark: &PollTotals| now.taken.duration_since(mark.taken);
        let usable = marks.iter().flatten().find_map(|mark| {
            let age = age(mark).ok().filter(|age| (SHORTEST..=LONGEST).contains(age))?;
            Some((mark.clone(), age))
        });
        match marks[0].as_deref().map(age) {
            Some(Ok(age)) if age < SHORTEST => {}
            // A later poll has overtaken this one.
            Some(Err(ahead)) if ahead.duration() < SHORTEST => {}
            Some(Ok(_)) => marks[1] = marks[0].replace(now.clone()),
            // The system clock was set back, or this is the first poll.
            Some(Err(_)) | None => *marks = [Some(now.clone()), None],
        }
        usable
    }
}

impl PollTotals {
    fn of(snapshot: &Snapshot) -> Self {
        let mark = |(entry, reading): (&Entry, &Reading)| {
            // Including the creation time makes a series that was registered again count as new.
            let fingerprint = FixedState::default().hash_one((&entry.id, entry.created));
            (fingerprint, total(reading).unwrap_or(f64::NAN))
        };
        let totals = snapshot.entries.iter().zip(&snapshot.readings).map(mark).collect();
        Self { taken: snapshot.taken_at(), totals }
    }

    /// For each series in `later`, the total that the series has in this mark, if any.
    fn totals_for(&self, later: &Self) -> impl Iterator<Item = Option<f64>> {
        // Usually every series is at the same position, so the map is built only if needed.
        let mut moved: Option<HashMap<u64, f64>> = None;
        later.totals.iter().enumerate().map(move |(at, (series, _))| match self.totals.get(at) {
            Some((same, total)) if same == series => Some(*total),
            _ => moved
                .get_or_insert_with(|| self.totals.iter().copied().collect())
                .get(series)
                .copied(),
        })
    }
}
