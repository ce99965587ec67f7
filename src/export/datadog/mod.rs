//! Sends snapshots to a Datadog agent in the DogStatsD protocol, over UDP or a Unix socket. Start
//! with `DogStatsd`.
//!
//! ```no_run
//! use shardmeter::{Collector, Registry, export::datadog::DogStatsd};
//!
//! let registry = Registry::new();
//! let collector = Collector::builder(&registry).export(DogStatsd::from_env()?).start()?;
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! `docs/backends.md` lists the variables, and says what each kind of meter becomes.

mod agent;
mod environment;
mod lines;

use std::fmt;

use self::{
    agent::{Agent, AgentAddress},
    lines::{Datadog, Lines},
};
use super::{ExportError, Exporter, Style, Temporality, address::Address, flat::Flat};
use crate::{error::Error, snapshot::Snapshot};

const BATCH_BYTES: usize = 32 << 10;

/// An exporter that sends each interval's changes to a Datadog agent. Totals are sent as counts.
/// Samples are sent as distributions, which Datadog can merge across hosts.
pub struct DogStatsd {
    agent: Agent,
    flat: Flat<Datadog>,
    /// The origin detection fields, which are appended to each line.
    origin: String,
}

impl DogStatsd {
    /// Creates an exporter that sends over UDP to a `host:port` address. It sends nothing until its
    /// first export.
    ///
    /// # Errors
    /// If the address is malformed.
    pub fn udp(address: impl fmt::Display) -> Result<Self, Error> {
        let address =
            Address::new(address).map_err(|why| Error::setting("DogStatsD address", why))?;
        Ok(Self::new(AgentAddress::Udp(address)))
    }

    /// Creates an exporter that sends to a Unix datagram or stream socket. The socket need not
    /// exist yet. Unlike UDP, a Unix socket never drops data silently.
    ///
    /// # Errors
    /// If the path is empty, or too long for a socket.
    #[cfg(unix)]
    pub fn unix(path: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        AgentAddress::unix(path.as_ref())
            .map(Self::new)
            .map_err(|why| Error::setting("DogStatsD socket", why))
    }

    fn new(place: AgentAddress) -> Self {
        Self { agent: Agent::new(place), flat: Flat::new(Datadog), origin: String::new() }
    }

    /// Sets the prefix, the naming convention and the unit of time.
    #[must_use]
    pub fn style(self, style: Style) -> Self {
        Self { flat: self.flat.with_style(style), ..self }
    }

    /// Sets the maximum size of a datagram. A line that is longer is sent in a datagram of its own.
    ///
    /// The default is 1,432 bytes for UDP and 8,192 for a Unix socket. The agent reads at most
    /// 8,192 bytes, so a larger setting acts as 8,192.
    #[must_use]
    pub fn max_datagram_bytes(mut self, bytes: usize) -> Self {
        self.agent.datagram_bytes = bytes;
        self
    }
}

impl Exporter for DogStatsd {
    fn name(&self) -> &str {
        "dogstatsd"
    }

    fn temporality(&self) -> Temporality {
        Temporality::Delta
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        let (mut link, is_delta) = (self.agent.connect()?, snapshot.interval_start().is_some());
        self.flat.export(
            snapshot,
            BATCH_BYTES,
            |text, row| Lines { text, row, origin: &self.origin }.write(is_delta),
            |batch| link.send(batch),
        )
    }
}

impl fmt::Debug for DogStatsd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DogStatsd").field("agent", &self.agent.place).finish_non_exhaustive()
    }
}
