//! The series that a bridge reads from another metrics library.

use crate::{
    distribution::ImportedSamples,
    id::{Id, Kind, Spelled},
    snapshot::Reading,
};

/// All the imported series that have the same name.
#[derive(Debug, Default)]
pub struct Imported {
    pub(crate) name: String,
    pub(crate) description: String,
    pub(crate) unit: String,
    pub(crate) spelled: Option<Spelled>,
    pub(crate) series: Vec<(Id, ImportedValue)>,
    /// A description of any data that the bridge had to leave out.
    pub(crate) omission: Option<&'static str>,
}

#[derive(Debug)]
#[cfg_attr(
    not(any(feature = "opentelemetry", feature = "prometheus", feature = "prometheus-client")),
    expect(dead_code)
)]
pub(crate) enum ImportedValue {
    Number(Reading),
    Samples(ImportedSamples),
}

impl ImportedValue {
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Number(reading) => reading.kind(),
            Self::Samples(_) => Kind::Summary,
        }
    }
}
