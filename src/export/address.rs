//! A host and a port. It is looked up at each use, since a receiver can move.

use std::{
    fmt,
    io::{self, ErrorKind},
    net::{SocketAddr, ToSocketAddrs},
};

#[derive(Clone, Debug)]
pub(super) struct Address(String);

impl Address {
    /// The objection does not repeat the text, which may hold a password.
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

    /// Tries IPv4 first, on which agents listen by default.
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

/// A write that runs out of time says that it would block, which would mislead.
pub(super) fn send_failure(receiver: &impl fmt::Display, cause: &io::Error) -> String {
    match cause.kind() {
        ErrorKind::WouldBlock => format!("cannot send to {receiver}: it has stopped reading"),
        _ => format!("cannot send to {receiver}: {cause}"),
    }
}
