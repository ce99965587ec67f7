//! Asking a running process for its snapshot.

use std::{
    io::{self, ErrorKind},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use shardmeter::Snapshot;
use ureq::{
    Agent,
    http::{HeaderName, HeaderValue, StatusCode, Uri},
};

use super::{
    line::{Damage, Line},
    parts::unpacked,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(15);

pub struct Server {
    pub name: String,
    url: String,
    headers: Vec<(HeaderName, HeaderValue)>,
    agent: Agent,
}

impl Server {
    /// `None` if `given` names a file.
    pub(super) fn at(given: &Path, headers: &[String]) -> Result<Option<Self>> {
        let config =
            Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let config =
            config.timeout_connect(Some(CONNECT_TIMEOUT)).timeout_global(Some(TIMEOUT)).build();
        let headers = headers.iter().map(|header| parse_header(header)).collect::<Result<_>>()?;
        #[cfg(unix)]
        if let Some(socket) = super::unix::socket_in(given) {
            let (name, url) = (given.display().to_string(), "http://127.0.0.1/snapshot".into());
            return Ok(Some(Self {
                name,
                url,
                headers,
                agent: super::unix::agent(config, socket),
            }));
        }
        let text = given.to_string_lossy();
        let url = match text.split_once("://") {
            Some(("http" | "https", _)) => text.into_owned(),
            Some((scheme, _)) => {
                bail!("{scheme}:// is not supported; give an http or https URL, or a path")
            }
            None if has_port(&text) && !given.exists() => format!("http://{text}"),
            None => return Ok(None),
        };
        let (name, url) = route(&url).context("the URL is malformed")?;
        Ok(Some(Self { name, url, headers, agent: config.into() }))
    }

    pub fn fetch(&self) -> Result<Snapshot> {
        let name = &self.name;
        let unreachable = |cause: io::Error| match cause.kind() {
            ErrorKind::ConnectionRefused => {
                anyhow!("cannot reach {name}: the connection was refused")
            }
            _ => anyhow!("cannot reach {name}: {cause}"),
        };
        let request = self
            .headers
            .iter()
            .fold(self.agent.get(&self.url), |request, (key, value)| request.header(key, value));
        let mut reply = request.call().map_err(|error| unreachable(error.into_io()))?;
        match reply.status() {
            StatusCode::OK => {}
            status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                bail!("{name} answers {status}; pass what it wants with --header")
            }
            status if status.is_server_error() => bail!("{name} answers {status}"),
            status => {
                bail!("{name} is no shardmeter server of 0.1.1 or later: /snapshot gives {status}")
            }
        }
        let body = unpacked(reply.body_mut().as_reader());
        let line = body
            .and_then(|body| Line::read(body, format!("the reply of {name}")))
            .map_err(unreachable)?;
        let snapshot = line.map(|line| line.parse(&mut Damage::default())).transpose()?.flatten();
        snapshot.ok_or_else(|| {
            anyhow!("{name} is no shardmeter server: its reply to /snapshot is no snapshot")
        })
    }
}

fn has_port(text: &str) -> bool {
    let authority = text.split(['/', '?']).next().unwrap_or_default();
    authority
        .rsplit_once(':')
        .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
}

/// The name to show, with no password or query, and the URL of the snapshot.
fn route(url: &str) -> Option<(String, String)> {
    let uri: Uri = url.parse().ok()?;
    let (scheme, authority) = (uri.scheme_str()?, uri.authority()?.as_str());
    let path = uri.path().trim_end_matches('/');
    let name = format!("{scheme}://{}{path}", authority.rsplit('@').next()?);
    let (base, query) = (
        path.strip_suffix("/snapshot").unwrap_or(path),
        uri.query().map(|query| format!("?{query}")),
    );
    Some((name, format!("{scheme}://{authority}{base}/snapshot{}", query.unwrap_or_default())))
}

fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue)> {
    let parse = |(name, value): (&str, &str)| name.parse().ok().zip(value.trim().parse().ok());
    text.split_once(':').and_then(parse).context("write --header as 'NAME: VALUE'")
}
