//! Pushing to a Pushgateway.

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

/// Leaves a job's metrics at a Pushgateway, for a benchmark or a batch job that ends before a scrape could come.
///
/// It needs the feature `push`.
///
/// Each push replaces all that its group had. The gateway keeps a group until it is deleted.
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
    /// Its URL is the group's.
    endpoint: Endpoint,
    client: Client,
    encoder: Encoder,
}

impl Pushgateway {
    /// An exporter to the gateway at a base URL. It connects to nothing until its first export.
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

    /// Adds a label to the group's key, such as `instance`. The gateway gives it to every series, so
    /// a meter's own tag of that name gets `exported_` before it, as one called `job` does.
    ///
    /// # Errors
    /// If the label is taken, or Prometheus does not allow it.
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

    /// Sets the options of the text.
    #[must_use]
    pub fn encoder(self, encoder: Encoder) -> Self {
        Self {
            encoder: Encoder { reserved_labels: self.encoder.reserved_labels, ..encoder },
            ..self
        }
    }

    /// Removes the group from the gateway. Stop a collector that pushes to it first.
    ///
    /// # Errors
    /// If the gateway cannot be reached, or refuses.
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
