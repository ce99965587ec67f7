//! A receiver's host and port. The host is resolved for each connection, since its IP address can
//! change.

use std::{
    fmt,
    io::{self, ErrorKind},
    net::{SocketAddr, ToSocketAddrs},
};

#[derive(Clone, Debug)]
pub(super) struct Address(String);

impl Address {
    /// Checks that `text` is a host and a port. The error does not quote `text`, which may contain
    /// a password.
    pub(super) fn new(text: impl fmt::Display) -> Result<Self, String> {
        let text = text.to_string();
        let is_name = |host: &str| {
            !host.is_empty() && host.chars().all(|c| c.is_alphanumeric() || ".-_".contains(c))
        };
        let (host, port) = text.rsplit_once(':').unwrap_or_default();
        match (is_name(host) || text.parse::<SocketAddr>().is_ok())
            && matches!(port.parse::<u16>(), Ok(1..))
        {
            true => Ok(Self(text)),
            false => {
                Err("it must be a host and a port, such as localhost:2003 or [::1]:8125".into())
            }
        }
    }

    /// Calls `connect` with each resolved address until a call succeeds. IPv4 addresses come first,
    /// because agents listen on IPv4 by default.
    pub(super) fn connect<T>(
        &self,
        connect: impl Fn(SocketAddr) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut all: Vec<_> = self.0.to_socket_addrs()?.collect();
        all.sort_by_key(SocketAddr::is_ipv6);
        let none = Err(ErrorKind::NotFound.into());
        all.into_iter().fold(none, |connected, address| connected.or_else(|_| connect(address)))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The error message for a failed send. A write that times out fails with `WouldBlock`, whose own
/// message would mislead, so that case is reworded.
pub(super) fn send_failure(receiver: &impl fmt::Display, cause: &io::Error) -> String {
    match cause.kind() {
        ErrorKind::WouldBlock => format!("cannot send to {receiver}: it has stopped reading"),
        _ => format!("cannot send to {receiver}: {cause}"),
    }
}
