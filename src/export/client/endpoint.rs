//! Where and how to send, and the checks of that.

use std::{fmt, time::Duration};

use ureq::{
    http::{HeaderMap, HeaderName, HeaderValue, Uri},
    tls::{RootCerts, TlsConfig},
};

use super::{Client, tls, without_secrets};
use crate::error::Error;

/// A URL to push to, with headers, a timeout or certificates. A plain URL converts into one.
///
/// It needs the feature `push`.
///
/// A user and a password in the URL are sent as basic authentication. They, the query and the values of headers never
/// appear in errors or in `Debug`. Proxies are chosen as curl does.
#[derive(Clone)]
#[must_use]
pub struct Endpoint {
    pub(in crate::export) url: String,
    pub(in crate::export) headers: Vec<(String, String)>,
    pub(in crate::export) timeout: Duration,
    /// `None` leaves it to the exporter.
    pub(in crate::export) gzip: Option<bool>,
    pub(in crate::export) trusted: Option<Vec<u8>>,
    /// A certificate chain and its key.
    pub(in crate::export) identity: Option<(Vec<u8>, Vec<u8>)>,
}

impl Endpoint {
    /// An `http` or `https` URL. The exporter that takes it checks it.
    pub fn new(url: impl Into<String>) -> Self {
        let (url, timeout) = (url.into(), Duration::from_secs(10));
        Self { url, headers: Vec::new(), timeout, gzip: None, trusted: None, identity: None }
    }

    /// Sets a header of each request.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// How long each phase of a request may take: connecting, sending, and waiting for the reply. The
    /// default is 10 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Whether to compress requests. Each exporter has its default.
    pub fn gzip(self, gzip: bool) -> Self {
        Self { gzip: Some(gzip), ..self }
    }

    /// Trusts these PEM certificates, in place of Mozilla's roots.
    pub fn trust(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { trusted: Some(pem.into()), ..self }
    }

    /// Shows this PEM certificate chain to a receiver that asks for one. `key` is its PEM private key.
    pub fn client_certificate(self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        Self { identity: Some((chain.into(), key.into())), ..self }
    }

    /// With more at the end of its path.
    pub(in crate::export) fn below(self, path: &str) -> Self {
        let (base, query) = self.url.split_at(self.url.find('?').unwrap_or(self.url.len()));
        Self { url: format!("{}/{path}{query}", base.trim_end_matches('/')), ..self }
    }

    /// `protocol` is what errors call the settings. It connects to nothing yet.
    pub(in crate::export) fn client(&self, protocol: &str) -> Result<Client, Error> {
        let invalid =
            |setting| move |why: String| Error::setting(format_args!("{protocol} {setting}"), why);
        if self.timeout.is_zero() {
            return Err(invalid("timeout")("it is zero".into()));
        }
        let trusted = self.trusted.as_deref().map(tls::certificates).transpose();
        let trusted = trusted.map_err(invalid("certificate"))?;
        let identity =
            self.identity.as_ref().map(|(chain, key)| tls::identity(chain, key)).transpose();
        let tls = TlsConfig::builder()
            .root_certs(trusted.map_or(RootCerts::WebPki, RootCerts::from))
            .client_cert(identity.map_err(invalid("client certificate"))?);
        Ok(Client::new(
            url(&self.url).map_err(invalid("endpoint"))?,
            header_map(&self.headers).map_err(invalid("header"))?,
            tls.build(),
            self.timeout,
            self.gzip.unwrap_or(false),
        ))
    }
}

impl From<&str> for Endpoint {
    fn from(url: &str) -> Self {
        Self::new(url)
    }
}

impl From<String> for Endpoint {
    fn from(url: String) -> Self {
        Self::new(url)
    }
}

impl From<&String> for Endpoint {
    fn from(url: &String) -> Self {
        Self::new(url)
    }
}

/// The objection does not repeat the text, which may hold a password.
pub(in crate::export) fn url(text: &str) -> Result<Uri, String> {
    let expected = "it must be a URL such as http://localhost:4318";
    let uri: Uri = text.parse().map_err(|cause| format!("{cause}; {expected}"))?;
    let host = uri.host().unwrap_or_default();
    let after_host =
        uri.authority().and_then(|all| all.as_str().rsplit_once(host)).map(|parts| parts.1);
    match uri.scheme_str() {
        Some("http" | "https") if host.is_empty() => Err(format!("it has no host; {expected}")),
        Some("http" | "https") if uri.port_u16().is_none() && after_host != Some("") => {
            Err("its port is not a number up to 65535".to_owned())
        }
        Some("http" | "https") => Ok(uri),
        _ => Err(format!("its scheme is not http or https; {expected}")),
    }
}

/// A malformed name may be a secret that was put in the wrong place, so it is not repeated either.
pub(in crate::export) fn header_map(headers: &[(String, String)]) -> Result<HeaderMap, String> {
    let mut map = HeaderMap::new();
    for ((name, value), nth) in headers.iter().zip(1..) {
        let name = HeaderName::try_from(name)
            .map_err(|_| format!("the name of header {nth} is malformed"))?;
        let mut value = HeaderValue::try_from(value)
            .map_err(|_| format!("the value of `{name}` is malformed"))?;
        value.set_sensitive(true);
        map.try_insert(name, value).map_err(|_| "there are too many")?;
    }
    Ok(map)
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint")
            .field("url", &url(&self.url).map(|uri| without_secrets(&uri)))
            .field("headers", &self.headers.len())
            .field("timeout", &self.timeout)
            .field("gzip", &self.gzip)
            .finish_non_exhaustive()
    }
}
