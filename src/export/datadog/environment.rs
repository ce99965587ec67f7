//! Configures the exporter from the `DD_*` environment variables that Datadog's own clients read.

use std::{ffi::OsString, net::Ipv6Addr};

use super::{DogStatsd, agent::AgentAddress};
use crate::{
    error::Error,
    export::{
        address::Address,
        variables::{Parsed, Variables},
    },
};

const USUAL_PORT: u16 = 8125;
const TAGS: [(&str, &str); 4] = [
    ("DD_ENV", "env"),
    ("DD_SERVICE", "service"),
    ("DD_VERSION", "version"),
    ("DD_ENTITY_ID", "dd.internal.entity_id"),
];

impl DogStatsd {
    /// Creates an exporter from the `DD_*` environment variables of this process. If none gives an
    /// address, the exporter sends to `localhost:8125`.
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
        let mut tags = Vec::new();
        for (variable, key) in TAGS {
            tags.extend(all.read(variable, |value| Ok((key.to_owned(), value.to_owned())))?);
        }
        // `DD_TAGS` may give a key several values. A dedicated variable, such as `DD_ENV`,
        // overrides them all.
        let mut listed = all.read("DD_TAGS", tag_list)?.unwrap_or_default();
        listed.retain(|tag| !tags.iter().any(|named| named.0.eq_ignore_ascii_case(&tag.0)));
        tags.append(&mut listed);
        let exporter = Self::new(place(&all)?);
        Ok(Self { flat: exporter.flat.with_common_tags(tags), origin: origin(&all), ..exporter })
    }
}

/// The origin detection fields, which the agent uses to find a pod's tags. An invalid value is
/// ignored, as it is by Datadog's clients.
fn origin(all: &Variables) -> String {
    let read = |name: &str| all.read(name, |value| Ok(value.to_owned())).ok().flatten();
    let is_off = read("DD_ORIGIN_DETECTION_ENABLED").is_some_and(|value| {
        ["0", "f", "false", "n", "no", "off"].contains(&&*value.to_lowercase())
    });
    let external = read("DD_EXTERNAL_ENV").filter(|_| !is_off);
    let external = external.map(|value| value.replace(|c: char| c == '|' || c.is_control(), ""));
    let cardinality = ["DD_CARDINALITY", "DATADOG_CARDINALITY"].into_iter().filter_map(read);
    let cardinality = cardinality
        .map(|value| value.to_lowercase())
        .find(|value| ["none", "low", "orchestrator", "high"].contains(&&**value));
    let fields = [("e", external), ("card", cardinality)].into_iter();
    fields.filter_map(|(key, value)| Some(format!("|{key}:{}", value?))).collect()
}

fn place(all: &Variables) -> Result<AgentAddress, Error> {
    if let Some(place) = all.read("DD_DOGSTATSD_URL", url)? {
        return Ok(place);
    }
    if let Some(place) =
        all.read("DD_DOGSTATSD_SOCKET", |path| AgentAddress::unix(path.as_ref()))?
    {
        return Ok(place);
    }
    let port = |text: &str| {
        text.parse().ok().filter(|&port| port > 0).ok_or(format!("`{text}` is not a port"))
    };
    let port = all.read("DD_DOGSTATSD_PORT", port)?.unwrap_or(USUAL_PORT);
    match all.read("DD_AGENT_HOST", |host| {
        if host.contains("://") { url(host) } else { udp(host, port) }
    })? {
        Some(place) => Ok(place),
        None => udp("localhost", port).map_err(Error::other),
    }
}

fn url(text: &str) -> Parsed<AgentAddress> {
    match text.split_once("://") {
        Some(("udp", host)) => udp(host.trim_end_matches('/'), USUAL_PORT),
        Some(("unix" | "unixgram" | "unixstream", path)) => AgentAddress::unix(path.as_ref()),
        _ => Err("it must start with udp://, unix://, unixgram:// or unixstream://".into()),
    }
}

/// `port` is used only if `host` does not include a port.
fn udp(host: &str, port: u16) -> Parsed<AgentAddress> {
    let address = match host.parse::<Ipv6Addr>() {
        Ok(host) => Address::new(format_args!("[{host}]:{port}")),
        Err(_) => Address::new(host).or_else(|_| Address::new(format_args!("{host}:{port}"))),
    };
    address.map(AgentAddress::Udp)
}

/// Parses `DD_TAGS`. Tags are separated by commas, or by spaces if the text has no comma.
fn tag_list(text: &str) -> Parsed<Vec<(String, String)>> {
    let entries = text
        .split(if text.contains(',') { ',' } else { ' ' })
        .map(str::trim)
        .filter(|entry| !entry.is_empty());
    let tag = |entry: &str| {
        let (key, value) = entry.split_once(':').unwrap_or((entry, ""));
        if key.is_empty() {
            Err(format!("`{entry}` has no key"))
        } else {
            Ok((key.to_owned(), value.to_owned()))
        }
    };
    entries.map(tag).collect()
}
