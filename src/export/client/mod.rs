//! The HTTP client that the OTLP, Influx and Pushgateway exporters share. It retries as the OTLP
//! specification requires, which also suits the other two.

mod endpoint;
mod forward;
mod proxy;
pub(super) mod tls;

use std::{
    borrow::Cow,
    fmt,
    hash::{BuildHasher, RandomState},
    io::Read,
    sync::Arc,
    thread,
    time::{Duration, Instant, SystemTime},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use percent_encoding::percent_decode_str;
use ureq::{
    Agent, Proxy, ProxyProtocol,
    http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode, Uri, header},
    tls::TlsConfig,
};

pub use self::endpoint::Endpoint;
#[cfg(feature = "otlp")]
pub(super) use self::endpoint::{header_map, url};
use crate::{
    clock::MAX_WAIT,
    export::{buffers::Buffers, gzip::gzip},
};

const USER_AGENT: &str = concat!("shardmeter/", env!("CARGO_PKG_VERSION"));
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// How long one request may be retried. This is shorter than the collector's default stop timeout,
/// so that stopping the collector reports the real cause of a failure. The next export tries again.
const RETRY_TIMEOUT: Duration = Duration::from_secs(4);
/// The cap on `Retry-After`, so that a wrong value cannot silence the exporter indefinitely.
const MAX_THROTTLE: Duration = Duration::from_secs(3600);
const MAX_REPLY_BYTES: u64 = 64 << 10;
const MAX_MESSAGE_CHARS: usize = 300;
/// Parts of a secret that are shorter than this are not redacted, because that would garble
/// ordinary words.
const MIN_SECRET_LEN: usize = 4;

#[derive(Clone)]
pub(super) struct Client {
    agent: Agent,
    /// If set, requests go to this proxy through `forward::send`, and `agent` is not used.
    forwarder: Option<Proxy>,
    endpoint: Uri,
    pub(super) shown_endpoint: String,
    headers: HeaderMap,
    timeout: Duration,
    gzip: bool,
    /// The earliest time for the next request, according to the receiver's `Retry-After`.
    not_before: Instant,
    /// Reusable buffers for request bodies, both plain and compressed.
    pub(super) buffers: Arc<Buffers>,
}

/// How a protocol sends requests and reports errors.
#[derive(Clone)]
pub(super) struct Protocol {
    pub(super) method: Method,
    pub(super) content_type: &'static str,
    /// Extracts the message from the body of an error response. If this returns `None`, the whole
    /// body is used as the message.
    pub(super) explain: fn(&[u8]) -> Option<String>,
}

pub(super) enum Failure {
    /// The receiver rejected this request, though it may have stored part of the data. Other
    /// requests may still succeed.
    Refused(String, StatusCode),
    Unavailable {
        cause: String,
        may_retry: bool,
    },
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Refused(cause, _) | Self::Unavailable { cause, .. }) = self;
        f.write_str(cause)
    }
}

impl Client {
    fn new(
        endpoint: Uri,
        mut headers: HeaderMap,
        tls: TlsConfig,
        timeout: Duration,
        gzip: bool,
    ) -> Self {
        let proxy = proxy::choose(&endpoint, |name| std::env::var(name).ok());
        let is_plain = |proxy: &Proxy| {
            proxy.protocol() == ProxyProtocol::Http && endpoint.scheme_str() == Some("http")
        };
        let forwarder = proxy.clone().filter(is_plain);
        if let Some(proxy) = forwarder.as_ref().filter(|proxy| proxy.username().is_some()) {
            let [user, password] =
                [proxy.username(), proxy.password()].map(Option::unwrap_or_default);
            let credentials = basic(format!("{user}:{password}").as_bytes());
            headers.entry(header::PROXY_AUTHORIZATION).or_insert(credentials);
        }
        if let Some(user) = user_of(&endpoint) {
            let whole = if user.contains(':') { user.to_owned() } else { format!("{user}:") };
            let credentials = basic(&Cow::from(percent_decode_str(&whole)));
            headers.entry(header::AUTHORIZATION).or_insert(credentials);
        }
        // With a timeout on the whole request, `ureq` would start a thread for every DNS lookup,
        // and starting a thread interrupts the program's latency-sensitive cores. So the timeout is
        // set on each phase after the lookup instead.
        let each_phase = Some(timeout.min(MAX_WAIT));
        let config = Agent::config_builder()
            .tls_config(tls)
            .timeout_connect(each_phase)
            .timeout_send_request(each_phase)
            .timeout_send_body(each_phase)
            .timeout_recv_response(each_phase)
            .timeout_recv_body(each_phase)
            .http_status_as_error(false)
            // Following a redirect would reveal the headers to another host.
            .max_redirects(0)
            .proxy(proxy);
        Self {
            agent: config.build().into(),
            forwarder,
            shown_endpoint: without_secrets(&endpoint),
            endpoint,
            headers,
            timeout,
            gzip,
            not_before: Instant::now(),
            buffers: Arc::default(),
        }
    }

    #[cfg(feature = "push")]
    pub(super) fn url(&self) -> &Uri {
        &self.endpoint
    }

    /// Sends a request, with retries, and returns the body of a successful reply.
    pub(super) fn send(&mut self, protocol: &Protocol, body: &[u8]) -> Result<Vec<u8>, Failure> {
        if !self.gzip {
            return self.send_as_is(protocol, body);
        }
        let compressed = gzip(body, self.buffers.take());
        let reply = self.send_as_is(protocol, &compressed);
        self.buffers.give_back(compressed);
        reply
    }

    fn send_as_is(&mut self, protocol: &Protocol, body: &[u8]) -> Result<Vec<u8>, Failure> {
        let (deadline, mut backoff) =
            (Instant::now() + self.timeout.min(RETRY_TIMEOUT), FIRST_BACKOFF);
        let mut cause = format!("{} asked for a pause, which has not ended", self.shown_endpoint);
        let mut next_attempt = self.not_before;
        while next_attempt < deadline {
            thread::sleep(next_attempt.saturating_duration_since(Instant::now()));
            match self.attempt(protocol, body) {
                Err(Failure::Unavailable { cause: latest, may_retry: true }) => cause = latest,
                ended => return ended,
            }
            next_attempt = self.not_before.max(Instant::now() + jittered(backoff));
            backoff *= 2;
        }
        Err(Failure::Unavailable { cause, may_retry: false })
    }

    /// Sends the request once. Every attempt gets the full timeout, even near the deadline for
    /// retries. A request that was cut short might still have arrived, and sending its data again
    /// would count the data twice.
    fn attempt(&mut self, protocol: &Protocol, body: &[u8]) -> Result<Vec<u8>, Failure> {
        match self.request(protocol, body) {
            Ok(response) if response.status().is_success() => Ok(response.into_body()),
            Ok(response) => Err(self.judge(protocol, &response)),
            Err(error) => {
                let (why, host) = (error.to_string(), self.endpoint.host().unwrap_or_default());
                let (advice, why) = (tls::advice(&why, host).unwrap_or_default(), self.shown(&why));
                let cause = format!("cannot reach {}: {why}{advice}", self.shown_endpoint);
                // TLS errors arrive as `InvalidData`, and retrying does not fix them.
                let may_retry = !matches!(&error, ureq::Error::Io(io) if io.kind() == std::io::ErrorKind::InvalidData);
                Err(Failure::Unavailable { cause, may_retry })
            }
        }
    }

    fn request(&self, protocol: &Protocol, body: &[u8]) -> Result<Response<Vec<u8>>, ureq::Error> {
        let mut request =
            Request::builder().method(&protocol.method).uri(&self.endpoint).body(())?;
        let (headers, text) = (request.headers_mut(), HeaderValue::from_static);
        headers.clone_from(&self.headers);
        headers.entry(header::USER_AGENT).or_insert(text(USER_AGENT));
        headers.insert(header::CONTENT_TYPE, text(protocol.content_type));
        headers.insert(header::CONTENT_LENGTH, body.len().into());
        headers.extend(self.gzip.then(|| (header::CONTENT_ENCODING, text("gzip"))));
        if let Some(proxy) = &self.forwarder {
            return forward::send(proxy, request, body, self.timeout);
        }
        Ok(self.agent.run(request.map(|()| body))?.map(|mut body| {
            let mut reply = Vec::new();
            // The status shows whether the request was accepted, so a failed read is ignored.
            let _ = body.as_reader().take(MAX_REPLY_BYTES).read_to_end(&mut reply);
            reply
        }))
    }

    fn judge(&mut self, protocol: &Protocol, refusal: &Response<Vec<u8>>) -> Failure {
        let (status, reply) = (refusal.status(), refusal.body());
        let message = self.shown(
            &(protocol.explain)(reply).unwrap_or_else(|| String::from_utf8_lossy(reply).into()),
        );
        let cause =
            format!("{} answered {status} {message}", self.shown_endpoint).trim_end().to_owned();
        if ![429, 502, 503, 504].contains(&status.as_u16()) {
            return Failure::Refused(cause, status);
        }
        let pause = refusal.headers().get(header::RETRY_AFTER).and_then(retry_after);
        self.not_before = Instant::now() + pause.unwrap_or_default().min(MAX_THROTTLE);
        Failure::Unavailable { cause, may_retry: true }
    }

    /// Turns text from a receiver or a library into one short line for an error message. Secrets
    /// are redacted, because receivers may echo credentials in whole or in part.
    pub(super) fn shown(&self, text: &str) -> String {
        let text =
            self.secrets().iter().fold(text.to_owned(), |text, secret| text.replace(secret, "***"));
        text.chars().take(MAX_MESSAGE_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }

    /// The strings to redact, longest first. If a short secret were redacted first, a longer secret
    /// that contains it would no longer match.
    fn secrets(&self) -> Vec<String> {
        let of_proxy = self.forwarder.as_ref().and_then(|proxy| user_of(proxy.uri()));
        // Only the values of query parameters are secret. A receiver's error messages need the
        // names.
        let pairs = self.endpoint.query().into_iter().flat_map(|query| query.split('&'));
        let in_query = pairs.map(|pair| pair.split_once('=').map_or(pair, |pair| pair.1));
        let in_query = in_query.filter(|value| value.len() >= MIN_SECRET_LEN);
        let in_url = [user_of(&self.endpoint), of_proxy].into_iter().flatten().chain(in_query);
        let in_url =
            in_url.flat_map(|raw| [raw.into(), percent_decode_str(raw).decode_utf8_lossy()]);
        let values = self.headers.values().map(|value| String::from_utf8_lossy(value.as_bytes()));
        let mut secrets = Vec::new();
        for whole in values.chain(in_url).filter(|whole| !whole.is_empty()) {
            let words =
                whole.split([' ', ':', '&', '=']).filter(|word| word.len() >= MIN_SECRET_LEN);
            secrets.extend(words.chain([&*whole]).map(String::from));
        }
        secrets.extend(self.endpoint.query().filter(|query| !query.is_empty()).map(String::from));
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        secrets
    }
}

/// Parses a `Retry-After` header, which is either a number of seconds or a date.
fn retry_after(value: &HeaderValue) -> Option<Duration> {
    let text = value.to_str().ok()?.trim();
    let until_date =
        || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}

/// A random time between half of `backoff` and all of it, so that many processes do not retry at
/// the same moment.
fn jittered(backoff: Duration) -> Duration {
    backoff.mul_f64(0.5 + (RandomState::new().hash_one(0) % 1000) as f64 / 2000.0)
}

/// The user and the password, still percent-encoded.
fn user_of(url: &Uri) -> Option<&str> {
    Some(url.authority()?.as_str().rsplit_once('@')?.0)
}

fn basic(user_and_password: &[u8]) -> HeaderValue {
    let text = format!("Basic {}", BASE64_STANDARD.encode(user_and_password));
    let mut value = HeaderValue::try_from(text).expect("Base64 is ASCII");
    value.set_sensitive(true);
    value
}

/// The URL without its user, password and query.
pub(super) fn without_secrets(endpoint: &Uri) -> String {
    let authority = endpoint.authority().map_or("", |authority| authority.as_str());
    let host_and_port = authority.rsplit('@').next().unwrap_or_default();
    format!("{}://{host_and_port}{}", endpoint.scheme_str().unwrap_or_default(), endpoint.path())
}
