//! The exporter that pushes to a Prometheus Pushgateway.

use std::fmt;

use base64::{Engine, prelude::BASE64_URL_SAFE};
use ureq::http::Method;

use super::{Encoder, Format};
use crate::{
    error::Error,
    export::{
        Endpoint, ExportError, Exporter,
        client::{Client, Protocol},
    },
    id::spelling,
    snapshot::Snapshot,
};

const PUSH: Protocol =
    Protocol { method: Method::PUT, content_type: Format::Text.content_type(), explain: |_| None };
const DELETE: Protocol = Protocol { method: Method::DELETE, ..PUSH };

/// An exporter that pushes a job's metrics to a Pushgateway. Use it for a benchmark or a batch job
/// that ends before Prometheus could scrape it.
///
/// It needs the feature `push`.
///
/// The gateway stores metrics in *groups*, each identified by a job and any labels added with
/// `group`. Each push replaces all of the group's metrics. The gateway keeps a group until the
/// group is deleted.
///
/// ```no_run
/// use shardmeter::{Collector, Registry, export::prometheus::Pushgateway};
///
/// let mut gateway = Pushgateway::new("http://gateway.example:9091", "nightly backup")?.group("disk", "/var")?;
/// let collector = Collector::builder(&Registry::new()).export(gateway.clone()).start()?;
/// collector.stop()?; // The last push.
/// gateway.delete()?; // Once nobody needs it.
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct Pushgateway {
    /// The URL includes the path of the group.
    endpoint: Endpoint,
    client: Client,
    encoder: Encoder,
}

impl Pushgateway {
    /// Creates an exporter for the gateway at a base URL. It does not connect until its first
    /// export.
    ///
    /// # Errors
    /// If the job is empty, or the URL or another setting of the endpoint is malformed.
    pub fn new(url: impl Into<Endpoint>, job: &str) -> Result<Self, Error> {
        if job.is_empty() {
            return Err(Error::setting("Pushgateway job", "it is empty"));
        }
        let endpoint = url.into().below("metrics");
        Self { client: endpoint.client("Pushgateway")?, endpoint, encoder: Encoder::new() }
            .group("job", job)
    }

    /// Adds a label, such as `instance`, to the group's key.
    ///
    /// The gateway adds the label to every series. So a meter's own tag with the same name gets the
    /// prefix `exported_`, as does a tag called `job`.
    ///
    /// # Errors
    /// If the group already has the label, or if the label's name is reserved or is not valid in
    /// Prometheus.
    pub fn group(mut self, label: &str, value: &str) -> Result<Self, Error> {
        let objection = match label {
            _ if self.encoder.reserved_labels.iter().any(|taken| taken == label) => {
                Some("it is given twice")
            }
            "" | "le" | "quantile" => Some("it is empty or reserved"),
            _ if label.starts_with("__") || spelling::label_name(label) != label => {
                Some("it is no label of Prometheus")
            }
            _ => None,
        };
        if let Some(objection) = objection {
            return Err(Error::setting(format_args!("Pushgateway label `{label}`"), objection));
        }
        let is_plain = value.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        let endpoint = self.endpoint.below(&match value {
            "" => format!("{label}@base64/="),
            _ if is_plain => format!("{label}/{value}"),
            _ => format!("{label}@base64/{}", BASE64_URL_SAFE.encode(value)),
        });
        self.encoder.reserved_labels.push(label.into());
        Ok(Self { client: endpoint.client("Pushgateway")?, endpoint, ..self })
    }

    /// Sets the encoder whose options are used to write each push.
    #[must_use]
    pub fn encoder(self, encoder: Encoder) -> Self {
        Self {
            encoder: Encoder { reserved_labels: self.encoder.reserved_labels, ..encoder },
            ..self
        }
    }

    /// Removes the group from the gateway. First stop any collector that pushes to the group, or
    /// its next push will create the group again.
    ///
    /// # Errors
    /// If the gateway cannot be reached, or rejects the request.
    pub fn delete(&mut self) -> Result<(), Error> {
        let failed = |cause| Error::Export { failures: vec![("pushgateway".into(), cause)] };
        self.client.send(&DELETE, &[]).map(drop).map_err(|failure| failed(failure.to_string()))
    }
}

impl Exporter for Pushgateway {
    fn name(&self) -> &str {
        "pushgateway"
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        let mut text = self.client.buffers.take();
        self.encoder.write(snapshot, Format::Text, &mut text)?;
        let sent = self.client.send(&PUSH, &text);
        self.client.buffers.give_back(text);
        sent.map(drop).map_err(|failure| failure.to_string().into())
    }
}

impl fmt::Debug for Pushgateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pushgateway").field("endpoint", &self.endpoint).finish_non_exhaustive()
    }
}
