//! Getting snapshots to other systems.

pub use crate::collector::{Export, ExportError, Exporter, Temporality};
