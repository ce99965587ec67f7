//! Fetches metrics from a running process over HTTP. It asks for a shardmeter snapshot first, and
//! falls back to a Prometheus scrape.

use std::{
    cell::{Cell, RefCell},
    io::{self, ErrorKind},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use shardmeter::Snapshot;
use ureq::{
    Agent,
    http::{HeaderName, HeaderValue, StatusCode, Uri, header::ACCEPT},
};

use super::{
    entry::Damage,
    format::{Format, Options},
    parts::unpacked,
    prometheus::Scrapes,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(15);

pub struct Server {
    pub name: String,
    /// The snapshot's URL and the scrape's URL, in that order.
    urls: [String; 2],
    /// Whether the server has turned out to serve only scrapes.
    is_scraped: Cell<bool>,
    scrapes: Scrapes,
    faults: RefCell<Option<Vec<String>>>,
    options: Options,
    headers: Vec<(HeaderName, HeaderValue)>,
    agent: Agent,
}

impl Server {
    /// The server that `given` names, or `None` if `given` names a file.
    pub(super) fn at(given: &Path, headers: &[String], options: Options) -> Result<Option<Self>> {
        let config =
            Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let config =
            config.timeout_connect(Some(CONNECT_TIMEOUT)).timeout_global(Some(TIMEOUT)).build();
        let headers = headers.iter().map(|header| parse_header(header)).collect::<Result<_>>()?;
        let server = |name, urls, agent| {
            let (is_scraped, scrapes, faults) = Default::default();
            Some(Self { name, urls, is_scraped, scrapes, faults, options, headers, agent })
        };
        #[cfg(unix)]
        if let Some(socket) = super::unix::socket_in(given) {
            let urls = ["snapshot", "metrics"].map(|path| format!("http://127.0.0.1/{path}"));
            return Ok(server(
                given.display().to_string(),
                urls,
                super::unix::agent(config, socket),
            ));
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
        let (name, urls) = route(&url).context("the URL is malformed")?;
        Ok(server(name, urls, config.into()))
    }

    pub fn fetch(&self) -> Result<Snapshot> {
        if self.is_scraped.get() {
            return self.get(&self.urls[1])?.map_err(|refusal| anyhow!("{} {refusal}", self.name));
        }
        let first_refusal = match self.get(&self.urls[0])? {
            Ok(snapshot) => return Ok(snapshot),
            Err(refusal) => refusal,
        };
        let scraped = self.get(&self.urls[1]).unwrap_or(Err(first_refusal));
        self.is_scraped.set(scraped.is_ok());
        scraped.map_err(|refusal| anyhow!("{} {refusal}", self.name))
    }

    /// Fetches a snapshot from `url`. The outer error is a failure to reach the server or to read
    /// its format. The inner error says what is wrong with the reply, in words that follow the
    /// server's name.
    fn get(&self, url: &str) -> Result<Result<Snapshot, String>> {
        let name = &self.name;
        let unreachable = |cause: io::Error| match cause.kind() {
            ErrorKind::ConnectionRefused => {
                anyhow!("cannot reach {name}: the connection was refused")
            }
            _ => anyhow!("cannot reach {name}: {cause}"),
        };
        let mut request = self.agent.get(url);
        if self.headers.iter().all(|header| header.0 != ACCEPT) {
            request = request.header(
                ACCEPT,
                "text/plain;version=0.0.4, application/openmetrics-text;q=0.5, */*;q=0.1",
            );
        }
        let request =
            self.headers.iter().fold(request, |request, (key, value)| request.header(key, value));
        let reply = request.call().map_err(|error| unreachable(error.into_io()))?;
        match reply.status() {
            StatusCode::OK => {}
            status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                return Ok(Err(format!("answers {status}; pass what it wants with --header")));
            }
            status if status.is_server_error() => return Ok(Err(format!("answers {status}"))),
            status => return Ok(Err(format!("serves no metrics there: it answers {status}"))),
        }
        let place = format!("the reply of {name}");
        let read = |body| Format::read(body, &place, self.options, self.scrapes.clone());
        let (_, entries) =
            unpacked(reply.into_body().into_reader()).and_then(read).map_err(unreachable)?;
        let mut damage = Damage::default();
        for entry in entries {
            if let Some(snapshot) = entry.map_err(unreachable)?.parse(&mut damage)? {
                let faults = damage.take();
                self.faults.borrow_mut().get_or_insert(faults);
                return Ok(Ok(snapshot));
            }
        }
        let fault = damage.take().into_iter().next().unwrap_or("its reply is empty".into());
        Ok(Err(format!("serves no metrics there: {fault}")))
    }

    /// Takes the faults that were skipped in the first successful reply. Later replies would mostly
    /// repeat them, so their faults are not kept.
    pub fn take_faults(&self) -> Vec<String> {
        self.faults.borrow_mut().as_mut().map(std::mem::take).unwrap_or_default()
    }
}

fn has_port(text: &str) -> bool {
    let authority = text.split(['/', '?']).next().unwrap_or_default();
    authority
        .rsplit_once(':')
        .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
}

/// Returns the server's display name, which has no password or query, followed by the snapshot's
/// URL and the scrape's URL.
fn route(url: &str) -> Option<(String, [String; 2])> {
    let uri: Uri = url.parse().ok()?;
    let (scheme, authority) = (uri.scheme_str()?, uri.authority()?.as_str());
    let path = uri.path().trim_end_matches('/');
    let name = format!("{scheme}://{}{path}", authority.rsplit('@').next()?);
    let (base, query) = (
        path.strip_suffix("/snapshot").unwrap_or(path),
        uri.query().map(|query| format!("?{query}")),
    );
    let paths =
        [format!("{base}/snapshot"), if path.is_empty() { "/metrics" } else { uri.path() }.into()];
    Some((
        name,
        paths.map(|path| {
            format!("{scheme}://{authority}{path}{}", query.as_deref().unwrap_or_default())
        }),
    ))
}

fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue)> {
    let parse = |(name, value): (&str, &str)| name.parse().ok().zip(value.trim().parse().ok());
    text.split_once(':').and_then(parse).context("write --header as 'NAME: VALUE'")
}
