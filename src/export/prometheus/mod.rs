//! Encodes snapshots for Prometheus: as Prometheus text, as OpenMetrics, or as protobuf with native
//! histograms, which needs the feature `protobuf`.
//!
//! Start with `text` or `openmetrics`, or with `Encoder` for more options. `TextFile` and
//! `Pushgateway` are exporters for programs that are not scraped directly.
//!
//! ```
//! use shardmeter::{Registry, export::prometheus};
//!
//! let registry = Registry::new();
//! registry.counter("orders.matched", &[("side", "buy")]).add(3);
//! assert!(prometheus::text(&registry.collect()).contains("orders_matched_total{side=\"buy\"} 3\n"));
//! ```
//!
//! The output is always valid and includes every series, whatever names were registered. Names that
//! clash after conversion are changed, and each clash is reported to the registry's error handler.
//! `docs/prometheus.md` has the rules.

mod catalog;
mod clashes;
mod families;
mod labels;
mod naming;
#[cfg(feature = "protobuf")]
mod protobuf;
#[cfg(feature = "push")]
mod pushgateway;
mod sharing;
mod syntax;
mod text;
mod text_file;

use std::{
    collections::{BTreeMap, HashSet},
    convert::Infallible,
    io,
};

#[cfg(feature = "push")]
pub use pushgateway::Pushgateway;
pub use text_file::TextFile;

use crate::snapshot::Snapshot;

/// Encodes a snapshot in the Prometheus text format, version 0.0.4.
pub fn text(snapshot: &Snapshot) -> String {
    Encoder::new().to_text(snapshot, Format::Text)
}

/// Encodes a snapshot in the OpenMetrics text format, version 1.0.
pub fn openmetrics(snapshot: &Snapshot) -> String {
    Encoder::new().to_text(snapshot, Format::OpenMetrics)
}

/// A format that Prometheus can scrape. A series has the same name in every format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Prometheus text, version 0.0.4.
    Text,
    /// OpenMetrics text, version 1.0, which adds units and exemplars.
    OpenMetrics,
    /// Delimited protocol buffers, which add native histograms.
    ///
    /// It needs the feature `protobuf`.
    #[cfg(feature = "protobuf")]
    Protobuf,
}

impl Format {
    /// The `Content-Type` of a response in this format.
    pub const fn content_type(self) -> &'static str {
        match self {
            Self::Text => "text/plain; version=0.0.4; charset=utf-8",
            Self::OpenMetrics => "application/openmetrics-text; version=1.0.0; charset=utf-8",
            #[cfg(feature = "protobuf")]
            Self::Protobuf => {
                "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited"
            }
        }
    }
}

/// Writes snapshots in any [`Format`], with options.
///
/// ```
/// use shardmeter::{Registry, export::prometheus::{Encoder, Format}};
///
/// let snapshot = Registry::new().collect();
/// Encoder::new().created().write(&snapshot, Format::OpenMetrics, std::io::stdout())?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Encoder {
    created: bool,
    as_given: bool,
    /// A prefix for the `process_*` names that node_exporter also exports.
    prefix_for_process: Option<String>,
    /// The labels that the receiver sets itself.
    reserved_labels: Vec<String>,
    /// The names that a scrape has asked for. `None` means all names.
    wanted: Option<HashSet<String>>,
    #[cfg(feature = "protobuf")]
    native_for_all: bool,
}

impl Encoder {
    /// Creates an encoder with every option off.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes names as `metrics-exporter-prometheus` and the `prometheus` crate do, so that
    /// dashboards made for those keep working.
    ///
    /// With this option, the encoder adds no unit to a name, no `_total` or `_info`, and no extra
    /// family such as `_max`. Bounds and quantiles are plain decimals, as in `le="1"`. Meters whose
    /// names convert to the same Prometheus name share one family, provided that they have the same
    /// type and that no two of their series have the same labels.
    pub fn as_given(mut self) -> Self {
        self.as_given = true;
        self
    }

    /// Adds the time at which each counter, timer and summary was registered, as `_created`.
    pub fn created(mut self) -> Self {
        self.created = true;
        self
    }

    /// In the protobuf format, also writes timers and summaries that have no bucket bounds as
    /// native histograms. By default they are Prometheus summaries. With this option, the protobuf
    /// format omits their precomputed quantiles.
    ///
    /// It needs the feature `protobuf`.
    #[cfg(feature = "protobuf")]
    pub fn native_for_all(self) -> Self {
        Self { native_for_all: true, ..self }
    }

    /// Returns an encoder that writes only the families that match one of `names`. An empty set
    /// selects every family.
    #[cfg(feature = "http")]
    pub(crate) fn only(&self, names: HashSet<String>) -> Self {
        Self { wanted: (!names.is_empty()).then_some(names), ..self.clone() }
    }

    /// Maps each meter's name to the names that its families and samples can have in a scrape. Use
    /// this to trace a name in a dashboard or an alert back to its meter.
    ///
    /// ```
    /// use shardmeter::{Registry, export::prometheus::Encoder};
    ///
    /// let registry = Registry::new();
    /// registry.counter("pool.jobs", &[]).inc();
    /// assert_eq!(Encoder::new().scraped_names(&registry.collect())["pool.jobs"], ["pool_jobs_total", "pool_jobs"]);
    /// ```
    pub fn scraped_names<'a>(&self, snapshot: &'a Snapshot) -> BTreeMap<&'a str, Vec<String>> {
        let mut all = BTreeMap::new();
        for naming in catalog::of(snapshot, self).iter() {
            let names = || naming.families.iter().flat_map(naming::Family::names).collect();
            let meters =
                naming.runs.iter().filter_map(|run| snapshot.between(run.positions.clone()).next());
            all.extend(meters.map(|first| (first.id().name(), names())));
        }
        all
    }

    /// Writes a snapshot to `out`. The writes are large, so `out` does not need to be buffered.
    ///
    /// # Errors
    /// If writing to `out` fails.
    pub fn write(
        &self,
        snapshot: &Snapshot,
        format: Format,
        mut out: impl io::Write,
    ) -> io::Result<()> {
        #[cfg(feature = "protobuf")]
        if format == Format::Protobuf {
            return protobuf::write(snapshot, self, out);
        }
        let pass_on = |text: &mut String| out.write_all(text.as_bytes()).map(|()| text.clear());
        text::write(snapshot, self, format, pass_on).map(drop)
    }

    fn to_text(&self, snapshot: &Snapshot, format: Format) -> String {
        let Ok(text) = text::write(snapshot, self, format, |_| Ok::<_, Infallible>(()));
        text
    }
}
