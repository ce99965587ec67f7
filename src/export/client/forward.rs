//! Sends a plain HTTP request through a forward proxy, without a tunnel.
//!
//! `ureq` always asks a proxy for a `CONNECT` tunnel, and most proxies allow tunnels only to the
//! HTTPS port. So this module opens one connection to the proxy, and sends the request itself by
//! using `ureq_proto`.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    time::{Duration, Instant},
};

use ureq::{
    Error, Proxy,
    http::{Request, Response},
};
use ureq_proto::client::{Call, RecvResponseResult, SendRequestResult, state::RecvBody};

use crate::clock::after;

const PIECE_BYTES: usize = 64 << 10;

/// Sends one request, which must have a `Content-Length` header. The reply's body is truncated
/// after about 64 KiB.
pub(super) fn send(
    proxy: &Proxy,
    request: Request<()>,
    body: &[u8],
    timeout: Duration,
) -> Result<Response<Vec<u8>>, Error> {
    let unexpected = || io::Error::other("the request is malformed");
    let (mut link, mut head) = (Link::open(proxy, timeout)?, vec![0; PIECE_BYTES]);
    let mut call = Call::new(request)?;
    call.absolute_form(true);
    let mut call = call.proceed();
    while !call.can_proceed() {
        let len = call.write(&mut head)?;
        link.write(&head[..len])?;
    }
    let Some(SendRequestResult::SendBody(mut call)) = call.proceed()? else {
        return Err(unexpected().into());
    };
    link.write(body)?;
    call.consume_direct_write(body.len())?;

    let mut call = call.proceed().ok_or_else(unexpected)?;
    let response = loop {
        let (used, response) = call.try_response(&link.input, false)?;
        link.input.drain(..used);
        match response {
            Some(response) if call.can_proceed() => break response,
            _ if used == 0 => link.read()?,
            _ => {}
        }
    };
    let mut reply = Vec::new();
    if let Some(RecvResponseResult::RecvBody(call)) = call.proceed() {
        // The status shows whether the request was accepted, so a failure to read the body is
        // ignored.
        let _ = link.read_body(call, &mut reply);
    }
    Ok(response.map(|()| reply))
}

struct Link {
    stream: TcpStream,
    deadline: Instant,
    /// Bytes that have been read but not yet parsed.
    input: Vec<u8>,
}

fn time_until(deadline: Instant) -> io::Result<Duration> {
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() { Err(ErrorKind::TimedOut.into()) } else { Ok(left) }
}

impl Link {
    fn open(proxy: &Proxy, timeout: Duration) -> io::Result<Self> {
        let (deadline, mut connected) =
            (after(Instant::now(), timeout), Err(ErrorKind::NotFound.into()));
        for address in (proxy.host().trim_matches(['[', ']']), proxy.port()).to_socket_addrs()? {
            connected =
                connected.or_else(|_| TcpStream::connect_timeout(&address, time_until(deadline)?));
        }
        let stream = connected?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, deadline, input: Vec::new() })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        bytes.chunks(PIECE_BYTES).try_for_each(|piece| {
            self.stream.set_write_timeout(Some(time_until(self.deadline)?))?;
            self.stream.write_all(piece)
        })
    }

    fn read(&mut self) -> io::Result<()> {
        let mut piece = [0; 4096];
        self.stream.set_read_timeout(Some(time_until(self.deadline)?))?;
        match self.stream.read(&mut piece) {
            _ if self.input.len() > PIECE_BYTES => {
                Err(io::Error::other("its headers are too long"))
            }
            Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(ErrorKind::TimedOut.into()),
            read => read.map(|len| self.input.extend(&piece[..len])),
        }
    }

    fn read_body(&mut self, mut call: Call<RecvBody>, reply: &mut Vec<u8>) -> Result<(), Error> {
        let mut piece = [0; 4096];
        while reply.len() < PIECE_BYTES {
            let (used, len) = call.read(&self.input, &mut piece)?;
            self.input.drain(..used);
            reply.extend(&piece[..len]);
            match used {
                0 if call.can_proceed() => break,
                0 => self.read()?,
                _ => {}
            }
        }
        Ok(())
    }
}
