//! Sends snapshots to Graphite over TCP, in its plaintext protocol. Start with `Graphite`.
//!
//! ```no_run
//! use shardmeter::{Collector, Registry, export::graphite::Graphite};
//!
//! let registry = Registry::new();
//! let collector = Collector::builder(&registry).export(Graphite::new("graphite.example:2003")?).start()?;
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! `docs/backends.md` says what each kind of meter becomes.

use std::{
    borrow::Cow,
    fmt,
    io::{self, Write},
    net::TcpStream,
    time::Duration,
};

use super::{
    ExportError, Exporter, Style,
    address::{Address, send_failure},
    flat::{BatchError, Dialect, Flat, Role, Row, Tag, exported_if, legal, push_path},
    number::push_number,
    timestamps::Timestamps,
};
use crate::{clock::saturating_nanos, error::Error, snapshot::Snapshot};

/// This is shorter than the collector's default stop timeout, so that stopping the collector
/// reports the real cause of a failure.
const TIMEOUT: Duration = Duration::from_secs(2);
const BATCH_BYTES: usize = 64 << 10;
/// The most bytes in a name, a tag key or a tag value. Carbon uses each node (a part of a path
/// between dots) as a file name, and closes the connection if a line reaches 16 KiB.
const MAX_PART_BYTES: usize = 200;

/// An exporter that sends each snapshot to carbon, Graphite's receiving daemon.
///
/// Each export opens a new connection, so no snapshot is lost to a connection that has died since
/// the previous export.
pub struct Graphite {
    address: Address,
    flat: Flat<Paths>,
    timestamps: Timestamps,
    /// The length of one tick of `timestamps`, in seconds.
    resolution: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Paths {
    Tagged,
    Dotted,
}

impl Graphite {
    /// Creates an exporter for a `host:port` address. By default it sends tagged names, such as
    /// `orders.matched;side=buy`. It does not connect until its first export.
    ///
    /// # Errors
    /// If the address is malformed.
    pub fn new(address: impl fmt::Display) -> Result<Self, Error> {
        let address =
            Address::new(address).map_err(|why| Error::setting("Graphite address", why))?;
        Ok(Self {
            address,
            flat: Flat::new(Paths::Tagged),
            timestamps: Timestamps::new(1_000_000_000),
            resolution: 1,
        })
    }

    /// Puts tags into the path, as in `orders.matched.side.buy`, for a Graphite server that does
    /// not support tags.
    #[must_use]
    pub fn dotted(self) -> Self {
        Self { flat: self.flat.with_dialect(Paths::Dotted), ..self }
    }

    /// Tells the exporter the step of carbon's finest retention, so that it never sends two deltas
    /// that carbon would store as one point. The default is one second.
    ///
    /// # Errors
    /// If `step` is zero, or is not a whole number of seconds.
    pub fn resolution(self, step: Duration) -> Result<Self, Error> {
        if step.is_zero() || step.subsec_nanos() > 0 {
            let reason = format!("{step:?} is not a whole number of seconds, from one up");
            return Err(Error::setting("Graphite resolution", reason));
        }
        let timestamps = Timestamps::new(saturating_nanos(step));
        Ok(Self { timestamps, resolution: step.as_secs(), ..self })
    }

    /// Sets the prefix, the naming convention and the unit of time.
    #[must_use]
    pub fn style(self, style: Style) -> Self {
        Self { flat: self.flat.with_style(style), ..self }
    }
}

impl Exporter for Graphite {
    fn name(&self) -> &str {
        "graphite"
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        let ending =
            format!(" {}\n", self.timestamps.next(snapshot).saturating_mul(self.resolution));
        let write = |text: &mut String, row: &Row<'_>| {
            row.each_field(
                #[inline(always)]
                |field| {
                    push_path(text, row.head, field.name);
                    text.push_str(row.tail);
                    text.push(' ');
                    push_number(text, field.number);
                    text.push_str(&ending);
                },
            );
        };
        let mut link = None;
        let mut send = |batch: &str| -> io::Result<()> {
            let stream = match &mut link {
                Some(stream) => stream,
                None => link.insert(
                    self.address
                        .connect(|address| TcpStream::connect_timeout(&address, TIMEOUT))?,
                ),
            };
            stream.set_write_timeout(Some(TIMEOUT))?;
            stream.write_all(batch.as_bytes())
        };
        // A successful write may still not have arrived, and sending a point twice is harmless. So
        // after a failure the error is rebuilt from its text, which marks the whole snapshot as
        // undelivered.
        let failure = |cause| BatchError::Unsent(send_failure(&self.address, &cause));
        self.flat
            .export(snapshot, BATCH_BYTES, write, |batch| send(batch).map_err(failure))
            .map_err(|error| error.to_string().into())
    }
}

impl Dialect for Paths {
    const NAME: &'static str = "Graphite";

    fn clean<'a>(&self, role: Role, text: &'a str) -> Cow<'a, str> {
        let is_in_node = |c: char| c.is_alphanumeric() || "_-:".contains(c);
        // Carbon ignores empty nodes, so a dot is kept only if it separates two non-empty nodes.
        let parts_nodes = |at: usize| {
            at > 0 && !text[..at].ends_with('.') && at + 1 < text.len().min(MAX_PART_BYTES)
        };
        let clean = legal(text, MAX_PART_BYTES, |at, c| match (role, self) {
            (Role::Name, _) => is_in_node(c) || (c == '.' && parts_nodes(at)),
            (_, Self::Dotted) => is_in_node(c),
            (Role::Key, _) => is_in_node(c) || c == '.',
            // If a path contains a quote, carbon may parse it as OpenMetrics syntax.
            (Role::Value, _) => {
                !(c.is_whitespace() || c.is_control() || ";\"".contains(c) || (at, c) == (0, '~'))
            }
        });
        exported_if((*self, role, &*clean) == (Self::Tagged, Role::Key, "name"), clean)
    }

    fn write(&self, name: &str, tags: &[Tag<'_>], text: &mut String) -> usize {
        text.push_str(name);
        let name_end = text.len();
        let [before, between] = if *self == Self::Tagged { [";", "="] } else { [".", "."] };
        text.extend(tags.iter().flat_map(|(key, value)| [before, key, between, value]));
        if *self == Self::Tagged { name_end } else { text.len() }
    }
}

impl fmt::Debug for Graphite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Graphite").field("address", &self.address).finish_non_exhaustive()
    }
}
