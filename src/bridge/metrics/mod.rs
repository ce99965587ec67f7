//! A recorder for the `metrics` facade, which serves versions 0.25 and 0.24 at the same time.
//!
//! It needs the feature `metrics`. Start with `install`.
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
//! The facade's counters and gauges become this library's counters and gauges. Its histograms
//! become summaries that accept negative values too. A counter's `absolute` method takes a lock and
//! reads every shard, so avoid it in hot loops.

mod cache;
mod facade;

use std::{
    collections::HashMap,
    sync::{Arc, PoisonError, RwLock},
};

use crate::{Error, Kind, Registry, id::IdChange, meter::Handle};

/// The default quantiles of `metrics-exporter-prometheus`.
const QUANTILES: [f64; 7] = [0.0, 0.5, 0.9, 0.95, 0.99, 0.999, 1.0];

/// Installs a [`Recorder`] as the global recorder of both versions of the facade.
///
/// # Errors
/// Fails if either version already has a global recorder. If only 0.24 has one, the new recorder
/// stays installed for 0.25.
pub fn install(registry: &Registry) -> Result<(), Error> {
    let recorder = Recorder::new(registry);
    let taken = |what| Error::AlreadySet { what };
    metrics::set_global_recorder(recorder.clone())
        .map_err(|_| taken("the recorder of `metrics` 0.25"))?;
    metrics_0_24::set_global_recorder(recorder).map_err(|_| taken("the recorder of `metrics` 0.24"))
}

/// Records what the `metrics` facade reports into a registry. Use this type directly to wrap it in
/// the facade's layers, or to set it as a local recorder.
#[derive(Clone, Debug)]
pub struct Recorder(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    registry: Registry,
    /// Descriptions by metric name. They are kept here because the facade may describe a name
    /// before any meter has that name.
    descriptions: RwLock<HashMap<String, Description>>,
}

#[derive(Clone, Debug, Default)]
struct Description {
    text: Option<Arc<str>>,
    unit: Option<&'static str>,
}

impl Recorder {
    /// Creates a recorder for `registry`, without installing it.
    pub fn new(registry: &Registry) -> Self {
        Self(Arc::new(Shared { registry: registry.clone(), descriptions: RwLock::default() }))
    }

    /// Stores a name's description and unit. The first of each wins, and later ones are ignored.
    fn describe(&self, name: &str, unit: Option<&'static str>, text: &str) {
        let mut descriptions = self.0.descriptions.write().unwrap_or_else(PoisonError::into_inner);
        let known = descriptions.entry(name.to_owned()).or_default();
        known.text = known.text.take().or_else(|| (!text.is_empty()).then(|| text.into()));
        // Ignore the unit `count`. It is not a real unit, and as a name's suffix it would look like
        // the `_count` series of a summary.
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

    /// Gets or creates the meter for a key. Returns `None` if the id is denied or refused.
    ///
    /// The unit is passed at registration, because filters and the first export need it. The
    /// description is still applied afterwards, so that one given in the meantime is not missed.
    fn register<'a, M: Handle>(
        &self,
        name: &'a str,
        tags: impl Iterator<Item = (&'a str, &'a str)>,
    ) -> Option<(M, IdChange)> {
        let unit = self.description(name).and_then(|known| known.unit);
        let (meter, change) = self.0.registry.bridged::<M>((name, tags), unit, &QUANTILES)?;
        // The facade's callers hold no handle, and may add to a value that they set long ago. A
        // gauge must therefore keep its value when it expires.
        if M::KIND == Kind::Gauge {
            meter.state().keep_through_expiry();
        }
        // Every call that a cardinality cap folds into the overflow series gets here, and applying
        // a description allocates. For those calls, apply it only if it adds something.
        let metadata = &meter.state().name.metadata;
        let is_news = |known: Description| metadata.read().lacks(known.text.as_deref(), known.unit);
        if change != IdChange::Folded || self.description(name).is_some_and(is_news) {
            self.apply_description(name);
        }
        Some((meter, change))
    }
}
