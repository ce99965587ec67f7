//! Defines the `Exporter` trait, and the settings with which a collector runs an exporter.

use std::{error::Error as StdError, fmt, time::Duration};

use crate::{id::Id, snapshot::Snapshot};

/// A destination for snapshots. Pass it to
/// [`CollectorBuilder::export`](crate::CollectorBuilder::export).
///
/// Each exporter runs on its own thread, so it may block. If an export fails or panics, the failure
/// is reported, and the undelivered data is included in the exporter's next snapshot.
///
/// ```
/// use shardmeter::{Snapshot, export::{ExportError, Exporter, Temporality}};
///
/// struct Orders;
///
/// impl Exporter for Orders {
///     fn name(&self) -> &str {
///         "orders"
///     }
///
///     fn temporality(&self) -> Temporality {
///         Temporality::Delta
///     }
///
///     fn export(&mut self, interval: &Snapshot) -> Result<(), ExportError> {
///         println!("{} new orders", interval.find("orders").counter()?);
///         Ok(())
///     }
/// }
/// ```
pub trait Exporter: Send + 'static {
    /// The name that identifies this exporter in errors and in the tag `exporter`.
    fn name(&self) -> &str;

    /// Delivers one snapshot.
    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError>;

    /// Whether this exporter receives cumulative totals or deltas, unless an [`Export`] overrides
    /// the choice. The default is cumulative.
    fn temporality(&self) -> Temporality {
        Temporality::Cumulative
    }

    /// How often this exporter runs, unless an [`Export`] overrides the interval. The default,
    /// `None`, uses the collector's interval.
    fn interval(&self) -> Option<Duration> {
        None
    }
}

/// The period that the totals in an exporter's snapshots cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Temporality {
    /// Totals cover everything since each series was registered.
    Cumulative,
    /// Totals cover everything since this exporter's last delivery, as computed by
    /// [`Snapshot::since`].
    ///
    /// The first delivery continues from where the registry's previous exporter with the same
    /// [name](Exporter::name) stopped. If there was no such exporter, the first delivery covers
    /// everything since the registry was built.
    Delta,
}

/// The reason why a snapshot was not delivered. Any error converts to it with `?`, and a message
/// converts with `"text".into()`.
pub struct ExportError {
    cause: Box<dyn StdError + Send + Sync>,
    pub(super) undelivered: Option<Box<Snapshot>>,
}

impl ExportError {
    /// Marks only part of the snapshot as undelivered, so that only that part is sent again. By
    /// default the whole snapshot counts as undelivered. Build `undelivered` with
    /// [`Snapshot::select`].
    #[must_use]
    pub fn with_undelivered(self, undelivered: Snapshot) -> Self {
        Self { undelivered: Some(Box::new(undelivered)), ..self }
    }
}

impl<E: Into<Box<dyn StdError + Send + Sync>>> From<E> for ExportError {
    fn from(cause: E) -> Self {
        Self { cause: cause.into(), undelivered: None }
    }
}

impl fmt::Display for ExportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)
    }
}

impl fmt::Debug for ExportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ExportError").field(&self.cause).finish()
    }
}

pub(super) type Selection = Box<dyn Fn(&Id) -> bool + Send>;

/// An [`Exporter`] together with its settings: the interval, the temporality and the series to
/// export.
///
/// ```
/// use std::time::Duration;
/// use shardmeter::export::{Export, console::Console};
///
/// let orders = Export::new(Console::stderr())
///     .every(Duration::from_secs(10))
///     .only(|id| id.name().starts_with("orders."));
/// ```
#[must_use]
pub struct Export {
    pub(super) exporter: Box<dyn Exporter>,
    pub(super) interval: Option<Duration>,
    pub(super) temporality: Temporality,
    pub(super) selection: Option<Selection>,
}

impl Export {
    /// Wraps an exporter. By default every series is exported, with the exporter's own interval and
    /// temporality.
    pub fn new(exporter: impl Exporter) -> Self {
        let (interval, temporality) = (exporter.interval(), exporter.temporality());
        Self { exporter: Box::new(exporter), interval, temporality, selection: None }
    }

    /// Sets how often to export. The interval may be shorter or longer than the collector's.
    pub fn every(self, interval: Duration) -> Self {
        Self { interval: Some(interval), ..self }
    }

    /// Exports only the series for which `chosen` returns `true`.
    pub fn only(self, chosen: impl Fn(&Id) -> bool + Send + 'static) -> Self {
        Self { selection: Some(Box::new(chosen)), ..self }
    }

    /// Sets whether totals are cumulative or deltas.
    pub fn temporality(self, temporality: Temporality) -> Self {
        Self { temporality, ..self }
    }
}

impl<E: Exporter> From<E> for Export {
    fn from(exporter: E) -> Self {
        Self::new(exporter)
    }
}

impl fmt::Debug for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Export")
            .field("exporter", &self.exporter.name())
            .field("interval", &self.interval)
            .field("temporality", &self.temporality)
            .finish_non_exhaustive()
    }
}
