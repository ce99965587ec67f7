//! When each series of a scrape began. An interval counts a series whole if that time has changed, which is
//! how it gets over a restart. Scrapes seldom tell that time, so it is worked out as Prometheus does.

use std::collections::HashMap;

use super::syntax::Labels;

/// Some clients work their process's start out anew for each scrape, and can differ by a second.
const START_JITTER_NANOS: u64 = 2_000_000_000;
/// How many series that have gone are remembered, beyond as many as there are live ones.
const MAX_ABSENT: usize = 10_000;

#[derive(Default)]
pub(super) struct Births {
    known: HashMap<(String, Labels), Known>,
    process_start: Option<u64>,
    /// The time of the last scrape, and how many there have been.
    last_time: Option<u64>,
    scrapes: u64,
    /// What a series that is first seen in the current scrape gets.
    of_new_series: u64,
}

struct Known {
    birth: u64,
    total: f64,
    last_scrape: u64,
}

impl Births {
    pub(super) fn begin_scrape(&mut self, time: u64, process_start: Option<u64>, series: usize) {
        let starts = self.process_start.zip(process_start);
        let has_restarted =
            starts.is_some_and(|(known, now)| known.abs_diff(now) > START_JITTER_NANOS);
        if has_restarted || self.known.len() > 2 * series + MAX_ABSENT {
            self.known.retain(|_, known| !has_restarted && known.last_scrape == self.scrapes);
        }
        // One that is new since the last scrape began after that, whatever the other machine's clock says.
        self.of_new_series = match self.last_time.replace(time) {
            None => process_start.unwrap_or(time).min(time),
            Some(last) => {
                (last + 1).min(time).max(process_start.filter(|&start| start < time).unwrap_or(0))
            }
        };
        (self.process_start, self.scrapes) = (process_start, self.scrapes + 1);
    }

    /// `total` is `None` for a series that can fall. `created` is what the scrape says.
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
