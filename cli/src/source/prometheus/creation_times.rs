//! Infers the creation time, or birth, of each series in a sequence of scrapes.
//!
//! When a series' creation time changes between two snapshots, the interval counts the series'
//! whole total instead of a difference. That is how restarts are handled. Scrapes seldom give a
//! creation time, so resets are detected as Prometheus detects them, by a total that falls.

use std::collections::HashMap;

use super::syntax::Labels;

/// The process counts as restarted only if its start time moves by more than this. Some clients
/// recompute the start time for each scrape, and the results can differ by a second.
const START_JITTER_NANOS: u64 = 2_000_000_000;
/// Vanished series are forgotten once they outnumber the live series by more than this.
const MAX_ABSENT: usize = 10_000;

#[derive(Default)]
pub(super) struct CreationTimes {
    known: HashMap<(String, Labels), Known>,
    process_start: Option<u64>,
    /// The time of the last scrape, and the number of scrapes so far.
    last_time: Option<u64>,
    scrapes: u64,
    /// The creation time for a series that first appears in the current scrape.
    of_new_series: u64,
}

struct Known {
    birth: u64,
    total: f64,
    last_scrape: u64,
}

impl CreationTimes {
    pub(super) fn begin_scrape(&mut self, time: u64, process_start: Option<u64>, series: usize) {
        let starts = self.process_start.zip(process_start);
        let has_restarted =
            starts.is_some_and(|(known, now)| known.abs_diff(now) > START_JITTER_NANOS);
        if has_restarted || self.known.len() > 2 * series + MAX_ABSENT {
            self.known.retain(|_, known| !has_restarted && known.last_scrape == self.scrapes);
        }
        // A series that is new since the last scrape was created after that scrape, whatever the
        // scraped machine's clock says.
        self.of_new_series = match self.last_time.replace(time) {
            None => process_start.unwrap_or(time).min(time),
            Some(last) => {
                (last + 1).min(time).max(process_start.filter(|&start| start < time).unwrap_or(0))
            }
        };
        (self.process_start, self.scrapes) = (process_start, self.scrapes + 1);
    }

    /// Returns the creation time of a series in the current scrape. `total` is `None` for a series
    /// whose value may fall, such as a gauge. `created` is the creation time that the scrape gives,
    /// if any.
    pub(super) fn of(
        &mut self,
        name: &str,
        labels: &Labels,
        total: Option<f64>,
        created: Option<u64>,
    ) -> u64 {
        let is_first_scrape = self.scrapes == 1;
        let birth = created
            .filter(|&created| is_first_scrape && Some(created) <= self.last_time)
            .unwrap_or(self.of_new_series);
        let new = Known { birth, total: total.unwrap_or(0.0), last_scrape: self.scrapes };
        let known = self.known.entry((name.to_owned(), labels.clone())).or_insert(Known { ..new });
        let birth = if new.total < known.total { new.birth } else { known.birth };
        *known = Known { birth, ..new };
        birth
    }
}
