//! Negotiates a reply's format and compression from the `Accept` and `Accept-Encoding` headers.

use http::{
    HeaderMap, HeaderName,
    header::{ACCEPT, ACCEPT_ENCODING},
};

use crate::export::prometheus::Format;

/// The formats that can be served. If the client ranks several equally, the first here is chosen.
const FORMATS: &[Format] = &[
    Format::Text,
    Format::OpenMetrics,
    #[cfg(feature = "protobuf")]
    Format::Protobuf,
];

/// The format that the client prefers. If the client accepts none of the formats, it gets
/// Prometheus text, as scrapers expect.
pub(super) fn format(headers: &HeaderMap) -> Format {
    let offers = offers(headers, ACCEPT);
    let ranked = FORMATS.iter().filter_map(|&format| {
        Some((best_match(&offers, move |offer| offer.closeness_to(format))?, format))
    });
    ranked.min_by_key(|ranked| ranked.0).map_or(Format::Text, |best| best.1)
}

/// The kind of client, judged by the media types in its `Accept` header.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Client {
    Browser,
    Scraper,
}

pub(super) fn client(headers: &HeaderMap) -> Option<Client> {
    let offers = offers(headers, ACCEPT);
    let ranked = [Client::Browser, Client::Scraper].into_iter().filter_map(|client| {
        let names_it = move |offer: &AcceptEntry| match client {
            Client::Browser => offer.name == "text/html",
            Client::Scraper => FORMATS.iter().any(|&format| offer.closeness_to(format) == Some(2)),
        };
        Some((best_match(&offers, move |offer| names_it(offer).then_some(0))?, client))
    });
    ranked.min_by_key(|ranked| ranked.0).map(|best| best.1)
}

pub(super) fn accepts_gzip(headers: &HeaderMap) -> bool {
    let closeness = |offer: &AcceptEntry| match &*offer.name {
        "gzip" | "x-gzip" => Some(1),
        "*" => Some(0),
        _ => None,
    };
    best_match(&offers(headers, ACCEPT_ENCODING), closeness).is_some()
}

/// Ranks one candidate, such as a format, by the header entry that matches it most specifically. A
/// lower rank is better. Returns `None` if no entry matches, or if that entry has `q=0`.
fn best_match(
    offers: &[AcceptEntry],
    closeness: impl Fn(&AcceptEntry) -> Option<u8>,
) -> Option<impl Ord + Copy> {
    use std::cmp::Reverse;
    let matches = offers.iter().enumerate().filter_map(|(position, offer)| {
        Some((Reverse(closeness(offer)?), Reverse(offer.weight), position))
    });
    let (closeness, weight, position) = matches.min()?;
    (weight.0 > 0).then_some((weight, closeness, position))
}

/// One entry of an `Accept` or `Accept-Encoding` header, in lower case.
struct AcceptEntry {
    name: String,
    parameters: Vec<(String, String)>,
    /// The entry's q-value, in thousandths.
    weight: u16,
}

/// Parses the entries of a header, and skips malformed entries.
fn offers(headers: &HeaderMap, name: HeaderName) -> Vec<AcceptEntry> {
    let values =
        headers.get_all(name).into_iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
    let mut offers = Vec::new();
    for value in values {
        offers.extend(
            split_outside_quotes(&value.to_ascii_lowercase(), ',').filter_map(AcceptEntry::parse),
        );
    }
    offers
}

fn split_outside_quotes(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let pieces = text.split(move |c| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = is_quoted && c == '\\' && !is_escaped;
        c == separator && !is_quoted
    });
    pieces.map(str::trim)
}

impl AcceptEntry {
    fn parse(entry: &str) -> Option<Self> {
        let mut pieces = split_outside_quotes(entry, ';');
        let name = pieces.next()?.to_owned();
        let parameters = pieces.filter_map(|piece| piece.split_once('='));
        let parameters = parameters
            .map(|(key, value)| (key.trim().into(), value.trim().trim_matches('"').into()));
        let mut offer = Self { name, parameters: parameters.collect(), weight: 1000 };
        if let Some(q) = offer.parameter("q") {
            let q = q.parse::<f64>().ok().filter(|q| (0.0..=1.0).contains(q))?;
            offer.weight = (q * 1000.0).round() as u16;
        }
        Some(offer)
    }

    fn parameter(&self, key: &str) -> Option<&str> {
        self.parameters.iter().find(|parameter| parameter.0 == key).map(|parameter| &*parameter.1)
    }

    /// How specifically this entry matches `format`: 2 for the exact media type, 1 for a wildcard
    /// such as `text/*`, and 0 for `*/*`.
    fn closeness_to(&self, format: Format) -> Option<u8> {
        let version_is =
            |known: [&str; 2]| self.parameter("version").is_none_or(|v| known.contains(&v));
        match (format, &*self.name) {
            (Format::Text, "text/plain") => version_is(["0.0.4", "1.0.0"]).then_some(2),
            (Format::OpenMetrics, "application/openmetrics-text") => {
                version_is(["0.0.1", "1.0.0"]).then_some(2)
            }
            #[cfg(feature = "protobuf")]
            (Format::Protobuf, name) => (name == "application/vnd.google.protobuf"
                && self.parameter("proto") == Some("io.prometheus.client.metricfamily")
                && self.parameter("encoding") == Some("delimited"))
            .then_some(2),
            (Format::Text, "text/*") | (Format::OpenMetrics, "application/*") => Some(1),
            (_, "*/*") => Some(0),
            _ => None,
        }
    }
}
