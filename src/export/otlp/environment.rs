//! Configures the exporter from the standard `OTEL_*` environment variables.

use std::{ffi::OsString, time::Duration};

use percent_encoding::percent_decode_str;

use super::{Histograms, OtlpBuilder};
use crate::{
    error::Error,
    export::{
        Temporality,
        client::{self, Endpoint, tls},
        variables::{Parsed, Variables},
    },
};

const DEFAULT_ENDPOINT: &str = "http://localhost:4318/v1/metrics";

impl OtlpBuilder {
    /// Creates a builder from the standard `OTEL_*` environment variables of this process. If the
    /// variables disable metrics, the exporter sends nothing.
    ///
    /// # Errors
    /// If a variable has an invalid or unsupported value. The error names the variable.
    pub fn from_env() -> Result<Self, Error> {
        Self::from_vars(std::env::vars_os())
    }

    /// Like [`from_env`](Self::from_env), but reads the given variables, which may come from a
    /// settings file or a test. It fails in the same cases.
    pub fn from_vars(
        variables: impl IntoIterator<Item = (impl Into<OsString>, impl Into<OsString>)>,
    ) -> Result<Self, Error> {
        let all = Variables::new(variables);
        let is_set_to =
            |name, value: &str| all.read(name, |text| Ok(text.eq_ignore_ascii_case(value)));
        if is_set_to("OTEL_SDK_DISABLED", "true")? == Some(true)
            || is_set_to("OTEL_METRICS_EXPORTER", "none")? == Some(true)
        {
            let mut otlp = Self::new(DEFAULT_ENDPOINT.to_owned());
            (otlp.is_enabled, otlp.interval) = (false, Some(Duration::MAX));
            return Ok(otlp);
        }
        all.of_exporter("PROTOCOL", |text| choice(text, &[("http/protobuf", ())]))?;
        let endpoint = match all.read("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", full_endpoint)? {
            Some(given) => Some(given),
            None => all.read("OTEL_EXPORTER_OTLP_ENDPOINT", base_endpoint)?,
        };
        let mut otlp = Self::new(endpoint.unwrap_or_else(|| DEFAULT_ENDPOINT.to_owned()));

        otlp.endpoint.headers = all.of_exporter("HEADERS", headers)?.unwrap_or_default();
        otlp.endpoint.trusted = all.of_exporter("CERTIFICATE", certificate_file)?;
        otlp.endpoint.identity = all.identity()?;
        // The specification reads a timeout of zero as no limit.
        let timeout = all.of_exporter("TIMEOUT", millis)?;
        otlp.endpoint.timeout = timeout.map_or(otlp.endpoint.timeout, |time| {
            if time.is_zero() { Duration::MAX } else { time }
        });
        let compression = |text: &str| choice(text, &[("gzip", true), ("none", false)]);
        otlp.endpoint.gzip = all.of_exporter("COMPRESSION", compression)?;

        let preference =
            all.read("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", temporality)?;
        otlp.temporality = preference.unwrap_or(otlp.temporality);
        let aggregation =
            all.read("OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION", histograms)?;
        otlp.histograms = aggregation.unwrap_or(otlp.histograms);
        let interval = all.read("OTEL_METRIC_EXPORT_INTERVAL", interval)?;
        otlp.interval = interval.or(Some(Duration::from_secs(60)));

        otlp.resource.extend(all.read("OTEL_RESOURCE_ATTRIBUTES", pairs)?.unwrap_or_default());
        let service = all.read("OTEL_SERVICE_NAME", |name| Ok(name.to_owned()))?;
        otlp.resource.extend(service.map(|name| ("service.name".to_owned(), name)));
        Ok(otlp)
    }
}

type ChainAndKey = (Vec<u8>, Vec<u8>);

impl Variables {
    /// Reads `OTEL_EXPORTER_OTLP_METRICS_{end}`, or `OTEL_EXPORTER_OTLP_{end}` if the first is
    /// unset.
    fn of_exporter<T>(
        &self,
        end: &str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<Option<T>, Error> {
        match self.read(&format!("OTEL_EXPORTER_OTLP_METRICS_{end}"), &parse)? {
            None => self.read(&format!("OTEL_EXPORTER_OTLP_{end}"), parse),
            own => Ok(own),
        }
    }

    fn identity(&self) -> Result<Option<ChainAndKey>, Error> {
        let (of_chain, of_key) = ("CLIENT_CERTIFICATE", "CLIENT_KEY");
        let lacks = |other| format!("OTEL_EXPORTER_OTLP_{other} is not set");
        let chain = self.of_exporter(of_chain, certificate_file)?;
        let key = self.of_exporter(of_key, |path| {
            let (chain, key) = (chain.as_ref().ok_or_else(|| lacks(of_chain))?, file(path)?);
            tls::identity(chain, &key).map(|_| key)
        })?;
        if key.is_none() {
            self.of_exporter(of_chain, |_| Err::<(), _>(lacks(of_key)))?;
        }
        Ok(chain.zip(key))
    }
}

fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Parsed<T> {
    let chosen = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(text));
    chosen.map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        format!("`{text}` is not supported; use {}", names.join(" or "))
    })
}

fn temporality(text: &str) -> Parsed<Temporality> {
    use Temporality::{Cumulative, Delta};
    choice(text, &[("cumulative", Cumulative), ("delta", Delta), ("lowmemory", Delta)])
}

fn histograms(text: &str) -> Parsed<Histograms> {
    let exponential = ("base2_exponential_bucket_histogram", Histograms::Exponential);
    choice(text, &[("explicit_bucket_histogram", Histograms::Explicit), exponential])
}

fn millis(text: &str) -> Parsed<Duration> {
    let millis =
        text.parse().map_err(|_| format!("`{text}` is not a whole number of milliseconds"));
    millis.map(Duration::from_millis)
}

fn interval(text: &str) -> Parsed<Duration> {
    Some(millis(text)?)
        .filter(|interval| !interval.is_zero())
        .ok_or_else(|| "it is zero".to_owned())
}

fn full_endpoint(text: &str) -> Parsed<String> {
    client::url(text).map(|uri| uri.to_string())
}

fn base_endpoint(text: &str) -> Parsed<String> {
    Ok(Endpoint::new(full_endpoint(text)?).below("v1/metrics").url)
}

/// Parses percent-encoded `key=value,key=value`. The error gives an entry's position but never its
/// text, which may be a secret.
fn pairs(text: &str) -> Parsed<Vec<(String, String)>> {
    let decode = |text: &str| percent_decode_str(text.trim()).decode_utf8().ok().map(String::from);
    let entries = text.split(',').zip(1..).filter(|(entry, _)| !entry.trim().is_empty());
    entries
        .map(|(entry, nth)| {
            let pair =
                entry.split_once('=').and_then(|(key, value)| decode(key).zip(decode(value)));
            let pair = pair.filter(|pair| !pair.0.is_empty());
            pair.ok_or_else(|| format!("entry {nth} is not key=value in percent-encoded UTF-8"))
        })
        .collect()
}

fn headers(text: &str) -> Parsed<Vec<(String, String)>> {
    let headers = pairs(text)?;
    client::header_map(&headers).map(|_| headers)
}

/// Reads the file that a variable names.
fn file(path: &str) -> Parsed<Vec<u8>> {
    // A private key that was pasted in place of a path must not appear in the error. PEM contains
    // no dots, so the path is quoted only if it has one.
    let shown = if path.contains('.') { &format!("`{path}`") } else { "the file that it names" };
    std::fs::read(path).map_err(|cause| format!("cannot read {shown}: {cause}"))
}

fn certificate_file(path: &str) -> Parsed<Vec<u8>> {
    let pem = file(path)?;
    tls::certificates(&pem).map(|_| pem)
}
