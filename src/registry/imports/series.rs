//! One imported series. Filters may have made it of several, and its total outlasts any of them.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    distribution::{Distribution, Histogram, PassTime, WINDOW, Window},
    error::Error,
    id::Id,
    meter::{FunctionMeter, ImportedValue, Meter, Observation},
    registry::store::Store,
    snapshot::{ErrorSink, Reading},
};

pub(super) struct Import {
    meter: FunctionMeter,
    parts: Vec<Part>,
    /// The totals of parts that have restarted or gone.
    carried: Option<Reading>,
    window: Option<Box<Window<f64>>>,
}

/// One of the other library's series.
struct Part {
    id: Id,
    last: Reading,
    missing_since: Option<Duration>,
}

/// How long a total stands once it is missing. A callback may skip a turn, and what it gives next is not all new.
const GRACE: Duration = Duration::from_secs(60);

impl Import {
    pub(super) fn new(meter: FunctionMeter) -> Self {
        Self { meter, parts: Vec::new(), carried: None, window: None }
    }

    pub(super) fn add(&mut self, id: Id, value: ImportedValue, store: &Store) {
        self.parts.push(Part { last: checked(&id, value, None, store), id, missing_since: None });
    }

    /// Takes its parts' values out of `fresh`, and says whether it goes on. A part that has another kind or
    /// other bounds is left there, as a new series.
    pub(super) fn follow<T>(
        &mut self,
        fresh: &mut BTreeMap<Id, (T, ImportedValue)>,
        store: &Store,
    ) -> bool {
        if self.meter.state().is_removed() {
            return false;
        }
        let time = store.clock.uptime();
        self.parts.retain_mut(|Part { id, last, missing_since }| {
            *missing_since = (!fresh.contains_key(id)).then(|| missing_since.unwrap_or(time));
            if last.has_samples()
                && missing_since.is_some_and(|since| time.saturating_sub(since) < GRACE)
            {
                return true;
            }
            let is_alike = fresh.get(id).is_some_and(|(_, value)| is_alike(value, last));
            let value = is_alike.then(|| fresh.remove(id)).flatten();
            let now = value.map(|(_, value)| checked(id, value, Some(last), store));
            if last.has_samples() && now.as_ref().is_none_or(|now| !continues(now, last)) {
                self.carried =
                    Some(self.carried.iter().fold(last.clone(), |sum, carried| sum.plus(carried)));
            }
            now.map(|now| *last = now).is_some()
        });
        if self.parts.is_empty() {
            self.remove(store);
        }
        !self.parts.is_empty()
    }

    pub(super) fn remove(&self, store: &Store) {
        store.remove(&Meter::Function(self.meter.clone()));
    }

    pub(super) fn publish(&mut self, now: Duration) {
        let all = self.parts.iter().map(|part| &part.last).chain(&self.carried).cloned();
        let Some(mut sum) = all.reduce(|sum, part| sum.plus(&part)) else { return };
        if let Reading::Summary(samples) = &mut sum {
            *samples = self.with_window(samples.histogram().clone(), now);
        }
        self.meter.leave_observation(Observation::One(sum));
    }

    fn with_window(&mut self, mut sum: Histogram<f64>, now: Duration) -> Distribution<f64> {
        if sum.shape.bounds.is_empty() {
            // Its quantiles have the other library's window.
            if let [Part { last: Reading::Summary(only), .. }] = &self.parts[..] {
                sum.take_given_quantiles(only.histogram());
            }
            return Distribution::with_recent(sum, None);
        }
        // A sum has the bounds that all its parts have, and so changes with them.
        self.window.take_if(|window| *window.shape() != *sum.shape);
        let window =
            self.window.get_or_insert_with(|| Window::of(sum.shape.clone(), WINDOW).into());
        window.advance(PassTime { now, previous: None, timekeeper_since: None }, Some(sum)).clone()
    }
}

fn is_alike(value: &ImportedValue, last: &Reading) -> bool {
    match (value, last) {
        (ImportedValue::Samples(now), Reading::Summary(last)) => {
            now.bounds().eq(last.buckets().map(|bucket| bucket.0))
        }
        _ => value.kind() == last.kind(),
    }
}

fn continues(now: &Reading, last: &Reading) -> bool {
    match (now, last) {
        (Reading::Counter(now), Reading::Counter(last)) => now >= last,
        (Reading::FloatCounter(now), Reading::FloatCounter(last)) => now >= last,
        (Reading::Summary(now), Reading::Summary(last)) => {
            now.histogram().continues(last.histogram())
        }
        _ => true,
    }
}

/// A total that no format allows is reported, and the last one stands for it.
fn checked(id: &Id, value: ImportedValue, last: Option<&Reading>, store: &Store) -> Reading {
    let last_total = || {
        let fault =
            "has a total that is not finite, or a count that is negative, so its last one stands";
        store.reporter.report_once(&Error::conflict(id, fault));
        match last {
            Some(Reading::FloatCounter(total)) => *total,
            Some(Reading::Summary(samples)) => samples.total(),
            _ => 0.0,
        }
    };
    match value {
        ImportedValue::Number(Reading::FloatCounter(total))
            if !(0.0..=f64::MAX).contains(&total) =>
        {
            Reading::FloatCounter(last_total())
        }
        ImportedValue::Number(reading) => reading,
        ImportedValue::Samples(mut samples) => {
            if !samples.total.is_finite() {
                samples.total = last_total();
            }
            let last =
                if let Some(Reading::Summary(last)) = last { Some(last.histogram()) } else { None };
            Reading::Summary(Distribution::with_recent(samples.into_histogram(last), None))
        }
    }
}
