//! The settings of the exporter, and their checks.

use std::{collections::BTreeMap, fmt, time::Duration};

use super::{
    Otlp,
    delivery::Delivery,
    messages::{KeyValue, Resource},
};
use crate::{
    error::Error,
    export::{
        Temporality,
        client::{Endpoint, url, without_secrets},
    },
};

/// What timers and summaries become.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Histograms {
    /// Explicit histograms for those with buckets, and exponential ones for the rest.
    #[default]
    Auto,
    /// Exponential histograms, even for those with buckets.
    Exponential,
    /// Explicit histograms. Those with no buckets get a bound at 1, 2.5 and 5 times each power of
    /// ten from 1e-9 to 1e12, at which counts are as precise as quantiles.
    Explicit,
}

/// The settings of an [`Otlp`] exporter.
#[derive(Clone)]
#[must_use = "nothing is exported until it is built and given to a collector"]
pub struct OtlpBuilder {
    pub(super) is_enabled: bool,
    pub(super) endpoint: Endpoint,
    pub(super) resource: BTreeMap<String, String>,
    pub(super) histograms: Histograms,
    pub(super) temporality: Temporality,
    pub(super) interval: Option<Duration>,
    max_request_bytes: usize,
}

impl OtlpBuilder {
    pub(super) fn new(endpoint: String) -> Self {
        let program = std::env::current_exe().ok();
        let program = program.as_ref().and_then(|path| path.file_stem()?.to_str());
        let service =
            program.map_or("unknown_service".into(), |name| format!("unknown_service:{name}"));
        let resource = [
            ("service.name", &*service),
            ("telemetry.sdk.name", "shardmeter"),
            ("telemetry.sdk.language", "rust"),
            ("telemetry.sdk.version", env!("CARGO_PKG_VERSION")),
        ];
        Self {
            is_enabled: true,
            endpoint: Endpoint::new(endpoint),
            resource: resource.map(|(key, value)| (key.into(), value.into())).into(),
            histograms: Histograms::Auto,
            temporality: Temporality::Cumulative,
            interval: None,
            max_request_bytes: 1 << 20,
        }
    }

    /// Sets a header of each request. Its value never appears in errors or in `Debug`.
    pub fn header(self, name: impl Into<String>, value: impl Into<String>) -> Self {
        Self { endpoint: self.endpoint.header(name, value), ..self }
    }

    /// How long each phase of a request may take: connecting, sending, and waiting for the reply. The
    /// default is 10 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { endpoint: self.endpoint.timeout(timeout), ..self }
    }

    /// Whether to compress requests. The default is not to.
    pub fn gzip(self, gzip: bool) -> Self {
        Self { endpoint: self.endpoint.gzip(gzip), ..self }
    }

    /// Trusts these PEM certificates, in place of Mozilla's roots.
    pub fn trust(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { endpoint: self.endpoint.trust(pem), ..self }
    }

    /// Shows this PEM certificate chain to a receiver that asks for one. `key` is its PEM private key.
    pub fn client_certificate(self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        Self { endpoint: self.endpoint.client_certificate(chain, key), ..self }
    }

    /// Sets an attribute of the resource, such as `service.name`.
    pub fn resource(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.resource.insert(key.into(), value.into());
        self
    }

    /// What timers and summaries become.
    pub fn histograms(self, histograms: Histograms) -> Self {
        Self { histograms, ..self }
    }

    /// The size past which a snapshot is split, before compression. The default is 1 MiB. A series
    /// that is larger goes alone.
    pub fn max_request_bytes(self, max_request_bytes: usize) -> Self {
        Self { max_request_bytes, ..self }
    }

    /// Makes the exporter. It connects to nothing until its first export.
    ///
    /// # Errors
    /// If the endpoint, a header, a certificate or a key is malformed, or the timeout is zero.
    pub fn build(self) -> Result<Otlp, Error> {
        let delivery = Delivery::new(self.endpoint.client("OTLP")?);
        let attributes = self.resource.iter().map(|(key, value)| KeyValue::new(key, value));
        Ok(Otlp {
            is_enabled: self.is_enabled,
            delivery,
            resource: Resource { attributes: attributes.collect() },
            histograms: self.histograms,
            max_request_bytes: self.max_request_bytes,
            temporality: self.temporality,
            interval: self.interval,
            starts: Default::default(),
        })
    }
}

impl fmt::Debug for OtlpBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OtlpBuilder")
            .field("endpoint", &url(&self.endpoint.url).map(|uri| without_secrets(&uri)))
            .field("headers", &self.endpoint.headers.len())
            .field("timeout", &self.endpoint.timeout)
            .field("gzip", &self.endpoint.gzip.unwrap_or(false))
            .field("resource", &self.resource)
            .field("histograms", &self.histograms)
            .field("temporality", &self.temporality)
            .field("interval", &self.interval)
            .finish_non_exhaustive()
    }
}
