//! The URL and the connection settings of an exporter that pushes over HTTP, and their validation.

use std::{fmt, time::Duration};

use ureq::{
    http::{HeaderMap, HeaderName, HeaderValue, Uri},
    tls::{RootCerts, TlsConfig},
};

use super::{Client, tls, without_secrets};
use crate::error::Error;

/// A URL to push to, with optional headers, a timeout and certificates. A URL string converts into
/// an `Endpoint` that has the default settings.
///
/// It needs the feature `push`.
///
/// A user and a password in the URL are sent as basic authentication. The user, the password, the
/// query and header values never appear in errors or in `Debug` output. The proxy is chosen from
/// the same environment variables that curl reads.
#[derive(Clone)]
#[must_use]
pub struct Endpoint {
    pub(in crate::export) url: String,
    pub(in crate::export) headers: Vec<(String, String)>,
    pub(in crate::export) timeout: Duration,
    /// `None` means the exporter's default.
    pub(in crate::export) gzip: Option<bool>,
    pub(in crate::export) trusted: Option<Vec<u8>>,
    /// A certificate chain and its key.
    pub(in crate::export) identity: Option<(Vec<u8>, Vec<u8>)>,
}

impl Endpoint {
    /// Creates an endpoint for an `http` or `https` URL. The URL is not validated until the
    /// endpoint is given to an exporter.
    pub fn new(url: impl Into<String>) -> Self {
        let (url, timeout) = (url.into(), Duration::from_secs(10));
        Self { url, headers: Vec::new(), timeout, gzip: None, trusted: None, identity: None }
    }

    /// Sets a header to send with every request.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Sets how long each phase of a request may take: connecting, sending, and waiting for the
    /// reply. The default is 10 seconds. For an `http` URL that goes through an `http` proxy, the
    /// timeout covers the whole request.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sets whether requests are gzipped. By default, `Influx` compresses and `Pushgateway` does
    /// not.
    pub fn gzip(self, gzip: bool) -> Self {
        Self { gzip: Some(gzip), ..self }
    }

    /// Trusts only these PEM certificates. By default, Mozilla's root certificates are trusted.
    pub fn trust(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { trusted: Some(pem.into()), ..self }
    }

    /// Presents this PEM certificate chain to a receiver that asks for a client certificate. `key`
    /// is the certificate's PEM private key.
    pub fn client_certificate(self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        Self { identity: Some((chain.into(), key.into())), ..self }
    }

    /// Appends `path` to the URL's path, and keeps the query.
    pub(in crate::export) fn below(self, path: &str) -> Self {
        let (base, query) = self.url.split_at(self.url.find('?').unwrap_or(self.url.len()));
        Self { url: format!("{}/{path}{query}", base.trim_end_matches('/')), ..self }
    }

    /// Validates the settings and builds a client, without connecting. `protocol` goes before a
    /// setting's name in error messages.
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

/// Parses an `http` or `https` URL. The error does not quote `text`, which may contain a password.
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

/// Validates headers. The error quotes neither a value nor a malformed name, since that name may be
/// a secret that was put in the wrong place.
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
