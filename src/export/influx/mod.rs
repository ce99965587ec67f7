//! Sends snapshots to InfluxDB over HTTP, in its line protocol.
//!
//! Start with `Influx`. This module needs the feature `push`.
//!
//! ```no_run
//! use shardmeter::{Collector, Registry, export::influx::Influx};
//!
//! let influx = Influx::new("https://influx.example/api/v2/write?org=shop&bucket=metrics")?.token("secret")?;
//! let collector = Collector::builder(&Registry::new()).export(influx).start()?;
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! `docs/backends.md` says what each kind of meter becomes.

mod delivery;
mod precision;

use std::{borrow::Cow, fmt};

use self::delivery::Delivery;
use super::{
    Endpoint, ExportError, Exporter, Style,
    flat::{Dialect, Flat, Role, Row, Tag, exported_if, legal},
    number::push_number,
    timestamps::Timestamps,
};
use crate::{error::Error, snapshot::Snapshot};

/// An exporter that writes each series as an InfluxDB point. Every field is a float, so that a
/// field's type never changes.
pub struct Influx {
    endpoint: Endpoint,
    delivery: Delivery,
    timestamps: Timestamps,
    flat: Flat<LineProtocol>,
}

struct LineProtocol;

impl Influx {
    /// Creates an exporter for a full write URL. The URL ends in `/write?db=NAME` for InfluxDB 1,
    /// or in `/api/v2/write?org=ORG&bucket=NAME` for later versions.
    ///
    /// Requests are gzipped unless an [`Endpoint`] turns that off. The exporter does not connect
    /// until its first export.
    ///
    /// # Errors
    /// If the URL, its `precision` or another setting of the endpoint is malformed, or the URL has
    /// no path.
    pub fn new(url: impl Into<Endpoint>) -> Result<Self, Error> {
        let mut endpoint = url.into();
        endpoint.gzip.get_or_insert(true);
        let (query, tick_nanos) = precision::spelled_for_path(endpoint.client("Influx")?.url())
            .map_err(|why| Error::setting("Influx endpoint", why))?;
        endpoint.url.replace_range(endpoint.url.find('?').unwrap_or(endpoint.url.len()).., &query);
        let client = endpoint.client("Influx")?;
        Ok(Self {
            endpoint,
            delivery: Delivery::new(client),
            timestamps: Timestamps::new(tick_nanos),
            flat: Flat::new(LineProtocol),
        })
    }

    /// Authenticates each request with an API token. InfluxDB 1.8 accepts `user:password` as the
    /// token, and every 1.x version accepts a user and a password in the URL.
    ///
    /// # Errors
    /// If the token is empty, or is not valid in an HTTP header.
    pub fn token(mut self, token: impl AsRef<str>) -> Result<Self, Error> {
        let token = Some(token.as_ref().trim()).filter(|token| !token.is_empty());
        let token = token.ok_or_else(|| Error::setting("Influx token", "it is empty"))?;
        let endpoint = self.endpoint.header("Authorization", format!("Token {token}"));
        self.delivery.client = endpoint.client("Influx")?;
        Ok(Self { endpoint, ..self })
    }

    /// Sets the prefix, the naming convention and the unit of time.
    #[must_use]
    pub fn style(self, style: Style) -> Self {
        Self { flat: self.flat.with_style(style), ..self }
    }

    /// Sets the size at which a batch is sent, measured before compression. The default is 512 KiB.
    #[must_use]
    pub fn batch_bytes(mut self, batch_bytes: usize) -> Self {
        self.delivery.batch_bytes = batch_bytes;
        self
    }
}

impl Exporter for Influx {
    fn name(&self) -> &str {
        "influx"
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        let ending = format!(" {}\n", self.timestamps.next(snapshot));
        let write = |text: &mut String, row: &Row<'_>| {
            let start = text.len();
            row.each_field(
                #[inline(always)]
                |field| {
                    let is_first = text.len() == start;
                    if is_first {
                        text.push_str(row.head);
                    }
                    text.push(if is_first { ' ' } else { ',' });
                    text.push_str(field_key(field.name));
                    text.push('=');
                    push_number(text, field.number);
                },
            );
            if text.len() > start {
                text.push_str(&ending);
            }
        };
        let batch_bytes = self.delivery.begin_export()?;
        self.flat.export(snapshot, batch_bytes, write, |batch| self.delivery.send(batch))
    }
}

impl Dialect for LineProtocol {
    const NAME: &'static str = "Influx";

    fn clean<'a>(&self, role: Role, text: &'a str) -> Cow<'a, str> {
        // Influx versions disagree about a backslash that could escape the next character, so such
        // a backslash is replaced.
        let is_plain =
            |at: usize| text[at + 1..].starts_with(|next: char| !" ,=\"\\".contains(next));
        let clean = legal(text, usize::MAX, |at, c| !c.is_control() && (c != '\\' || is_plain(at)));
        let is_reserved = match role {
            Role::Name => clean.starts_with(['_', '#']),
            Role::Key => clean.starts_with('_') || clean == "time",
            Role::Value => false,
        };
        exported_if(is_reserved, clean)
    }

    /// A tag cannot have the same key as a field. Version 3 rejects such a point, and in earlier
    /// versions the field hides the tag from queries.
    fn reserves_key(field: &str, key: &str) -> bool {
        field_key(field) == key
    }

    fn write(&self, name: &str, tags: &[Tag<'_>], text: &mut String) -> usize {
        push_escaped(text, name, &[',', ' ']);
        for (separator, part) in tags.iter().flat_map(|(key, value)| [(',', key), ('=', value)]) {
            text.push(separator);
            push_escaped(text, part, &[',', ' ', '=']);
        }
        text.len()
    }

    /// The identity leaves the field out, because two meters must not share a point even if their
    /// fields differ.
    fn identify(&self, head: &str, _: &str, _: &str, identity: &mut String) {
        identity.push_str(head);
    }
}

fn field_key(field: &str) -> &str {
    if field.is_empty() { "value" } else { field }
}

fn push_escaped(text: &mut String, raw: &str, special: &[char]) {
    for c in raw.chars() {
        text.extend(special.contains(&c).then_some('\\'));
        text.push(c);
    }
}

impl fmt::Debug for Influx {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Influx").field("endpoint", &self.endpoint).finish_non_exhaustive()
    }
}
