//! The rate of every series, so that all can be sorted and not only those on screen.
//!
//! The totals of two earlier polls are kept, however many pages are open. They are plain numbers, at
//! 16 bytes a series, and keep no snapshot or removed series alive.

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

/// Polls come close together while someone types, too close for a steady rate.
const SHORTEST: Duration = Duration::from_millis(750);
/// A hidden tab polls once a minute. After a longer gap, the mean over it is no current rate.
const LONGEST: Duration = Duration::from_secs(90);

pub(in super::super) struct History {
    /// The newer, then the older.
    marks: Mutex<[Option<Arc<Mark>>; 2]>,
    began: SystemTime,
}

impl Default for History {
    fn default() -> Self {
        Self { marks: Mutex::default(), began: SystemTime::now() }
    }
}

struct Mark {
    taken: SystemTime,
    /// Each series' fingerprint and total, in the snapshot's order. It is NaN if there is none.
    totals: Box<[(u64, f64)]>,
}

/// What a rate is taken of. Levels, such as gauges, have none.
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
    /// It changes when the process restarts, which is how a page learns of that.
    pub(super) fn instance(&self) -> String {
        unix_nanos(self.began).to_string()
    }

    /// Every series in order, with its rate since an earlier poll.
    pub(super) fn rate<'a>(&self, snapshot: &'a Snapshot) -> Vec<Rated<'a>> {
        let now = Arc::new(Mark::of(snapshot));
        let Some((earlier, elapsed)) = self.advance(&now) else {
            return snapshot.iter().map(|series| Rated { series, rate: None }).collect();
        };
        let each = snapshot.iter().zip(&now.totals).zip(earlier.totals_for(&now));
        let rated = each.map(|((series, &(_, total)), before)| {
            // An old series that was missing, as when its function failed, did not start from zero.
            let before = before.or_else(|| (series.created_at() >= earlier.taken).then_some(0.0));
            let rate = before.map(|before| (total - before) / elapsed.as_secs_f64());
            Rated { series, rate: rate.filter(|&rate| rate >= 0.0) }
        });
        rated.collect()
    }

    /// Keeps `now` if it is due, and gives the mark to measure from, with its age.
    fn advance(&self, now: &Arc<Mark>) -> Option<(Arc<Mark>, Duration)> {
        let _hold = fork::hold();
        let mut marks = self.marks.lock();
        let age = |mark: &Mark| now.taken.duration_since(mark.taken);
        let usable = marks.iter().flatten().find_map(|mark| {
            let age = age(mark).ok().filter(|age| (SHORTEST..=LONGEST).contains(age))?;
            Some((mark.clone(), age))
        });
        match marks[0].as_deref().map(age) {
            Some(Ok(age)) if age < SHORTEST => {}
            // A later poll has overtaken this one.
            Some(Err(ahead)) if ahead.duration() < SHORTEST => {}
            Some(Ok(_)) => marks[1] = marks[0].replace(now.clone()),
            // The time of day was set back, or this is the first poll.
            Some(Err(_)) | None => *marks = [Some(now.clone()), None],
        }
        usable
    }
}

impl Mark {
    fn of(snapshot: &Snapshot) -> Self {
        let mark = |(entry, reading): (&Entry, &Reading)| {
            // A series that was removed and registered again is another one.
            let fingerprint = FixedState::default().hash_one((&entry.id, entry.created));
            (fingerprint, total(reading).unwrap_or(f64::NAN))
        };
        let totals = snapshot.entries.iter().zip(&snapshot.readings).map(mark).collect();
        Self { taken: snapshot.taken_at(), totals }
    }

    /// This mark's total for each series of a later one.
    fn totals_for(&self, later: &Self) -> impl Iterator<Item = Option<f64>> {
        // Most polls find each series where it was, and build no table.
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
