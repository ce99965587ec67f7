//! DogStatsD, the protocol of the Datadog agent, over UDP or a Unix socket.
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
    agent::{Agent, Place},
    lines::{Datadog, Lines},
};
use super::{ExportError, Exporter, Style, Temporality, address::Address, flat::Flat};
use crate::{error::Error, snapshot::Snapshot};

const BATCH_BYTES: usize = 32 << 10;

/// Sends each interval to a Datadog agent: totals as counts, and samples as distributions, which merge across hosts.
pub struct DogStatsd {
    agent: Agent,
    flat: Flat<Datadog>,
    /// What ends each line.
    origin: String,
}

impl DogStatsd {
    /// An exporter to a host and a port. It sends nothing until its first export.
    ///
    /// # Errors
    /// If the address is malformed.
    pub fn udp(address: impl fmt::Display) -> Result<Self, Error> {
        let address =
            Address::new(address).map_err(|why| Error::setting("DogStatsD address", why))?;
        Ok(Self::new(Place::Udp(address)))
    }

    /// An exporter to a Unix socket for datagrams or streams, which need not exist yet. Unlike UDP, it drops nothing unseen.
    ///
    /// # Errors
    /// If the path is empty, or too long for a socket.
    #[cfg(unix)]
    pub fn unix(path: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        Place::unix(path.as_ref())
            .map(Self::new)
            .map_err(|why| Error::setting("DogStatsD socket", why))
    }

    fn new(place: Place) -> Self {
        Self { agent: Agent::new(place), flat: Flat::new(Datadog), origin: String::new() }
    }

    /// Sets the prefix, the naming convention and the unit of time.
    #[must_use]
    pub fn style(self, style: Style) -> Self {
        Self { flat: self.flat.with_style(style), ..self }
    }

    /// The most bytes in a datagram. The default is 1,432 for UDP, and 8,192 for a Unix socket, which is also the most
    /// that the agent reads. A longer line goes alone.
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
