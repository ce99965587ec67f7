//! Counts a program's own events, and publishes the thresholds at which to alert on them.

use crate::{EnumFamily, Error, Gauge, Registry, TagSet, meter::FloatCounter};

/// Counts the variants of an enum of events in the counter `business.events`.
///
/// Each event can have thresholds, which are published in the gauge `business.events.threshold`. A
/// single alert rule can then compare every event with its own threshold.
///
/// ```
/// use shardmeter::{Registry, binder::BusinessEvents, tag_enum};
///
/// tag_enum! {
///     enum Event as "event" { Refund = "refund", Chargeback = "chargeback" }
/// }
///
/// let events = BusinessEvents::new(&Registry::new())?;
/// events.warn_threshold(Event::Refund, 100.0)?.error_threshold(Event::Refund, 500.0)?;
/// events.record(Event::Refund);
/// events.record_weighted(Event::Chargeback, 2.5);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct BusinessEvents<E> {
    counts: EnumFamily<FloatCounter, E>,
    registry: Registry,
}

impl<E: TagSet> BusinessEvents<E> {
    /// Registers a series for each event, starting at zero.
    ///
    /// # Errors
    /// Fails if the events have a tag named `severity`, or if the registry refuses a series.
    pub fn new(registry: &Registry) -> Result<Self, Error> {
        if (0..E::COUNT).flat_map(E::tags).any(|tag| tag.0 == "severity") {
            return Err(Error::setting(
                "tag of business events",
                "their thresholds use `severity`",
            ));
        }
        let counts =
            FloatCounter::builder("business.events").description("Events, by their weight");
        Ok(Self { counts: counts.register_enum(registry)?, registry: registry.clone() })
    }

    /// Counts an event once.
    #[inline]
    pub fn record(&self, event: E) {
        self.record_weighted(event, 1.0);
    }

    /// Adds `weight` to an event's count. The weight must be finite and not negative.
    #[inline]
    pub fn record_weighted(&self, event: E, weight: f64) {
        self.counts.with(event).add(weight);
    }

    /// Sets the event's threshold that has the tag `severity=warn`. Your alert rule chooses the
    /// period to which the threshold applies.
    ///
    /// # Errors
    /// Fails if the threshold is NaN, the event's index is out of range, or the registry refuses
    /// the gauge.
    pub fn warn_threshold(&self, event: E, threshold: f64) -> Result<&Self, Error> {
        self.set_threshold(event, "warn", threshold)
    }

    /// Like [`warn_threshold`](Self::warn_threshold), but for the tag `severity=error`.
    pub fn error_threshold(&self, event: E, threshold: f64) -> Result<&Self, Error> {
        self.set_threshold(event, "error", threshold)
    }

    fn set_threshold(&self, event: E, severity: &str, threshold: f64) -> Result<&Self, Error> {
        let refuse = |why| Err(Error::setting(format_args!("{severity} threshold"), why));
        if threshold.is_nan() {
            return refuse("it is NaN");
        }
        if event.index() >= E::COUNT {
            return refuse("the index of its event is out of range");
        }
        Gauge::builder("business.events.threshold")
            .description("The weight of events above which to alert")
            .tags(E::tags(event.index()))
            .tag("severity", severity)
            // Register a function, because a gauge that is set only once would expire as idle.
            .replace()
            .register_fn(&self.registry, move || threshold)?;
        Ok(self)
    }
}
