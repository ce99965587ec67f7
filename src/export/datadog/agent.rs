//! Getting lines to the agent in datagrams, each at most once.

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

use super::lines::{LONGEST_LINE, is_negative_gauge};
use crate::export::{
    address::{Address, send_failure},
    flat::Setback,
};

/// Nothing holds UDP back, and a burst would overflow the agent's buffer.
const UDP_BURST: (usize, Duration) = (24, Duration::from_millis(1));

#[derive(Debug)]
pub(super) enum Place {
    Udp(Address),
    #[cfg(unix)]
    Unix(PathBuf),
}

pub(super) struct Agent {
    pub(super) place: Place,
    pub(super) datagram_bytes: usize,
    /// The rest of a batch of which some was sent. It goes out before any other.
    unsent: String,
}

/// A socket for one export, so that an agent that has moved or restarted is found.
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

impl Place {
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
                // An agent listens for datagrams or for streams, and refuses the other kind.
                socket.connect(path).map(|()| Socket::Unix(socket)).or_else(|cause| {
                    let stream = UnixStream::connect(path).map_err(|_| cause)?;
                    stream.set_write_timeout(timeout).map(|()| Socket::UnixStream(stream))
                })
            }
        }
    }
}

impl Agent {
    pub(super) fn new(place: Place) -> Self {
        let datagram_bytes = if matches!(place, Place::Udp(_)) { 1432 } else { LONGEST_LINE };
        Self { place, datagram_bytes, unsent: String::new() }
    }

    pub(super) fn connect(&mut self) -> Result<Link<'_>, String> {
        let socket = self.place.connect().map_err(|cause| send_failure(&self.place, &cause))?;
        let unsent = mem::take(&mut self.unsent);
        let (mut link, mut rest) = (Link { agent: self, socket, datagrams: 0 }, &*unsent);
        let sent = link.send_from(&mut rest);
        link.agent.unsent = rest.into();
        sent.map(|_| link)
    }
}

impl Link<'_> {
    pub(super) fn send(&mut self, batch: &str) -> Result<(), Setback> {
        let mut rest = batch;
        match self.send_from(&mut rest) {
            Ok(0) => Ok(()),
            Ok(lines) => Err(Setback::Refused(format!(
                "{lines} lines are dropped: they pass the agent's {LONGEST_LINE} bytes"
            ))),
            Err(cause) if rest.len() == batch.len() => Err(Setback::Unsent(cause)),
            Err(cause) => {
                self.agent.unsent = rest.into();
                Err(Setback::Kept(cause))
            }
        }
    }

    /// Takes what it sends off `lines`, and says how many were too long.
    fn send_from(&mut self, lines: &mut &str) -> Result<usize, String> {
        let mut too_long = 0;
        while !lines.is_empty() {
            let limit = self.agent.datagram_bytes.min(LONGEST_LINE);
            let (datagram, rest) = lines.split_at(datagram_len(lines, limit));
            match datagram.len() > LONGEST_LINE {
                true => too_long += 1,
                false => self
                    .send_one(datagram.as_bytes())
                    .map_err(|cause| send_failure(&self.agent.place, &cause))?,
            }
            *lines = rest;
        }
        Ok(too_long)
    }

    fn send_one(&mut self, datagram: &[u8]) -> io::Result<()> {
        self.datagrams += 1;
        match &mut self.socket {
            Socket::Udp(socket) => {
                if self.datagrams.is_multiple_of(UDP_BURST.0) {
                    thread::sleep(UDP_BURST.1);
                }
                socket.send(datagram)?;
                // On this host, a closed port is known at once.
                socket.take_error()?.map_or(Ok(()), Err)
            }
            #[cfg(unix)]
            Socket::Unix(socket) => socket.send(datagram).map(drop),
            // After a failure the stream is closed, and the agent drops a packet that it has only part of.
            #[cfg(unix)]
            Socket::UnixStream(stream) => {
                stream.write_all(&[&(datagram.len() as u32).to_le_bytes(), datagram].concat())
            }
        }
    }
}

/// How much of some whole lines goes in the next datagram: what fits, or else the first alone.
///
/// A negative gauge stays with the zero before it. The agent keeps the last value that it gets, and datagrams
/// can be lost or pass each other.
fn datagram_len(lines: &str, limit: usize) -> usize {
    let end_within = |limit: usize| {
        let fitting = &lines.as_bytes()[..limit.min(lines.len())];
        fitting.iter().rposition(|&byte| byte == b'\n').map(|end| end + 1)
    };
    let end_after =
        |start: usize| lines[start..].find('\n').map_or(lines.len(), |end| start + end + 1);
    let end = end_within(limit).unwrap_or_else(|| end_after(0));
    let next = &lines[end..end_after(end)];
    match is_negative_gauge(next) && next.len() <= LONGEST_LINE / 2 {
        true => end_within(end - 1).unwrap_or_else(|| end_after(end)),
        false => end,
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) => address.fmt(f),
            #[cfg(unix)]
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}
