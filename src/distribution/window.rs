//! The recent window of one series.
//!
//! Histograms are cumulative, so the window needs only the one that stood before its oldest step.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use super::{Distribution, Histogram, Layout, Measure};

/// A step expires whole, so samples can stay for this fraction of the window too long.
const STEPS: u32 = 4;

#[derive(Debug)]
pub(crate) struct Window<V: Measure> {
    length: Duration,
    latest: Arc<Histogram<V>>,
    steps: VecDeque<Step<V>>,
    /// When the oldest step ends, kept here so that an idle series touches no other memory.
    next_expiry: Duration,
    reading: Distribution<V>,
}

#[derive(Debug)]
struct Step<V> {
    opened: Duration,
    expires: Duration,
    before: Arc<Histogram<V>>,
}

impl<V: Measure> Window<V> {
    pub(crate) fn new(layout: &Layout<V>) -> Self {
        let latest = Arc::new(Histogram::empty(layout.shape.clone()));
        let reading = Distribution::new(latest.clone(), None);
        let (length, next_expiry) = (layout.window(), Duration::MAX);
        Self { length, latest, steps: VecDeque::new(), next_expiry, reading }
    }

    pub(crate) fn latest(&self) -> &Histogram<V> {
        &self.latest
    }

    /// Takes a newer histogram, if there is one, and lets old steps go.
    #[inline]
    pub(crate) fn advance(
        &mut self,
        now: Duration,
        newer: Option<Histogram<V>>,
    ) -> &Distribution<V> {
        if newer.is_some() || now >= self.next_expiry {
            self.rebuild(now, newer);
        }
        &self.reading
    }

    fn rebuild(&mut self, now: Duration, newer: Option<Histogram<V>>) {
        while self.steps.front().is_some_and(|step| now >= step.expires) {
            self.steps.pop_front();
        }
        if let Some(newer) = newer {
            let before = std::mem::replace(&mut self.latest, Arc::new(newer));
            let expires = now.saturating_add(self.length);
            match self.steps.back_mut() {
                _ if before.totals.count == self.latest.totals.count => {}
                Some(open) if now.saturating_sub(open.opened) < self.length / STEPS => {
                    open.expires = open.expires.max(expires);
                }
                _ => self.steps.push_back(Step { opened: now, expires, before }),
            }
        }
        let oldest = self.steps.front();
        self.next_expiry = oldest.map_or(Duration::MAX, |step| step.expires);
        let expired = oldest.map_or(&self.latest, |step| &step.before);
        let expired = (expired.totals.count > 0).then(|| expired.clone());
        self.reading = Distribution::new(self.latest.clone(), expired);
    }
}
