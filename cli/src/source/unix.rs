//! Lets the HTTP client, `ureq`, connect through a Unix socket.

use std::{
    io::{ErrorKind, Read, Write},
    os::unix::{fs::FileTypeExt, net::UnixStream},
    path::{Path, PathBuf},
};

use ureq::{
    Agent, Error,
    config::Config,
    unversioned::{
        resolver::DefaultResolver,
        transport::{Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport},
    },
};

pub fn socket_in(given: &Path) -> Option<PathBuf> {
    let named =
        given.to_str().and_then(|text| text.strip_prefix("unix://").or(text.strip_prefix("unix:")));
    let is_socket = given.metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
    named.map(PathBuf::from).or(is_socket.then(|| given.into()))
}

/// An agent that sends every request to `socket`, whatever the URL's host is.
pub fn agent(config: Config, socket: PathBuf) -> Agent {
    Agent::with_parts(config, Socket(socket), DefaultResolver::default())
}

#[derive(Debug)]
struct Socket(PathBuf);

#[derive(Debug)]
struct Link(UnixStream, LazyBuffers);

impl Connector for Socket {
    type Out = Link;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        _: Option<()>,
    ) -> Result<Option<Link>, Error> {
        let buffers = LazyBuffers::new(
            details.config.input_buffer_size(),
            details.config.output_buffer_size(),
        );
        Ok(Some(Link(UnixStream::connect(&self.0)?, buffers)))
    }
}

impl Transport for Link {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.1
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        self.0.set_write_timeout(timeout.not_zero().map(|time| *time))?;
        Ok(self.0.write_all(&self.1.output()[..amount])?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.0.set_read_timeout(timeout.not_zero().map(|time| *time))?;
        let len = match self.0.read(self.1.input_append_buf()) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Err(Error::Timeout(timeout.reason));
            }
            read => read?,
        };
        self.1.input_appended(len);
        Ok(len > 0)
    }

    /// The server answers only one request per connection, so a connection is never reused.
    fn is_open(&mut self) -> bool {
        false
    }
}
