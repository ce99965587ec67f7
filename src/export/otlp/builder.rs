//! The builder that holds and validates the OTLP exporter's settings.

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

/// The kind of OTLP histogram that timers and summaries are sent as.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Histograms {
    /// Explicit-bucket histograms for meters that were given bucket bounds, and exponential
    /// histograms for other meters that have fine buckets. This is the default.
    #[default]
    Auto,
    /// Exponential histograms, even for meters that were given bucket bounds. A meter with no fine
    /// buckets is still sent as an explicit-bucket histogram.
    Exponential,
    /// Explicit-bucket histograms. A meter that was given no bucket bounds gets bounds at 1, 2.5
    /// and 5 times each power of ten from 1e-9 to 1e12. The counts at those bounds come from the
    /// fine buckets, so they are as precise as the meter's quantiles.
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

    /// Sets a header to send with every request. The value never appears in errors or in `Debug`
    /// output.
    pub fn header(self, name: impl Into<String>, value: impl Into<String>) -> Self {
        Self { endpoint: self.endpoint.header(name, value), ..self }
    }

    /// Sets how long each phase of a request may take: connecting, sending, and waiting for the
    /// reply. The default is 10 seconds. For an `http` URL that goes through an `http` proxy, the
    /// timeout covers the whole request.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { endpoint: self.endpoint.timeout(timeout), ..self }
    }

    /// Sets whether requests are gzipped. By default they are not.
    pub fn gzip(self, gzip: bool) -> Self {
        Self { endpoint: self.endpoint.gzip(gzip), ..self }
    }

    /// Trusts only these PEM certificates. By default, Mozilla's root certificates are trusted.
    pub fn trust(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { endpoint: self.endpoint.trust(pem), ..self }
    }

    /// Presents this PEM certificate chain to a receiver that asks for a client certificate. `key`
    /// is the certificate's PEM private key.
    pub fn client_certificate(self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        Self { endpoint: self.endpoint.client_certificate(chain, key), ..self }
    }

    /// Sets an attribute of the resource, such as `service.name`.
    pub fn resource(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.resource.insert(key.into(), value.into());
        self
    }

    /// Sets the kind of histogram that timers and summaries are sent as. The default is
    /// `Histograms::Auto`.
    pub fn histograms(self, histograms: Histograms) -> Self {
        Self { histograms, ..self }
    }

    /// Sets the size above which a snapshot is split into several requests, measured before
    /// compression. The default is 1 MiB. A series that is larger is sent in a request of its own.
    pub fn max_request_bytes(self, max_request_bytes: usize) -> Self {
        Self { max_request_bytes, ..self }
    }

    /// Builds the exporter. It does not connect until its first export.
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
