//! Sends lines to the Datadog agent in datagrams. No line is sent more than once.

use std::{
    fmt, io, mem,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    thread,
    time::Duration,
};
#[cfg(unix)]
use std::{
    io::Write,
    os::unix::net::{UnixDatagram, UnixStream},
    path::{Path, PathBuf},
};

use super::lines::{MAX_LINE_BYTES, is_negative_gauge};
use crate::export::{
    address::{Address, send_failure},
    flat::BatchError,
};

/// How many UDP datagrams to send between pauses, and how long to pause. UDP has no flow control,
/// so a long burst would overflow the agent's receive buffer.
const UDP_BURST: (usize, Duration) = (24, Duration::from_millis(1));

#[derive(Debug)]
pub(super) enum AgentAddress {
    Udp(Address),
    #[cfg(unix)]
    Unix(PathBuf),
}

pub(super) struct Agent {
    pub(super) place: AgentAddress,
    pub(super) datagram_bytes: usize,
    /// The remainder of a partly sent batch. It is sent before any other batch.
    unsent: String,
    /// How many lines were dropped for being too long, and have not yet been reported in an error.
    too_long: usize,
}

/// A socket that lasts for one export. Reconnecting each time finds an agent that has moved or
/// restarted.
pub(super) struct Link<'a> {
    agent: &'a mut Agent,
    socket: Socket,
    datagrams: usize,
}

enum Socket {
    Udp(UdpSocket),
    #[cfg(unix)]
    Unix(UnixDatagram),
    #[cfg(unix)]
    UnixStream(UnixStream),
}

impl AgentAddress {
    #[cfg(unix)]
    pub(super) fn unix(path: &Path) -> Result<Self, String> {
        match std::os::unix::net::SocketAddr::from_pathname(path) {
            Ok(address) if address.is_unnamed() => Err("its path is empty".into()),
            Ok(_) => Ok(Self::Unix(path.into())),
            Err(cause) => Err(cause.to_string()),
        }
    }

    #[cfg(not(unix))]
    pub(super) fn unix(_: &std::path::Path) -> Result<Self, String> {
        Err("this system has no Unix sockets".into())
    }

    fn connect(&self) -> io::Result<Socket> {
        match self {
            Self::Udp(address) => address.connect(|address| {
                let any = if address.is_ipv4() {
                    Ipv4Addr::UNSPECIFIED.into()
                } else {
                    Ipv6Addr::UNSPECIFIED.into()
                };
                let socket = UdpSocket::bind(SocketAddr::new(any, 0))?;
                socket.connect(address).map(|()| Socket::Udp(socket))
            }),
            #[cfg(unix)]
            Self::Unix(path) => {
                let (socket, timeout) = (UnixDatagram::unbound()?, Some(Duration::from_secs(1)));
                socket.set_write_timeout(timeout)?;
                // An agent's socket accepts either datagrams or streams, so try both kinds.
                socket.connect(path).map(|()| Socket::Unix(socket)).or_else(|cause| {
                    let stream = UnixStream::connect(path).map_err(|_| cause)?;
                    stream.set_write_timeout(timeout).map(|()| Socket::UnixStream(stream))
                })
            }
        }
    }
}

impl Agent {
    pub(super) fn new(place: AgentAddress) -> Self {
        let datagram_bytes =
            if matches!(place, AgentAddress::Udp(_)) { 1432 } else { MAX_LINE_BYTES };
        Self { place, datagram_bytes, unsent: String::new(), too_long: 0 }
    }

    pub(super) fn connect(&mut self) -> Result<Link<'_>, String> {
        let socket = self.place.connect().map_err(|cause| send_failure(&self.place, &cause))?;
        let unsent = mem::take(&mut self.unsent);
        let (mut link, mut rest) = (Link { agent: self, socket, datagrams: 0 }, &*unsent);
        let sent = link.send_from(&mut rest);
        link.agent.unsent = rest.into();
        sent.map(|()| link)
    }
}

impl Link<'_> {
    pub(super) fn send(&mut self, batch: &str) -> Result<(), BatchError> {
        let mut rest = batch;
        match self.send_from(&mut rest).map(|()| mem::take(&mut self.agent.too_long)) {
            Ok(0) => Ok(()),
            Ok(lines) => Err(BatchError::Refused(format!(
                "{lines} lines are dropped: they pass the agent's {MAX_LINE_BYTES} bytes"
            ))),
            Err(cause) if rest.len() == batch.len() => Err(BatchError::Unsent(cause)),
            Err(cause) => {
                self.agent.unsent = rest.into();
                Err(BatchError::Kept(cause))
            }
        }
    }

    /// Sends `lines`, and advances the slice past each datagram that is done.
    fn send_from(&mut self, lines: &mut &str) -> Result<(), String> {
        while !lines.is_empty() {
            let limit = self.agent.datagram_bytes.min(MAX_LINE_BYTES);
            let (datagram, rest) = lines.split_at(datagram_len(lines, limit));
            match datagram.len() > MAX_LINE_BYTES {
                true => self.agent.too_long += 1,
                false => self
                    .send_one(datagram.as_bytes())
                    .map_err(|cause| send_failure(&self.agent.place, &cause))?,
            }
            *lines = rest;
        }
        Ok(())
    }

    fn send_one(&mut self, datagram: &[u8]) -> io::Result<()> {
        self.datagrams += 1;
        match &mut self.socket {
            Socket::Udp(socket) => {
                if self.datagrams.is_multiple_of(UDP_BURST.0) {
                    thread::sleep(UDP_BURST.1);
                }
                socket.send(datagram)?;
                // If the address is on this host and the port is closed, the error is already
                // known.
                socket.take_error()?.map_or(Ok(()), Err)
            }
            #[cfg(unix)]
            Socket::Unix(socket) => socket.send(datagram).map(drop),
            // A failed write cannot corrupt later packets: the stream is then closed, and the agent
            // discards an incomplete packet.
            #[cfg(unix)]
            Socket::UnixStream(stream) => {
                stream.write_all(&[&(datagram.len() as u32).to_le_bytes(), datagram].concat())
            }
        }
    }
}

/// How many bytes of `lines` go in the next datagram. That is as many whole lines as fit in
/// `limit`, or the first line alone if it does not fit.
///
/// A negative gauge is kept in the same datagram as the zero that precedes it. The agent keeps the
/// last value that it receives, and datagrams can be lost or reordered.
fn datagram_len(lines: &str, limit: usize) -> usize {
    let end_within = |limit: usize| {
        let fitting = &lines.as_bytes()[..limit.min(lines.len())];
        fitting.iter().rposition(|&byte| byte == b'\n').map(|end| end + 1)
    };
    let end_after =
        |start: usize| lines[start..].find('\n').map_or(lines.len(), |end| start + end + 1);
    let end = end_within(limit).unwrap_or_else(|| end_after(0));
    let next = &lines[end..end_after(end)];
    match is_negative_gauge(next) && next.len() <= MAX_LINE_BYTES / 2 {
        true => end_within(end - 1).unwrap_or_else(|| end_after(end)),
        false => end,
    }
}

impl fmt::Display for AgentAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) => address.fmt(f),
            #[cfg(unix)]
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}
