//! A recorder for the `metrics` facade, versions 0.25 and 0.24 at once. It needs the feature `metrics`.
//!
//! ```
//! let registry = shardmeter::Registry::new();
//! shardmeter::bridge::metrics::install(&registry)?;
//!
//! metrics::counter!("orders", "side" => "buy").increment(2);
//! assert_eq!(registry.collect().find("orders").counter()?, 2);
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! Counters and gauges become ours, and histograms become summaries, which take either sign.
//! `absolute` takes a lock and reads every shard, so it is not for hot loops.

mod cache;
mod facade;

use std::{
    collections::HashMap,
    sync::{Arc, PoisonError, RwLock},
};

use crate::{Error, Kind, Registry, id::IdChange, meter::Handle};

/// Those of `metrics-exporter-prometheus`.
const QUANTILES: [f64; 7] = [0.0, 0.5, 0.9, 0.95, 0.99, 0.999, 1.0];

/// Makes a [`Recorder`] the facade's global one, for both versions.
///
/// # Errors
/// If either version has a global recorder. If only 0.24 has, ours is installed for 0.25.
pub fn install(registry: &Registry) -> Result<(), Error> {
    let recorder = Recorder::new(registry);
    let taken = |what| Error::AlreadySet { what };
    metrics::set_global_recorder(recorder.clone())
        .map_err(|_| taken("the recorder of `metrics` 0.25"))?;
    metrics_0_24::set_global_recorder(recorder).map_err(|_| taken("the recorder of `metrics` 0.24"))
}

/// Records what the facade reports into a registry. Use it directly to layer it, or as a local one.
#[derive(Clone, Debug)]
pub struct Recorder(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    registry: Registry,
    /// Kept by name, since the facade may describe a name before it is used.
    descriptions: RwLock<HashMap<String, Description>>,
}

#[derive(Clone, Debug, Default)]
struct Description {
    text: Option<Arc<str>>,
    unit: Option<&'static str>,
}

impl Recorder {
    /// A recorder that is not installed.
    pub fn new(registry: &Registry) -> Self {
        Self(Arc::new(Shared { registry: registry.clone(), descriptions: RwLock::default() }))
    }

    /// The first text and the first unit of a name stand.
    fn describe(&self, name: &str, unit: Option<&'static str>, text: &str) {
        let mut descriptions = self.0.descriptions.write().unwrap_or_else(PoisonError::into_inner);
        let known = descriptions.entry(name.to_owned()).or_default();
        known.text = known.text.take().or_else(|| (!text.is_empty()).then(|| text.into()));
        // A count is no unit, and as the end of a name it would pass for a summary's.
        known.unit = known.unit.or(unit.filter(|&unit| unit != "count"));
        drop(descriptions);
        self.apply_description(name);
    }

    fn description(&self, name: &str) -> Option<Description> {
        self.0.descriptions.read().unwrap_or_else(PoisonError::into_inner).get(name).cloned()
    }

    fn apply_description(&self, name: &str) {
        let Some(Description { text, unit }) = self.description(name) else { return };
        if let Err(error) = self.0.registry.describe(name, text.as_deref(), unit) {
            self.0.registry.report(&error);
        }
    }

    /// Filters and the first export need the unit. Describing follows all the same, so that a
    /// description given meanwhile is not missed.
    fn register<'a, M: Handle>(
        &self,
        name: &'a str,
        tags: impl Iterator<Item = (&'a str, &'a str)>,
    ) -> Option<(M, IdChange)> {
        let unit = self.description(name).and_then(|known| known.unit);
        let (meter, change) = self.0.registry.bridged::<M>((name, tags), unit, &QUANTILES)?;
        // The facade's callers hold no handle, and may add to what they set long ago.
        if M::KIND == Kind::Gauge {
            meter.state().keep_through_expiry();
        }
        // Every call past a cap comes here, and describing allocates.
        let metadata = &meter.state().name.metadata;
        let is_news = |known: Description| metadata.read().lacks(known.text.as_deref(), known.unit);
        if change != IdChange::Folded || self.description(name).is_some_and(is_news) {
            self.apply_description(name);
        }
        Some((meter, change))
    }
}
