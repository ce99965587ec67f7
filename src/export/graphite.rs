//! Graphite's plaintext protocol, over TCP.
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
    flat::{Dialect, Flat, Role, Row, Setback, Tag, exported_if, legal, push_path},
    number::push_number,
    timestamps::Timestamps,
};
use crate::{clock::saturating_nanos, error::Error, snapshot::Snapshot};

/// Under the default stop timeout, so that a stop can name the cause.
const TIMEOUT: Duration = Duration::from_secs(2);
const BATCH_BYTES: usize = 64 << 10;
/// A node becomes a file's name, and carbon hangs up on a line of 16 KiB.
const LONGEST_PART: usize = 200;

/// Sends each snapshot to carbon, on a connection of its own. So none is lost to one that has died meanwhile.
pub struct Graphite {
    address: Address,
    flat: Flat<Paths>,
    timestamps: Timestamps,
    /// How many seconds a tick of those is.
    resolution: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Paths {
    Tagged,
    Dotted,
}

impl Graphite {
    /// An exporter of tagged names, such as `orders.matched;side=buy`, to a host and a port. It connects to
    /// nothing until its first export.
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

    /// Puts tags into the path, as in `orders.matched.side.buy`, for a Graphite that has no tags.
    #[must_use]
    pub fn dotted(self) -> Self {
        Self { flat: self.flat.with_dialect(Paths::Dotted), ..self }
    }

    /// Gives carbon's finest retention, so that no two deltas fall on one of its points. The default is a second.
    ///
    /// # Errors
    /// If it is not a whole number of seconds, from one up.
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
        // A write that succeeds may not have arrived. Sending a point again does no harm, so all is owed.
        let failure = |cause| Setback::Unsent(send_failure(&self.address, &cause));
        self.flat
            .export(snapshot, BATCH_BYTES, write, |batch| send(batch).map_err(failure))
            .map_err(|error| error.to_string().into())
    }
}

impl Dialect for Paths {
    const NAME: &'static str = "Graphite";

    fn clean<'a>(&self, role: Role, text: &'a str) -> Cow<'a, str> {
        let is_in_node = |c: char| c.is_alphanumeric() || "_-:".contains(c);
        // Carbon passes over an empty node.
        let parts_nodes = |at: usize| {
            at > 0 && !text[..at].ends_with('.') && at + 1 < text.len().min(LONGEST_PART)
        };
        let clean = legal(text, LONGEST_PART, |at, c| match (role, self) {
            (Role::Name, _) => is_in_node(c) || (c == '.' && parts_nodes(at)),
            (_, Self::Dotted) => is_in_node(c),
            (Role::Key, _) => is_in_node(c) || c == '.',
            // With a quote, carbon can take a path for OpenMetrics.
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
