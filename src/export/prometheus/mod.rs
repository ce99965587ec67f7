//! Prometheus text, OpenMetrics, and with the feature `protobuf`, native histograms.
//!
//! ```
//! use shardmeter::{Registry, export::prometheus};
//!
//! let registry = Registry::new();
//! registry.counter("orders.matched", &[("side", "buy")]).add(3);
//! assert!(prometheus::text(&registry.collect()).contains("orders_matched_total{side=\"buy\"} 3\n"));
//! ```
//!
//! Whatever is registered, the output is valid and has every series. What clashes after conversion
//! is renamed, and reported to the registry's error handler. `docs/prometheus.md` has the rules.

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

/// The snapshot in the Prometheus text format, version 0.0.4.
pub fn text(snapshot: &Snapshot) -> String {
    Encoder::new().to_text(snapshot, Format::Text)
}

/// The snapshot in the OpenMetrics text format, version 1.0.
pub fn openmetrics(snapshot: &Snapshot) -> String {
    Encoder::new().to_text(snapshot, Format::OpenMetrics)
}

/// A format that Prometheus scrapes. A series has the same name in each.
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
    /// The `Content-Type` to serve it with.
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
    /// Goes before the names that node_exporter has itself.
    prefix_for_process: Option<String>,
    /// The labels that the receiver sets itself.
    reserved_labels: Vec<String>,
    /// The names that a scrape has asked for, unless it wants all.
    wanted: Option<HashSet<String>>,
    #[cfg(feature = "protobuf")]
    native_for_all: bool,
}

impl Encoder {
    /// An encoder with no options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes names as `metrics-exporter-prometheus` and the `prometheus` crate do, so that
    /// dashboards made for those keep working.
    ///
    /// It adds no unit, no `_total` or `_info`, and no extra family such as `_max`. Bounds and quantiles
    /// are plain decimals, as in `le="1"`. Meters whose names convert alike share a family, if they are
    /// of one type and no two series have the same labels.
    pub fn as_given(mut self) -> Self {
        self.as_given = true;
        self
    }

    /// Adds the time at which each counter, timer and summary was registered, as `_created`.
    pub fn created(mut self) -> Self {
        self.created = true;
        self
    }

    /// In protobuf, makes timers and summaries with no buckets native histograms too. They then
    /// have no quantiles of their own there.
    ///
    /// It needs the feature `protobuf`.
    #[cfg(feature = "protobuf")]
    pub fn native_for_all(self) -> Self {
        Self { native_for_all: true, ..self }
    }

    /// Leaves out the families that have none of these names, if any are given.
    #[cfg(feature = "http")]
    pub(crate) fn only(&self, names: HashSet<String>) -> Self {
        Self { wanted: (!names.is_empty()).then_some(names), ..self.clone() }
    }

    /// For each meter's name, the names that its families and samples can have in a scrape. With it, a
    /// name from a dashboard or an alert leads back to the meter.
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

    /// Writes a snapshot in large pieces, so `out` needs no buffer.
    ///
    /// # Errors
    /// If `out` fails.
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
