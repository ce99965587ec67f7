//! Tracks which of a series' samples are in its recent window.
//!
//! The window moves in *steps*, each a quarter of its length. A closed step stores only its own
//! samples, whose small counts pack well. The open step stores the cumulative histogram from when
//! it opened, and its samples are the difference between that and the latest one.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use super::{
    Distribution, Histogram, Layout, Measure, PassTime, STEPS, Shape, greater, reading::Recent,
};

#[derive(Debug)]
pub(crate) struct Window<V: Measure> {
    length: Duration,
    latest: Arc<Histogram<V>>,
    closed: VecDeque<Step<V>>,
    /// When the open step began, and the cumulative histogram at that time.
    open: Option<(Duration, Step<V>)>,
    has_expired_steps: bool,
    /// When the oldest step expires. It is stored here so that reading an idle series touches no
    /// other memory.
    next_expiry: Duration,
    reading: Distribution<V>,
}

#[derive(Debug)]
struct Step<V> {
    expires: Duration,
    histogram: Arc<Histogram<V>>,
    /// The largest of the step's own samples.
    max: Option<V>,
}

impl<V: Measure> Window<V> {
    pub(crate) fn new(layout: &Layout<V>) -> Self {
        Self::of(layout.shape().clone(), layout.window())
    }

    pub(crate) fn of(shape: Arc<Shape<V>>, length: Duration) -> Self {
        let latest = Arc::new(Histogram::empty(shape));
        let reading = Distribution::new(latest.clone(), None);
        let (closed, open, next_expiry) = (VecDeque::new(), None, Duration::MAX);
        Self { length, latest, closed, open, has_expired_steps: false, next_expiry, reading }
    }

    pub(crate) fn shape(&self) -> &Shape<V> {
        &self.latest.shape
    }

    /// Adds the samples of a newer cumulative histogram, if there is one, and drops expired steps.
    #[inline]
    pub(crate) fn advance(
        &mut self,
        pass_time: PassTime,
        newer: Option<Histogram<V>>,
    ) -> &Distribution<V> {
        if newer.is_some() || pass_time.now >= self.next_expiry {
            self.rebuild(pass_time, newer);
        }
        &self.reading
    }

    fn rebuild(&mut self, pass_time: PassTime, newer: Option<Histogram<V>>) {
        let steps = self.steps().count();
        self.closed.retain(|step| pass_time.now < step.expires);
        self.open.take_if(|(_, step)| pass_time.now >= step.expires);
        self.has_expired_steps |= self.steps().count() < steps;
        if let Some(newer) = newer {
            let before = std::mem::replace(&mut self.latest, Arc::new(newer));
            if before.totals.count != self.latest.totals.count {
                self.add_samples_after(before, pass_time.recorded_by(self.length / STEPS));
            }
        }
        self.next_expiry = self.steps().map(|step| step.expires).min().unwrap_or(Duration::MAX);
        let recent = self.has_expired_steps.then(|| Recent {
            steps: self.closed.iter().map(|step| step.histogram.clone()).collect(),
            last_step_start: self.open.as_ref().map(|(_, step)| step.histogram.clone()),
            max: self.steps().filter_map(|step| step.max).reduce(greater),
        });
        self.reading = self.reading.followed_by(self.latest.clone(), recent);
    }

    fn add_samples_after(&mut self, before: Arc<Histogram<V>>, by: Duration) {
        let is_full =
            |(opened, _): &mut (Duration, _)| by.saturating_sub(*opened) >= self.length / STEPS;
        if let Some((_, Step { expires, histogram, max })) = self.open.take_if(is_full) {
            self.closed.push_back(Step {
                expires,
                histogram: before.since(&histogram).into(),
                max,
            });
        }
        let expires = by.saturating_add(self.length);
        let (_, step) =
            self.open.get_or_insert((by, Step { expires, histogram: before, max: None }));
        step.expires = step.expires.max(expires);
        step.max = self.latest.max_since(&step.histogram);
    }

    fn steps(&self) -> impl Iterator<Item = &Step<V>> {
        self.closed.iter().chain(self.open.as_ref().map(|(_, step)| step))
    }
}
